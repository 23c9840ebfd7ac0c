//! Input that does not end up in exactly one subject's record.

use std::collections::BTreeMap;

use payerd_fhir::{Issue, IssueType};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stray {
    Unreadable,
    Unlinked,
    Orphaned,
    BesideBundle,
    RepeatedBundle,
    Superseded,
}

/// How often each was met, and the least of its examples.
#[derive(Default)]
pub(super) struct Strays(BTreeMap<Stray, (u64, String)>);

impl Strays {
    pub fn add(&mut self, stray: Stray, count: u64, example: &str) {
        let known = self.0.entry(stray).or_insert_with(|| (0, example.to_owned()));
        known.0 += count;
        if example < known.1.as_str() {
            example.clone_into(&mut known.1);
        }
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(stray, (count, example))| self.add(stray, count, &example));
    }

    pub fn issues(self) -> impl Iterator<Item = Issue> {
        self.0.into_iter().map(|(stray, (count, example))| {
            let what = match stray {
                Stray::Unreadable => "records left out because they could not be read",
                Stray::Unlinked => "resources left out because they do not refer to their patient as Patient/id",
                Stray::Orphaned => "resources left out because their subject is not in the input",
                Stray::BesideBundle => {
                    "resources left out because their patient has a Bundle, which is the whole record"
                }
                Stray::RepeatedBundle => "patients with more than one Bundle, each of which was counted",
                Stray::Superseded => "resources left out because a later one has the same type and id",
            };
            let message = format!("{what}: {count}, such as {example}");
            match stray {
                Stray::Unreadable => Issue::error(IssueType::Structure, message),
                _ => Issue::warning(IssueType::Incomplete, message),
            }
        })
    }
}
