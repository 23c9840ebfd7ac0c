//! Grouping a member's claim lines: by inpatient stay, or else by day. Each drug that is dispensed stands alone.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::ruling::Ruling;
use super::{ClaimKind, Entry};

/// A claim's id, and the place of a line in it.
pub(super) type LineId = (String, usize);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Encounter {
    pub id: String,
    pub(super) member: String,
    pub(super) first: Date,
    pub(super) last: Date,
    pub(super) lines: Vec<LineId>,
    /// Each line is in one.
    pub(super) rulings: Vec<Ruling>,
}

/// Duplicate lines are in none.
pub(super) fn group(entries: &BTreeMap<String, Entry>, member: &str) -> Vec<Encounter> {
    let mut own = Vec::from_iter(entries.values().filter(|it| it.claim.member == member));
    own.sort_by_key(|it| it.arrival);
    let stays = merged(own.iter().filter_map(|it| it.claim.stay).collect());
    let (mut seen, mut encounters) = (BTreeSet::new(), BTreeMap::<String, Encounter>::new());
    for Entry { id: claim_id, claim, .. } in own {
        let likeness = |at: usize| {
            let line = &claim.lines[at];
            (claim.kind, &claim.provider, line.date, &line.codes, &line.modifiers, line.units, line.charged)
        };
        for (at, line) in claim.lines.iter().enumerate().filter(|it| !seen.contains(&likeness(it.0))) {
            let is_drug = claim.kind == ClaimKind::Pharmacy;
            let stay = stays.iter().find(|(first, last)| !is_drug && (*first..=*last).contains(&line.date));
            let (first, last) = stay.copied().unwrap_or((line.date, line.date));
            let drug =
                line.codes.first().filter(|_| is_drug).map(|it| format!("|{:.64}", it.value())).unwrap_or_default();
            let id = format!("{first}|{last}|{member}{drug}");
            let new = || Encounter {
                id: id.clone(),
                member: member.to_owned(),
                first,
                last,
                lines: Vec::new(),
                rulings: Vec::new(),
            };
            encounters.entry(id.clone()).or_insert_with(new).lines.push((claim_id.clone(), at));
        }
        seen.extend((0..claim.lines.len()).map(likeness));
    }
    encounters.values_mut().for_each(|it| it.lines.sort());
    encounters.into_values().collect()
}

/// Stays that share a day become one.
fn merged(mut stays: Vec<(Date, Date)>) -> Vec<(Date, Date)> {
    stays.sort_unstable();
    stays.dedup_by(|next, kept| {
        let overlaps = next.0 <= kept.1;
        kept.1 = if overlaps { kept.1.max(next.1) } else { kept.1 };
        overlaps
    });
    stays
}
