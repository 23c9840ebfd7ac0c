//! Whether a code exists in its system.

use std::sync::OnceLock;

use payerd_fhir::Node;
use payerd_terminology::Origin;
use rustc_hash::FxHashSet;

use super::tables::Source;

pub(crate) struct CodeSystem {
    source: Source,
    pub(crate) origin: Origin,
    codes: OnceLock<Codes>,
}

struct Codes {
    /// In lower case, if the system ignores case.
    listed: FxHashSet<String>,
    ignores_case: bool,
    is_complete: bool,
}

impl CodeSystem {
    pub(super) fn new(source: Source, origin: Origin) -> Self {
        Self { source, origin, codes: OnceLock::new() }
    }

    pub(crate) fn root(&self) -> Node<'_> {
        self.source.root()
    }

    /// None if the code is not listed, and the list is not whole.
    pub(crate) fn has(&self, code: &str) -> Option<bool> {
        let Codes { listed, ignores_case, is_complete } = self.codes.get_or_init(|| Codes::read(self.root()));
        let found = if *ignores_case { listed.contains(&code.to_lowercase()) } else { listed.contains(code) };
        (found || *is_complete).then_some(found)
    }
}

impl Codes {
    fn read(system: Node<'_>) -> Self {
        let ignores_case = system.get("caseSensitive").and_then(Node::as_bool) == Some(false);
        let (mut listed, mut waiting) = (FxHashSet::default(), vec![system]);
        while let Some(parent) = waiting.pop() {
            for concept in parent.list("concept") {
                listed.extend(concept.str("code").map(|it| if ignores_case { it.to_lowercase() } else { it.into() }));
                waiting.push(concept);
            }
        }
        // A compositional system has codes that no list holds.
        let is_compositional = system.get("compositional").and_then(Node::as_bool) == Some(true);
        Self { listed, ignores_case, is_complete: system.str("content") == Some("complete") && !is_compositional }
    }
}
