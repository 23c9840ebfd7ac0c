//! Coding gaps for 2025, from evidence that is written as `basis code year`.

use jiff::civil::date;
use payerd_risk::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const BASES: [(&str, Basis); 9] = [
    ("claim", Basis::Claim(Eligibility::Eligible)),
    ("lab", Basis::Claim(Eligibility::Ineligible)),
    ("unlisted", Basis::Claim(Eligibility::Unknown(Doubt::NoProcedureList))),
    ("assessed", Basis::Assessment),
    ("submitted", Basis::Submission),
    ("problem", Basis::Problem),
    ("past", Basis::PastProblem),
    ("suspected", Basis::Suspicion),
    ("refuted", Basis::Refutation),
];

fn review(evidence: &[Evidence]) -> Review<'_> {
    let (model, person) = (Model::of(Version::V28, 2026), Person::new(70, Sex::Female));
    Review { model, person, period: date(2025, 1, 1)..=date(2025, 12, 31), earliest: date(2022, 1, 1), evidence }
}

/// Each piece of evidence is a month later in its year than the one before.
fn gaps(text: &str) -> String {
    let read = |(source, text): (usize, &str)| {
        let words = Vec::from_iter(text.split(' '));
        let basis = BASES.iter().find(|it| it.0 == words[0]).unwrap().1;
        let date = words.get(2).map(|it| date(it.parse().unwrap(), source as i8 + 2, 1));
        Evidence { diagnosis: Diagnosis::parse(words[1]).unwrap(), date, basis, source }
    };
    let evidence = Vec::from_iter(text.split(", ").enumerate().map(read));
    let show = |it: &Gap<'_>| {
        let finding = it.finding.map(|it| format!(" {it:?}")).unwrap_or_default();
        let mark = if it.hierarchy == Hierarchy::Superseded { "-" } else { "" };
        format!("{mark}{} {:?} {:?}{finding}", it.category.number, it.kind, it.status)
    };
    Vec::from_iter(review(&evidence).gaps().iter().map(show)).join(", ")
}

#[test]
fn kinds_and_statuses() {
    for (evidence, expected) in [
        ("claim E119 2024", "38 Historic Open"),
        ("claim E119 2021", ""),
        ("claim E119 2026", ""),
        ("problem E119 2010", "38 Historic Open"),
        ("claim A419 2024", ""),
        ("claim A419 2024, assessed A419 2025", "2 Historic Closed"),
        ("claim E119 2010, assessed E119 2025", "38 Historic Closed"),
        ("claim E119 2025, assessed E119 2025", "38 NetNew Closed"),
        ("suspected E119 2025, assessed E119 2025", "38 Suspected Closed"),
        ("lab E119 2025", "38 Suspected Open"),
        ("problem E119", "38 Suspected Open"),
        ("past E119 2024", ""),
        ("claim E119 2024, submitted E119 2025", "38 Historic Pending"),
        ("unlisted E119 2025", "38 Suspected Pending Undecided(NoProcedureList)"),
        ("unlisted E119 2024", "38 Suspected Open Undecided(NoProcedureList)"),
        ("claim E119 2024, refuted E119 2025", "38 Historic Invalid"),
        ("refuted E119 2025, assessed E119 2025", "38 NetNew Closed"),
        ("claim I10 2025", ""),
    ] {
        assert_eq!(gaps(evidence), expected, "{evidence}");
    }
}

#[test]
fn a_coded_condition_needs_support() {
    for (evidence, expected) in [
        ("claim I509 2025", "226 NetNew Closed Undocumented"),
        ("claim I509 2025, problem I5022", "226 NetNew Closed"),
        ("claim C61 2025, past C61 2023", "23 NetNew Closed Undocumented"),
        ("claim I509 2025, refuted I509 2025", "226 Suspected Invalid Refuted"),
        ("refuted I509 2025, claim I509 2025", "226 Suspected Invalid Refuted"),
        ("refuted I509 2023, claim I509 2025", "226 NetNew Closed Undocumented"),
        ("claim E119 2025, assessed E1122 2025", "37 NetNew Closed, -38 NetNew Closed"),
    ] {
        assert_eq!(gaps(evidence), expected, "{evidence}");
    }
}

#[test]
fn only_a_closed_gap_supersedes_a_closed_one() {
    assert_eq!(gaps("claim E1122 2024, assessed E119 2025"), "37 Historic Open, 38 NetNew Closed");
    assert_eq!(gaps("claim E1122 2024, claim E119 2024"), "37 Historic Open, -38 Historic Open");
    assert_eq!(gaps("refuted E1122 2025, claim E119 2024"), "37 Suspected Invalid, 38 Historic Open");
    assert_eq!(gaps("assessed Z95811 2025"), "-223 NetNew Closed");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(28), failure_persistence: None, ..Default::default() })]

    #[test]
    fn order_does_not_count_and_no_claimed_category_goes_unreported(
        drawn in prop::collection::vec((0..9_usize, 0..4_usize, prop::option::of((2020..2027_i16, 1..13_i8))), 0..8),
    ) {
        let codes = ["E119", "E1122", "E1142", "A419"].map(|it| Diagnosis::parse(it).unwrap());
        let mut evidence = Vec::from_iter(drawn.iter().map(|&(basis, code, month)| {
            Evidence { diagnosis: codes[code], date: month.map(|it| date(it.0, it.1, 1)), basis: BASES[basis].1, source: 0 }
        }));
        let summary = |evidence: &[Evidence]| {
            Vec::from_iter(review(evidence).gaps().iter().map(|it| (it.category.only, it.kind, it.status, it.since, it.finding)))
        };
        let found = summary(&evidence);
        evidence.reverse();
        prop_assert_eq!(&summary(&evidence), &found);
        prop_assert!(found.iter().all(|it| it.1 != Kind::NetNew || it.2 == Status::Closed));
        let accounted = found.iter().filter(|it| it.2 == Status::Closed || it.4 == Some(Finding::Refuted));
        prop_assert!((review(&evidence).claimed() - accounted.map(|it| it.0).collect()).is_empty());
    }
}
