mod support;

use payerd_batch::props::{Counting, Line, Lines, Mode};
use payerd_batch::{Batch, Enrollment, Histories, export};
use payerd_claims::table::Formats;
use payerd_pricing::ontology::Archetype::{Condition, Imaging, Maternity, MultiDay, SingleDay};
use payerd_pricing::ontology::{Code, EncounterType, Fact, Family, Ontology, Test, systems};
use support::{claims, codes, columns, encounters, episodes, file, ontology, written};

fn families() -> Ontology {
    let families = [
        ("hip", MultiDay, "27130", "97110", ""),
        ("scope", SingleDay, "45378", "00812", ""),
        ("scan", Imaging, "73721", "", ""),
        ("birth", Maternity, "59400", "76805", ""),
        ("asthma", Condition, "J45", "94010", ""),
    ];
    ontology(&families, Vec::new())
}

/// One member's rows of claim, date, code and amount, with perhaps a modifier and a diagnosis.
fn of_one(rows: &[&str], names: &str) -> Vec<String> {
    let rows = String::from_iter(rows.iter().map(|it| format!("m,{it}\n")));
    episodes(&Batch::new(&families()), &format!("member,claim,date,code,allowed,modifier,diagnosis\n{rows}"), names)
}

#[test]
fn a_stay_takes_all_that_is_dated_within_it_and_stays_that_share_a_day_merge() {
    let table = "member,claim,claim_type,place,date,end_date,allowed\n\
        m,a,facility,21,2025-01-01,,1\nm,a,facility,21,2025-01-05,,2\nm,b,professional,11,2025-01-03,,4\n\
        m,c,facility,21,2025-01-05,2025-01-07,8\nm,d,professional,11,2025-01-07,,16\nm,d,professional,11,2025-01-08,,32\n\
        m,e,professional,21,2025-02-01,,64\nm,e,professional,21,2025-03-01,,128\nm,f,facility,23,2025-01-08,,256\n";
    let expected = [
        "2025-01-01,2025-01-07,inpatient,31.00",
        "2025-01-08,2025-01-08,emergency,288.00",
        "2025-02-01,2025-02-01,inpatient,64.00",
        "2025-03-01,2025-03-01,inpatient,128.00",
    ];
    assert_eq!(encounters(&families(), table, "start,end,place,cost"), expected);
}

#[test]
fn the_facility_names_the_location_and_the_individual_with_the_trigger_the_practitioner() {
    let rows = [
        "facility,27130,H2,F,2,5",
        "facility,27130,H1,F,2,5",
        "facility,99999,H0,F,2,900",
        "professional,27130,O,group,2,800",
        "professional,27130,O,surgeon,1,70",
        "professional,27130,O,assistant,1,30",
        "professional,01214,O,anesthetist,1,600",
    ];
    let rows = String::from_iter(rows.iter().enumerate().map(|(at, it)| format!("m,{at},2025-01-01,{it}\n")));
    let table = format!("member,claim,date,claim_type,code,location,practitioner,npi_type,allowed\n{rows}");
    assert_eq!(encounters(&families(), &table, "location,practitioner"), ["H1,surgeon"]);
}

#[test]
fn rules_see_age_sex_place_and_authorization() {
    let has = |system: &str, code: &str| Test { is_negated: false, fact: Fact::AnyOf(vec![Code::new(system, code)]) };
    let age = Test { is_negated: false, fact: Fact::Age(45..=75) };
    let rule = vec![
        age,
        has(systems::SEX, "female"),
        has(systems::PLACE, "office"),
        has(payerd_pricing::Place::SYSTEM, "11"),
        has(systems::STATE, "authorized"),
    ];
    let kind = EncounterType {
        id: "screening".into(),
        triggers: codes("45378"),
        rules: vec![rule],
        ..EncounterType::default()
    };
    let ontology = Ontology::new(String::new(), vec![Family::default()], vec![kind], Vec::new()).unwrap();
    let rows = ["50,F,11,A1", "44,F,11,A1", "50,M,11,A1", "50,F,49,A1", "50,F,11,no"];
    let rows = String::from_iter(rows.iter().enumerate().map(|(at, it)| format!("{at},2025-01-01,45378,1,{it}\n")));
    let found = encounters(&ontology, &format!("member,date,code,allowed,age,sex,place,authorization\n{rows}"), "type");
    assert_eq!(found, ["screening", "unclassified", "unclassified", "unclassified", "unclassified"]);
}

#[test]
fn a_single_day_episode_has_the_anchor_claims_and_the_relevant_ones() {
    let rows = [
        "a,2025-01-01,45378,1",
        "a,2025-01-01,88305,2",
        "b,2025-01-01,00812,4",
        "b,2025-01-01,99100,8",
        "c,2025-01-01,99213,16",
        "d,2025-01-02,00812,32",
    ];
    assert_eq!(of_one(&rows, "family,cost"), ["scope,15.00"]);
}

#[test]
fn a_scan_has_its_technical_part_and_a_late_reading() {
    let rows = [
        "a,2025-01-01,73721,1,TC",
        "a,2025-01-01,99213,2",
        "b,2025-01-08,73721,4,26",
        "b,2025-01-08,45378,8",
        "c,2025-01-09,73721,16,26",
    ];
    assert_eq!(of_one(&rows, "family,cost"), ["scope,12.00", "scan,5.00", "scan,16.00"]);
}

