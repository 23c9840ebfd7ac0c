//! From a ValueSet to its codes: <https://hl7.org/fhir/R4/valueset.html#compositions>.

use payerd_fhir::{Canonical, Node, key, r4};
use rustc_hash::FxHashSet;

use crate::{CodeSet, Concepts, Terminology, TerminologyError, canonical_system, is_inactive};

const MAX_NESTING: usize = 32;

pub(crate) fn expand(
    terminology: &Terminology,
    canonical: &Canonical,
    within: &[&Canonical],
) -> Result<CodeSet, TerminologyError> {
    let held = terminology.value_sets.get(&canonical.url, canonical.version.as_deref());
    let expanded = match held {
        Some(held) => expand_resource(terminology, canonical, held.root(), within),
        None => Err(TerminologyError::UnknownValueSet(canonical.clone())),
    };
    expanded.or_else(|error| required_by_r4(canonical).ok_or(error))
}

pub(crate) fn expand_resource(
    terminology: &Terminology,
    canonical: &Canonical,
    value_set: Node<'_>,
    within: &[&Canonical],
) -> Result<CodeSet, TerminologyError> {
    Expander { terminology, canonical, value_set, within }.expand()
}

fn required_by_r4(canonical: &Canonical) -> Option<CodeSet> {
    canonical.version.as_deref().is_none_or(|it| it == r4::VERSION).then_some(())?;
    let parts = r4::required_codes(&canonical.url)?;
    Some(parts.iter().flat_map(|part| part.codes.iter().map(|code| (part.system, *code))).collect())
}

struct Expander<'a> {
    terminology: &'a Terminology,
    canonical: &'a Canonical,
    value_set: Node<'a>,
    within: &'a [&'a Canonical],
}

impl Expander<'_> {
    fn expand(&self) -> Result<CodeSet, TerminologyError> {
        if self.within.contains(&self.canonical) {
            return Err(self.error("it includes itself"));
        }
        if self.within.len() >= MAX_NESTING {
            return Err(self.error(format!("value sets nest more than {MAX_NESTING} deep")));
        }
        let expansion = self.value_set.get("expansion");
        let total = expansion.and_then(|it| it.get("total")?.as_i64()).and_then(|it| usize::try_from(it).ok());
        match (expansion, self.value_set.get("compose")) {
            (Some(expansion), _) if expansion.at("contains").is_some() || total == Some(0) => {
                let mut codes = CodeSet::default();
                let listed = self.read_stored(expansion, &mut codes)?;
                codes.missing = total.unwrap_or(0).saturating_sub(listed);
                Ok(codes)
            }
            (_, Some(compose)) if compose.at("include").is_some() => self.compose(compose),
            _ => Err(self.error("it has no codes in an expansion, and no compose")),
        }
    }

    /// Returns how many entries have a code.
    fn read_stored(&self, parent: Node<'_>, codes: &mut CodeSet) -> Result<usize, TerminologyError> {
        let mut listed = 0;
        for entry in parent.child(key!("contains")).map(Node::items).unwrap_or_default() {
            if let Some(code) = entry.child(key!("code")).map(Node::text) {
                listed += 1;
                let system = entry.child(key!("system")).and_then(Node::as_str);
                let system = system.ok_or_else(|| self.error(format!("the code \"{code}\" has no system")))?;
                if entry.child(key!("abstract")).and_then(Node::as_bool) != Some(true) {
                    codes.extend([(system, code)]);
                }
            }
            listed += self.read_stored(entry, codes)?;
        }
        Ok(listed)
    }

    fn compose(&self, compose: Node<'_>) -> Result<CodeSet, TerminologyError> {
        let (mut codes, mut excluded) = (CodeSet::default(), CodeSet::default());
        for rule in compose.list("exclude") {
            let part = self.select(rule)?;
            if part.missing > 0 {
                return Err(self.error("it excludes a value set whose stored expansion is incomplete"));
            }
            excluded.extend(part.iter());
        }
        for rule in compose.list("include") {
            let part = self.select(rule)?;
            codes.extend(part.iter().filter(|(system, code)| !excluded.contains(system, code)));
            codes.missing = codes.missing.saturating_add(part.missing);
        }
        Ok(codes)
    }

    /// The codes of one `include` or `exclude`: those that are in its system's part and in all of its value sets.
    fn select(&self, rule: Node<'_>) -> Result<CodeSet, TerminologyError> {
        // A build of US Core 7 has a version in the system's URL.
        let system = rule.str("system").and_then(|it| it.split('|').next());
        let mut selected = system.map(|system| self.select_in_system(system, rule)).transpose()?;
        let within = [self.within, &[self.canonical]].concat();
        for name in rule.list("valueSet") {
            let other = self.terminology.nested_value_set(&Canonical::parse(name.text()), &within)?;
            selected = Some(match selected {
                None => CodeSet::clone(&other),
                Some(so_far) => {
                    let mut both: CodeSet =
                        so_far.iter().filter(|(system, code)| other.contains(system, code)).collect();
                    both.missing = so_far.missing.max(other.missing);
                    both
                }
            });
        }
        selected.ok_or_else(|| self.error("an include or exclude names neither a system nor a value set"))
    }

    fn select_in_system(&self, system: &str, rule: Node<'_>) -> Result<CodeSet, TerminologyError> {
        if rule.at("concept").is_some() {
            let code = |it| Node::get(it, "code").ok_or_else(|| self.error("a listed concept has no code"));
            return rule.list("concept").map(|it| Ok((system, code(it)?.text()))).collect();
        }
        let (systems, url) = (&self.terminology.code_systems, canonical_system(system));
        let version = rule.str("version").filter(|it| *it != "*");
        let held = match version {
            Some(_) => systems.get(url, version),
            // A guide gives its value sets and code systems one version, and means them to go together.
            None => systems.nearest(url, self.value_set.str("version")),
        };
        let whole = held.map(|it| it.root()).filter(|it| it.str("content") == Some("complete"));
        let whole = whole.ok_or_else(|| TerminologyError::UnknownCodeSystem {
            value_set: self.canonical.clone(),
            system: Canonical { url: system.to_owned(), version: version.map(str::to_owned) },
        })?;
        let concepts = Concepts::read(whole);
        let mut codes = concepts.select(rule.list("filter")).map_err(|cause| self.error(cause))?;
        if self.value_set.at("compose.inactive").and_then(Node::as_bool) == Some(false) {
            let inactive: FxHashSet<_> = concepts.iter().filter(|it| is_inactive(it.1)).map(|it| it.0).collect();
            codes.retain(|it| !inactive.contains(it));
        }
        Ok(codes.into_iter().map(|code| (system, code)).collect())
    }

    fn error(&self, cause: impl Into<String>) -> TerminologyError {
        TerminologyError::CannotExpand { value_set: self.canonical.clone(), cause: cause.into() }
    }
}
