//! The codes that a policy names, kept as they were written so that they can be shown again.

use payerd_fhir::{Canonical, Coding, Json, Node, object};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::catalog::Loader;
use crate::{Code, Source};

/// A Coding.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Named {
    pub system: String,
    pub code: String,
    pub(crate) display: Option<String>,
}

/// Codes listed one by one, where an ICD-10 stem stands for its children, and value sets, which are taken exactly.
#[derive(Debug, Default)]
pub struct Codes {
    pub listed: Vec<Named>,
    pub value_sets: Vec<Canonical>,
    stems: FxHashSet<Code>,
    exact: FxHashSet<Code>,
}

impl Named {
    pub fn new(system: &str, code: &str) -> Self {
        Self { system: system.to_owned(), code: code.to_owned(), display: None }
    }

    pub(crate) fn read(coding: Node<'_>) -> Result<Self, String> {
        let named = Coding::read(coding).and_then(|it| Some(Self::new(it.system?, it.code)));
        let named = named.ok_or("must be a Coding with a system and a code")?;
        Ok(Self { display: coding.str("display").map(str::to_owned), ..named })
    }

    pub fn to_code(&self) -> Code {
        Code::new(&self.system, &self.code)
    }

    pub fn to_coding(&self) -> Json {
        object! { "system": &self.system, "code": &self.code, "display": self.display.as_ref() }
    }

    pub fn label(&self) -> &str {
        self.display.as_deref().unwrap_or(&self.code)
    }
}

impl Codes {
    pub(crate) fn contains(&self, code: &Code) -> bool {
        self.exact.contains(code) || self.stems.contains(code) || code.stems().any(|it| self.stems.contains(&it))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.listed.is_empty() && self.value_sets.is_empty()
    }

    pub(super) fn add(
        &mut self,
        value: Node<'_>,
        loader: &mut Loader<'_>,
        sources: &mut Vec<Source>,
    ) -> Result<(), String> {
        let before = sources.len();
        let codes = loader.codes(value, sources)?;
        match value.as_str() {
            Some(url) => {
                let version = sources.get(before).and_then(|it| it.version.clone());
                self.value_sets.push(Canonical { version, ..Canonical::parse(url) });
                self.exact.extend(codes);
            }
            None => {
                self.listed.push(Named::read(value)?);
                self.stems.extend(codes);
            }
        }
        Ok(())
    }

    /// The same for the same codes, in whatever order.
    pub(crate) fn signature(&self) -> String {
        let listed = self.listed.iter().map(|it| it.to_code().to_string());
        let mut all = Vec::from_iter(listed.chain(self.value_sets.iter().map(|it| it.url.clone())));
        all.sort_unstable();
        all.join(" ")
    }
}
