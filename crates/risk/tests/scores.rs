//! Raw scores, their terms, payment scores and the filter for claims.

use payerd_risk::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn person(text: &str) -> Person {
    let words = Vec::from_iter(text.split(' '));
    Person {
        segment: words.iter().find_map(|it| Segment::parse(it)),
        entitlement: words.iter().find_map(|it| Entitlement::parse(it.strip_prefix("orec")?)),
        has_medicaid: words.contains(&"medicaid"),
        ..Person::new(words[1].parse().unwrap(), Sex::parse(words[0]).unwrap())
    }
}

fn score(version: Version, who: &str, codes: &str) -> Result<Score<'static>, RiskError> {
    let codes = Vec::from_iter(codes.split_whitespace().map(|it| Diagnosis::parse(it).unwrap()));
    Model::of(version, 2026).score(person(who), &codes)
}

fn terms(version: Version, who: &str, codes: &str) -> String {
    Vec::from_iter(score(version, who, codes).unwrap().terms().iter().map(|it| it.name)).join(" ")
}

fn factor(text: &str) -> Factor {
    text.parse().unwrap()
}

#[test]
fn scores_on_which_two_other_implementations_agree() {
    for (who, codes, expected) in [
        ("M 67", "", ["0.308", "0.332"]),
        ("F 70", "D66", ["0.578", "0.845"]),
        ("F 72", "E1122 E119 I5022 N184", ["1.585", "1.723"]),
        ("M 80", "E119 J449 I509 I480 F200", ["2.522", "2.543"]),
    ] {
        assert_eq!(Version::ALL.map(|it| score(it, who, codes).unwrap().raw().to_string()), expected, "{who}");
    }
    for (codes, expected) in [("Z95811", "0.395"), ("Z95811 I5022", "2.900")] {
        assert_eq!(score(Version::V28, "F 70", codes).unwrap().raw().to_string(), expected);
    }
}

#[test]
fn the_terms_follow_the_rules_of_cms() {
    use Version::{V24, V28};
    for (version, who, codes, expected) in [
        (V28, "F 72", "E1122 E119 I5022", "F70_74 HCC37 HCC226 DIABETES_HF_V28 D2"),
        (V28, "M 70", "D66", "M70_74 HCC111 D1"),
        (V28, "F 49", "C50911", "F45_54 HCC22 D1"),
        (V28, "F 50", "C50911", "F45_54 HCC23 D1"),
        (V28, "F 17", "J449", "F0_34"),
        (V24, "F 17", "J449", "F0_34 HCC112 D1"),
        (V24, "M 18", "F3481", "M0_34 HCC59 D1"),
        (V24, "M 19", "F3481", "M0_34"),
        (V28, "M 15", "I70231", "M0_34 HCC263 D1"),
        (V28, "M 14", "I70231", "M0_34"),
        (V28, "M 70", "K7210 G931", "M70_74 HCC63 D1"),
        (V28, "M 70", "Z944 K7210 G931", "M70_74 HCC62 HCC202 D2"),
        (V28, "F 66 CFA orec1", "", "F65_69 OriginallyDisabled_Female"),
        (V28, "F 66 CFA orec3", "", "F65_69"),
        (V28, "M 66 INS orec1 medicaid", "I509", "M65_69 ORIGDS LTIMCAID HCC226 D1"),
        (V28, "M 50 INS", "I509", "M45_54 HCC226 DISABLED_HF_V28 D1"),
        (V28, "M 50", "F200 F1120", "M45_54 HCC137 HCC151 gSubUseDisorder_gPsych_V28 D2"),
        (V28, "M 70", "F200 F1120", "M70_74 HCC137 HCC151 D2"),
        (V28, "F 64 NE", "I509", "NMCAID_NORIGDIS_NEF65"),
        (V28, "F 64 NE orec1 medicaid", "", "MCAID_NORIGDIS_NEF60_64"),
        (V24, "M 68 SNPNE orec1", "", "NMCAID_ORIGDIS_NEM68"),
        (V24, "M 64 orec0", "", "M65_69"),
        (V28, "M 64 orec0", "", "M60_64"),
        (V24, "M 64 CND orec0", "", "M60_64"),
        (V24, "M 64", "", "M60_64"),
        (V28, "M 125", "", "M95_GT"),
    ] {
        assert_eq!(terms(version, who, codes), expected, "{version} {who} {codes}");
    }
}

#[test]
fn a_segment_must_fit_the_age() {
    let error = |who| score(Version::V28, who, "").unwrap_err().to_string();
    assert_eq!(error("F 64 CNA"), "the segment CNA is for members of 65 or more, not of 64");
    assert_eq!(error("F 65 CPD"), "the segment CPD is for members under 65, not of 65");
}

#[test]
fn the_models_are_whole() {
    assert_eq!(Version::ALL.map(|it| Model::of(it, 2026).all_categories().len()), [86, 115]);
    let pairs = |it| Model::of(it, 2026).all_categories().iter().map(|it| it.supersedes.len()).sum::<usize>();
    assert_eq!(Version::ALL.map(pairs), [72, 149]);
    let is_listed = |year| Model::of(Version::V28, year).classify(Diagnosis::parse("G20").unwrap(), person("F 70"));
    assert_eq!([2024, 2025].map(|it| is_listed(it).is_some()), [true, false]);
}

#[test]
fn age_is_taken_on_the_first_of_february() {
    let age = |born: &str| Person::age_in(2026, born.parse().unwrap());
    assert_eq!(["1961-02-01", "1961-02-02", "2026-06-01", "1850-01-01"].map(age), [Some(65), Some(64), Some(0), None]);
}

