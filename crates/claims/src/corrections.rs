//! Voids and replacements: which edition of which claim counts.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::part::Revised;
use crate::{Action, Id, Reason};

#[derive(Debug, Default)]
pub(crate) struct Corrections {
    /// By claim, whether either map has it. Most claims are in neither.
    is_touched: Vec<bool>,
    latest: FxHashMap<Id, Revised>,
    ousted: FxHashMap<Id, Reason>,
}

impl Corrections {
    /// Each link is a claim, and one that it replaces or voids.
    pub fn new(claims: usize, revisions: impl Iterator<Item = Revised>, mut links: Vec<(Id, Id)>) -> Self {
        let mut found = Self { is_touched: vec![false; claims], ..Self::default() };
        let edition = |it: &Revised| (it.version, it.made, it.action, Reverse(it.explanation));
        for revised in revisions {
            let latest = found.latest.entry(revised.claim).or_insert(revised);
            *latest = std::cmp::max_by_key(*latest, revised, edition);
        }
        links.retain(|it| it.0 != it.1);
        for (later, earlier) in &links {
            let reason = found.verdict_of(*later);
            found.ousted.entry(*earlier).and_modify(|it| *it = reason.max(*it)).or_insert(reason);
        }
        found.keep_latest_of_rivals(&links);
        found.latest.keys().chain(found.ousted.keys()).for_each(|it| found.is_touched[it.index()] = true);
        found
    }

    /// Why a line of this edition of the claim does not count.
    pub fn reason(&self, claim: Id, edition: Option<&Revised>) -> Option<Reason> {
        if !self.is_touched[claim.index()] {
            return None;
        }
        let (latest, ousted) = (self.latest.get(&claim), self.ousted.get(&claim).copied());
        let is_explanation = |it: Option<&Revised>| it.is_some_and(|it| it.explanation.is_some());
        if latest != edition && is_explanation(latest) && !is_explanation(edition) {
            Some(Reason::Explained)
        } else if latest.is_some_and(|it| it.action == Action::Void) {
            ousted.or(Some(Reason::Voided))
        } else {
            ousted.or((latest != edition).then_some(Reason::Replaced))
        }
    }

    /// What becomes of the claims that this one takes the place of.
    fn verdict_of(&self, claim: Id) -> Reason {
        if self.latest.get(&claim).is_some_and(|it| it.action == Action::Void) {
            Reason::Voided
        } else {
            Reason::Replaced
        }
    }

    /// Of the claims that descend from one original and that nothing names, only the latest counts.
    fn keep_latest_of_rivals(&mut self, links: &[(Id, Id)]) {
        let mut parents = FxHashMap::default();
        for (later, earlier) in links {
            let [one, other] = [later, earlier].map(|it| root(&mut parents, *it));
            if one != other {
                parents.insert(one.max(other), one.min(other));
            }
        }
        let heirs = FxHashSet::from_iter(links.iter().map(|it| it.0).filter(|it| !self.ousted.contains_key(it)));
        let lateness = |claim: &Id| {
            let latest = self.latest.get(claim);
            // FHIR's versions only tell a Claim from its explanation.
            let order = latest.map(|it| (if it.version < FHIR_VERSIONS { it.version } else { 0 }, it.made));
            (order.unwrap_or_default(), latest.is_none_or(|it| it.action != Action::Void), Reverse(*claim))
        };
        let mut heirs =
            Vec::from_iter(heirs.into_iter().map(|it| (root(&mut parents, it), Reverse(lateness(&it)), it)));
        heirs.sort_unstable();
        for rivals in heirs.chunk_by(|one, other| one.0 == other.0) {
            let reason = self.verdict_of(rivals[0].2);
            self.ousted.extend(rivals[1..].iter().map(|it| (it.2, reason)));
        }
    }
}

/// The versions from here on are those that the FHIR reader gives.
pub(crate) const FHIR_VERSIONS: u32 = 1 << 31;

fn root(parents: &mut FxHashMap<Id, Id>, mut claim: Id) -> Id {
    while let Some(&parent) = parents.get(&claim) {
        let above = parents.get(&parent).copied().unwrap_or(parent);
        parents.insert(claim, above);
        claim = above;
    }
    claim
}