#[test]
fn care_in_two_windows_goes_to_the_nearer_anchor() {
    let rows = [
        "a,2024-01-01,59400,100",
        "b,2024-02-20,76805,1",
        "c,2024-03-01,76805,2",
        "d,2024-04-20,59400,200",
        "e,2023-03-27,76805,4",
        "f,2023-03-26,76805,8",
    ];
    assert_eq!(of_one(&rows, "window_start,cost"), ["2023-03-27,105.00", "2023-07-15,202.00"]);
}

#[test]
fn a_condition_s_window_does_not_renew() {
    let rows = [
        "a,2023-01-01,99213,1,,J45.20",
        "b,2023-12-31,99213,2,,J45.20",
        "c,2023-06-01,94010,4",
        "d,2024-01-01,99213,8,,J45.20",
    ];
    assert_eq!(of_one(&rows, "window_end,cost"), ["2023-12-31,7.00", "2024-12-30,8.00"]);
}

#[test]
fn a_window_that_passes_the_data_or_the_enrollment_is_incomplete() {
    let table = "member,date,code,location,allowed\na,2025-10-02,27130,H,1\nb,2025-10-03,27130,H,1\nc,2025-01-01,27130,H,1\nd,2025-01-01,27130,H,1\n";
    let spans = file(
        "member,start,end\na,2025-01-01,\nb,2025-01-01,\nc,2025-01-01,2025-03-31\nd,2025-02-01,2025-04-01\nd,2025-01-01,2025-01-31\n",
    );
    let (ontology, enrollment) = (families(), Enrollment::read(spans.path(), &Formats::default()).ok());
    assert_eq!(episodes(&Batch::new(&ontology), table, "complete"), ["yes", "no", "yes", "yes"]);
    let (batch, claims) = (Batch { enrollment, ..Batch::new(&ontology) }, claims(table));
    assert_eq!(episodes(&batch, table, "complete"), ["yes", "no", "no", "yes"]);
    let outcome = batch.run(&claims).unwrap();
    assert_eq!((outcome.ranks[0].dropped.incomplete, outcome.ranks[0].rows[0].sku.episodes), (2, 2));
    assert_eq!(outcome.tables.families["hip"].frequency, 4.0 / ((365.0 + 365.0 + 90.0 + 91.0) / 365.25));
}

/// Two inpatient hips, of which one has therapy twice; and scopes, of which two inpatient ones have one with therapy.
const FOR_RATIOS: &str = "member,claim,date,code,place,allowed\n\
    a,1,2025-01-01,27130,21,1\na,2,2025-01-10,97110,11,1\na,3,2025-01-11,97110,11,1\na,3,2025-01-11,97530,11,1\nb,4,2025-01-01,27130,21,1\n\
    c,5,2025-01-01,45378,21,1\nc,5,2025-01-01,88305,21,1\nc,6,2025-03-01,97110,11,1\nd,7,2025-01-01,45378,21,1\n\
    e,8,2025-01-01,45378,11,1\nf,9,2025-01-01,45378,11,1\n";

#[test]
fn ratios_follow_the_options_and_count_a_single_day_s_own_claim() {
    let (ontology, claims) = (families(), claims(FOR_RATIOS));
    let histories = Histories::new(&claims, &ontology, &());
    let ratios = |every_occurrence, reweights_places| {
        let ratios = Batch { counting: Counting { every_occurrence, reweights_places }, ..Batch::new(&ontology) }
            .ratios(&histories);
        assert_eq!(ratios.lacking, [2, 3, 4]);
        columns(&written(|out| export::ratios(&histories, &ratios, out)), "type,code,ratio")
    };
    assert_eq!(ratios(false, false), ["hip,97110,2", "hip,97530,4", "scope,88305,1"]);
    assert_eq!(ratios(true, false)[0], "hip,97110,4");
    assert_eq!(ratios(false, true)[..2], ["hip,97110,1", "hip,97530,2"]);
}

#[test]
fn each_mode_of_relevance_draws_its_own_line() {
    // On the 10th the ratio is 2; on the 11th the ratios are 2 and 4.
    let ontology = families();
    let accessories =
        |mode| episodes(&Batch { props: Some(mode), ..Batch::new(&ontology) }, FOR_RATIOS, "accessories").remove(0);
    assert_eq!(
        [2.0, 4.0, 4.1].map(|cut| accessories(Mode::Share { cut })),
        ["2025-01-10 2025-01-11", "2025-01-11", ""]
    );
    assert_eq!([3.0, 3.1].map(|cut| accessories(Mode::Average { cut })), ["2025-01-11", ""]);
    assert_eq!(accessories(Mode::Line(Lines(vec![(None, Line([-1.0, 1.0, 0.0]))]))), "2025-01-11");
    assert_eq!(accessories(Mode::Line(Lines(vec![(None, Line([-1.0, 1.0, 0.1]))]))), "");
}

#[test]
fn a_line_is_fitted_to_labelled_examples() {
    let examples =
        file("service_ratio,diagnosis_ratio,relevant\n8,1,yes\n1,9,yes\n4,4,yes\n1,1,no\n0.2,2,no\n2,0,no\n");
    let line = Lines::fit(examples.path(), &Formats::default()).unwrap().of(MultiDay).unwrap();
    assert_eq!(
        [(8.0, 1.0), (1.0, 9.0), (1.0, 1.0), (0.2, 2.0)].map(|it| line.admits(it.0, it.1)),
        [true, true, false, false]
    );
    // Three in four at one point: the log odds are ln 3.
    let odds = Line::fit(&[[(1.0, 1.0, true); 300].as_slice(), &[(1.0, 1.0, false); 100]].concat()).0[0];
    assert!((odds - 3_f64.ln()).abs() < 1e-3, "{odds}");
}