#[test]
fn payment_scores_are_rounded_at_each_step() {
    let raw = |version| factor(if version == Version::V24 { "1.585" } else { "1.723" });
    let paid = |year, settings| Payment::new(year, &settings).map(|it| it.score(raw).to_string());
    let usual = PaymentSettings::default();
    // 1.723 / 1.067 is 1.615, and 0.941 of that is 1.520.
    assert_eq!(paid(2026, usual).unwrap(), "1.520");
    // 0.33 of 1.294 is 0.427, and 0.67 of 1.552 is 1.040.
    assert_eq!(paid(2025, usual).unwrap(), "1.467");
    assert_eq!(Factor::blended(&usual.blend(2025).unwrap(), raw), factor("1.677"));
    assert_eq!(
        paid(2026, usual.only(Version::V24)),
        Err(RiskError::NoNormalization { version: Version::V24, year: 2026 })
    );

    let mut stated = PaymentSettings { v28: ModelSettings { weight: None, normalization: Some(Factor::ONE) }, ..usual };
    assert_eq!(paid(2027, stated), Err(RiskError::NoCodingAdjustment(2027)));
    stated.coding_adjustment = Some(factor("0.5"));
    assert_eq!(paid(2027, stated).unwrap(), "0.862");
    stated.v28.weight = Some(factor("0.9"));
    assert_eq!(paid(2027, stated), Err(RiskError::Weights { year: 2027, sum: factor("0.9") }));
}

#[test]
fn a_claim_counts_by_its_type_of_bill_and_its_procedures() {
    use Eligibility::{Eligible, Ineligible, Unknown};
    let mut list = EligibleProcedures::default();
    assert_eq!(["g0438", "100", "total", ""].map(|it| list.insert(it)), [true, true, false, false]);
    let unlisted = Unknown(Doubt::NoProcedureList);
    for (bill, procedures, with_list, without) in [
        (Bill::Institutional(Some("0111")), &[][..], Eligible, Eligible),
        (Bill::Institutional(Some("41X")), &["A0428"], Eligible, Eligible),
        (Bill::Institutional(Some("131")), &["A0428", "G0438"], Eligible, unlisted),
        (Bill::Institutional(Some("871")), &["A0428"], Ineligible, unlisted),
        (Bill::Institutional(Some("211")), &["G0438"], Ineligible, Ineligible),
        (Bill::Institutional(None), &["G0438"], Unknown(Doubt::NoBillType), Unknown(Doubt::NoBillType)),
        (Bill::Professional, &["00100"], Eligible, unlisted),
        (Bill::Professional, &[], Ineligible, Ineligible),
        (Bill::Other, &["G0438"], Ineligible, Ineligible),
    ] {
        assert_eq!([Some(&list), None].map(|it| bill.eligibility(procedures, it)), [with_list, without], "{bill:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(28), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_code_reads_the_same_however_it_is_spelt(text in "[A-Z][0-9][0-9A-Z]{1,5}") {
        let code = Diagnosis::parse(&text).unwrap();
        prop_assert_eq!(code.to_string(), text);
        prop_assert_eq!(Diagnosis::parse(&code.dotted().to_lowercase()), Some(code));
    }

    #[test]
    fn other_text_is_no_code_and_no_factor(text in "[A-Z0-9.é-]{0,10}") {
        if let Some(code) = Diagnosis::parse(&text) {
            prop_assert_eq!(code.to_string(), text.replacen('.', "", 1));
        }
        if let Ok(factor) = text.parse::<Factor>() {
            prop_assert_eq!(factor.thousandths(), (text.parse::<f64>().unwrap() * 1000.0).round() as i64);
        }
    }

    #[test]
    fn a_factor_prints_as_it_reads(thousandths in 0..1_000_000_i64) {
        let factor = Factor::from_thousandths(thousandths);
        prop_assert_eq!(factor.to_string(), format!("{}.{:03}", thousandths / 1000, thousandths % 1000));
        prop_assert_eq!(factor.to_string().parse(), Ok(factor));
    }

    #[test]
    fn a_payment_score_is_within_a_thousandth_of_the_formula(raw in 0..40_000_i64) {
        let paid = Payment::new(2026, &PaymentSettings::default()).unwrap().score(|_| Factor::from_thousandths(raw));
        prop_assert!((paid.thousandths() as f64 - raw as f64 * 0.941 / 1.067).abs() < 1.0);
    }

    #[test]
    fn order_and_repeats_do_not_count_and_nothing_superseded_is_paid(
        version in prop::sample::select(&Version::ALL[..]),
        age in 0..110_u8,
        picks in prop::collection::vec(any::<prop::sample::Index>(), 0..30),
    ) {
        let (model, person) = (Model::of(version, 2026), Person::new(age, Sex::Female));
        let all = Vec::from_iter(model.diagnoses());
        let codes = Vec::from_iter(picks.iter().map(|it| *it.get(&all)));
        let score = model.score(person, &codes).unwrap();
        let shuffled = Vec::from_iter(codes.iter().rev().chain(&codes).copied());
        prop_assert_eq!(model.score(person, &shuffled).unwrap().raw(), score.raw());
        prop_assert!(model.each(score.counted).all(|it| !it.supersedes.meets(score.counted)));
        prop_assert_eq!(score.terms().iter().filter(|it| it.category.is_some()).count(), score.counted.len());
    }
}
