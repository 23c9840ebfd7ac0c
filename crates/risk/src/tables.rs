//! Reads the tables that `cargo xtask risk-tables` writes. A row's first field tells its kind.
//!
//! | Kind | Further fields |
//! |---|---|
//! | `category` | Number; `chronic` or `acute`; those that it supersedes; label; its codes; its retired codes |
//! | `edit` | The ages at which the codes stand; the sex for which they do not; the category instead, if any; codes |
//! | `factor` | CMS's name for a term; its factor in each of [`Segment::ALL`], if it has one |
//!
//! The tables are part of the program and its tests read them all, so a fault in one is a bug, and panics.

use rustc_hash::FxHashMap;

use crate::model::{Edit, Mapping};
use crate::score::{AGES, Interaction, NEW_ENROLLEE_AGES, Variable, Weights};
use crate::{Categories, Category, Diagnosis, Model, Segment, Sex, Version, interactions};

/// They were retired in October 2023, and so were last reported for this payment year.
pub(crate) const LAST_YEAR_OF_RETIRED_CODES: i16 = 2024;

pub(crate) fn read(version: Version, has_retired: bool) -> Model {
    let text = match version {
        Version::V24 => include_str!("../generated/v24.tsv"),
        Version::V28 => include_str!("../generated/v28.tsv"),
    };
    let rows = Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split('\t'))));
    let of = |kind: &'static str| rows.iter().filter(move |it| it[0] == kind).map(|it| &it[1..]);
    let codes = |list: &'static str| list.split_ascii_whitespace().map(|it| Diagnosis::parse(it).expect("a code"));
    let number = |text: &str| text.parse::<u16>().expect("a category's number");
    let numbers = Vec::from_iter(of("category").map(|row| number(row[0])));
    let only = |number: &u16| Categories(1 << numbers.binary_search(number).expect("a category of the model"));
    let set = |list: &[u16]| Categories::from_iter(list.iter().map(only));
    let listed = |list: &str| Categories::from_iter(list.split_ascii_whitespace().map(|it| only(&number(it))));

    let mut mapping = FxHashMap::with_capacity_and_hasher(11_000, Default::default());
    for (at, row) in (0..).zip(of("category")) {
        for code in codes(row[4]).chain(codes(if has_retired { row[5] } else { "" })) {
            mapping.entry(code).or_insert(Mapping { categories: [at; 2], edit: None }).categories[1] = at;
        }
    }
    let mut edits = Vec::new();
    for (at, row) in (0..).zip(of("edit")) {
        let ages = row[0].split_once('-').and_then(|it| Some(it.0.parse().ok()?..=it.1.parse().ok()?));
        edits.push(Edit { ages: ages.expect("a range of ages"), sex: Sex::parse(row[1]), instead: listed(row[2]) });
        for code in codes(row[3]) {
            mapping.entry(code).and_modify(|it| it.edit = Some(at));
        }
    }
    let category = |row: &[&'static str]| Category {
        number: number(row[0]),
        label: row[3],
        is_chronic: row[1] == "chronic",
        only: listed(row[0]),
        supersedes: listed(row[2]),
    };
    let dependent = match version {
        Version::V24 => Default::default(),
        Version::V28 => (set(&[223]), set(&[221, 222, 224, 225, 226])),
    };
    let weights = weights(of("factor").map(variable).collect(), &numbers, version, &set);
    Model { version, categories: of("category").map(category).collect(), mapping, edits, dependent, weights }
}

fn variable(row: &[&'static str]) -> (&'static str, Variable) {
    let factors = Segment::ALL.map(|it| row[1 + it as usize].parse().ok());
    (row[0], Variable { name: row[0], factors })
}

/// Each term must be taken once, so that none is passed over.
fn weights(
    mut variables: FxHashMap<&str, Variable>,
    numbers: &[u16],
    version: Version,
    set: &dyn Fn(&[u16]) -> Categories,
) -> Weights {
    let mut take = |name: &str| variables.remove(name).unwrap_or_else(|| panic!("{version} has no term {name}"));
    let cells = ["F", "M"].map(|sex| bands(&AGES).map(|it| take(&format!("{sex}{}", it.1))).collect());
    let new_enrollee_cells = ["NORIGDIS", "ORIGDIS"].map(|origin| {
        ["NMCAID", "MCAID"].map(|medicaid| {
            ["F", "M"].map(|sex| {
                let cell = |(youngest, band): (u8, String)| {
                    (youngest >= 65 || origin == "NORIGDIS")
                        .then(|| take(&format!("{medicaid}_{origin}_NE{sex}{band}")))
                };
                bands(&NEW_ENROLLEE_AGES).map(cell).collect()
            })
        })
    });
    let interaction = |&(name, one, other): &interactions::Definition| Interaction {
        one: (!one.is_empty()).then(|| set(one)),
        other: set(other),
        variable: take(name),
    };
    let weights = Weights {
        interactions: interactions::of(version).iter().map(interaction).collect(),
        cells,
        new_enrollee_cells,
        originally_disabled: ["Female", "Male"].map(|it| take(&format!("OriginallyDisabled_{it}"))),
        originally_disabled_in_institution: take("ORIGDS"),
        medicaid_in_institution: take("LTIMCAID"),
        categories: numbers.iter().map(|it| take(&format!("HCC{it}"))).collect(),
        counts: (1..=10).map(|it| take(&format!("D{it}{}", if it == 10 { "P" } else { "" }))).collect(),
    };
    assert!(variables.is_empty(), "{version} has terms that are never applied: {:?}", variables.keys());
    weights
}

/// The youngest age of each, and CMS's name for it: `65_69`, `66` or `95_GT`.
fn bands(youngest: &[u8]) -> impl Iterator<Item = (u8, String)> {
    youngest.iter().enumerate().map(|(at, &from)| match youngest.get(at + 1).map(|next| next - 1) {
        None => (from, format!("{from}_GT")),
        Some(to) if to == from => (from, from.to_string()),
        Some(to) => (from, format!("{from}_{to}")),
    })
}
