//! Membership, scores, strata and composites, through `payerd measure run`.

mod measure_support;

use measure_support::*;
use payerd_tests::{Value, json};

fn stay(id: &str, tags: &str, length: i32, unit: &str) -> Value {
    let length = json!({"length": {"value": length, "system": "http://unitsofmeasure.org", "code": unit}});
    with(encounter(id, "p", tags), length)
}

fn ratio() -> Value {
    let populations = vec![
        population("initial-population", "Episodes"),
        population("denominator", "DEN Episodes"),
        population("denominator-exclusion", "DENEX Episodes"),
        population("numerator", "NUM Episodes"),
        population("numerator-exclusion", "NUMEX Episodes"),
        observation("below", "Length", "sum", "denominator"),
        observation("above", "Length", "sum", "numerator"),
    ];
    of_encounters(measure("m", "ratio", populations))
}

fn continuous(function: &str, method: &str) -> Value {
    let populations = vec![
        population("initial-population", "Episodes"),
        population("measure-population", "DEN Episodes"),
        population("measure-population-exclusion", "DENEX Episodes"),
        observation("o", function, method, "measure-population"),
    ];
    of_encounters(measure("m", "continuous-variable", populations))
}

fn individual(measure: Value, resources: &[Value]) -> Value {
    reports(&run(&[measure], resources, &["--report", "individual"])).remove(0)
}

#[test]
fn a_proportion_nests_its_populations_for_every_combination_of_criteria() {
    let tags = ["ip", "den", "denex", "denexcep", "num", "numex"];
    let meets = |bits: usize| std::array::from_fn::<_, 6, _>(|at| bits >> at & 1 == 1);
    let tagged = |bits| tags.iter().zip(meets(bits)).filter(|it| it.1).map(|it| *it.0).collect::<Vec<_>>().join(" ");
    let patients: Vec<_> = (0..64).map(|bits| bundle(&[patient(&bits.to_string(), &tagged(bits))])).collect();
    let each = reports(&run(&[tagged_proportion()], &patients, &["--report", "individual"]));
    assert_eq!(each.len(), 64);
    for (bits, report) in each.iter().enumerate() {
        let [ip, den, denex, denexcep, num, numex] = meets(bits);
        let (den, denex) = (ip && den, ip && den && denex);
        let num = den && !denex && num;
        let expected = [ip, den, denex, den && !denex && !num && denexcep, num, num && numex];
        assert_eq!(counts(&report["group"][0]), expected.map(u64::from), "{}", tagged(bits));
    }
    let group = summary(tagged_proportion(), &patients);
    assert_eq!((counts(&group), score(&group)), (vec![32, 16, 8, 2, 4, 2], Some(0.333333333333)));
}

#[test]
fn null_is_false_and_nothing_to_divide_by_is_no_score() {
    assert_eq!(counts(&summary(proportion("m", "Unknown"), &[patient("p", "")])), [1, 1, 0]);
    assert_eq!(score(&summary(tagged_proportion(), &[patient("p", "ip den denex num")])), None);
}

#[test]
fn one_function_observes_both_sides_of_a_ratio() {
    let stays = [patient("p", ""), stay("a", "den", 2, "d"), stay("b", "den", 2, "d"), stay("c", "den num", 6, "d")];
    let report = individual(ratio(), &stays);
    assert_eq!((observed(&report, "below"), observed(&report, "above")), (vec![2.0, 2.0, 6.0], vec![6.0]));
    assert_eq!((counts(&report["group"][0]), score(&report["group"][0])), (vec![3, 3, 0, 1, 0, 3, 1], Some(0.6)));
}

#[test]
fn a_ratio_observes_nobody_who_is_excluded_or_only_in_the_initial_population() {
    let stays = [patient("p", ""), stay("a", "", 2, "d"), stay("b", "den denex num numex", 3, "d")];
    let report = individual(ratio(), &stays);
    assert_eq!(counts(&report["group"][0]), [2, 1, 1, 1, 1, 0, 0]);
    assert!(observed(&report, "below").is_empty() && observed(&report, "above").is_empty());
}

#[test]
fn a_ratio_numerator_does_not_depend_on_its_denominator() {
    let mut measure = measure(
        "m",
        "ratio",
        vec![
            with(population("initial-population", "DEN"), json!({"id": "first"})),
            with(population("initial-population", "IP"), json!({"id": "second"})),
            with(population("denominator", "Yes"), json!({"extension": [extension("criteriaReference", "first")]})),
            with(population("numerator", "NUM"), json!({"extension": [extension("criteriaReference", "second")]})),
        ],
    );
    measure["group"][0]["extension"] = json!([extension("scoringUnit", "%"), extension("scoringPrecision", "2")]);
    let patients = [patient("a", "den num"), patient("b", "den"), patient("c", "ip num")];
    let output = run(&[measure], &patients, &[]);
    assert_eq!(counts(&reports(&output)[0]["group"][0]), [2, 1, 2, 1]);
    assert!(output.stdout.contains(r#""measureScore":{"value":50.00,"unit":"%""#), "{output:?}");
}

#[test]
fn observations_keep_zeros_and_repeats_and_skip_nulls() {
    let mut stays = vec![patient("p", ""), encounter("unmeasured", "p", "den"), stay("out", "den denex", 99, "d")];
    stays.extend([0, 1, 1, 4, 9, 9].iter().enumerate().map(|(at, it)| stay(&format!("s{at}"), "den", *it, "d")));
    assert_eq!(observed(&individual(continuous("Length", "sum"), &stays), "o"), [0.0, 1.0, 1.0, 4.0, 9.0, 9.0]);
    let methods =
        [("sum", 24.0), ("average", 4.0), ("median", 2.5), ("minimum", 0.0), ("maximum", 9.0), ("count", 6.0)];
    let measures = methods.map(|(it, _)| with(continuous("Length", it), json!({"id": it, "url": format!("urn:{it}")})));
    for (report, (method, expected)) in reports(&run(&measures, &stays, &[])).iter().zip(methods) {
        assert_eq!(
            (counts(&report["group"][0]), score(&report["group"][0])),
            (vec![8, 8, 1, 6], Some(expected)),
            "{method}"
        );
    }
}

#[test]
fn observed_units_are_converted_or_the_report_says_why_not() {
    let group = summary(
        continuous("Duration", "sum"),
        &[patient("p", ""), stay("a", "den", 1, "d"), stay("b", "den", 12, "h")],
    );
    assert_eq!((score(&group), &group["measureScore"]["code"]), (Some(1.5), &json!("d")));
    let output = run(
        &[continuous("Duration", "sum")],
        &[patient("p", ""), stay("a", "den", 1, "d"), stay("b", "den", 1, "kg")],
        &[],
    );
    assert_eq!((output.status, &reports(&output)[0]["status"]), (Some(1), &json!("error")));
    assert!(output.stdout.contains("observations in kg and in d cannot be aggregated"), "{output:?}");
}

#[test]
fn a_patient_is_observed_by_a_function_of_no_operands() {
    let populations = vec![
        population("initial-population", "Yes"),
        population("measure-population", "Yes"),
        observation("o", "Visits", "average", "measure-population"),
    ];
    let resources = [patient("a", ""), patient("b", ""), encounter("e", "a", "")];
    assert_eq!(score(&summary(measure("m", "continuous-variable", populations), &resources)), Some(0.5));
}

fn stratified(mut measure: Value, stratifier: Value, resources: &[Value]) -> Vec<Value> {
    measure["group"][0]["stratifier"] = json!([with(stratifier, json!({"id": "s"}))]);
    list(&summary(measure, resources)["stratifier"][0]["stratum"]).to_vec()
}

#[test]
fn a_criteria_stratifier_is_intersected_with_each_population_that_it_applies_to() {
    let patients = [patient("a", "stratum"), patient("b", "stratum num"), patient("c", "num")];
    let all = stratified(proportion("m", "NUM"), json!({"criteria": criteria("Stratum")}), &patients);
    assert_eq!((all.len(), counts(&all[0]), score(&all[0])), (1, vec![2, 2, 1], Some(0.5)));

    let applies =
        json!({"url": format!("{CQFM}appliesTo"), "valueCodeableConcept": concept("measure-population", "numerator")});
    let narrow = json!({"extension": [applies], "criteria": criteria("Stratum")});
    let only_in_denominator = stratified(proportion("m", "NUM"), narrow, &patients[..1]);
    assert_eq!(counts(&only_in_denominator[0]), [0]);
    assert_eq!(only_in_denominator[0]["population"][0]["id"], "numerator");
}

#[test]
fn values_paths_and_components_make_strata() {
    let person = |id, tags, gender: &str| with(patient(id, tags), json!({"gender": gender}));
    let patients = [person("a", "num stratum", "female"), person("b", "", "female"), person("c", "num", "male")];
    for by in [criteria("Gender"), json!({"language": "text/fhirpath", "expression": "Patient.gender"})] {
        let strata = stratified(proportion("m", "NUM"), json!({"criteria": by}), &patients);
        let found: Vec<_> = strata.iter().map(|it| (it["value"]["text"].as_str().unwrap(), score(it))).collect();
        assert_eq!(found, [("female", Some(0.5)), ("male", Some(1.0))]);
    }
    let components = json!({"component": [{"id": "sex", "criteria": criteria("Gender")}, {"id": "in", "criteria": criteria("Stratum")}]});
    let strata = stratified(proportion("m", "NUM"), components, &patients);
    let names =
        |it: &Value| [0, 1].map(|at| it["component"][at]["value"]["text"].as_str().unwrap().to_owned()).join(" ");
    assert_eq!(Vec::from_iter(strata.iter().map(names)), ["female false", "female true", "male false"]);
}

#[test]
fn episodes_are_stratified_by_a_list_or_by_a_function() {
    let planned = with(encounter("b", "p", ""), json!({"status": "planned"}));
    let resources = [patient("p", ""), encounter("a", "p", "stratum"), planned, encounter("c", "p", "")];
    let by = |it| stratified(of_encounters(cohort("Episodes")), json!({"criteria": criteria(it)}), &resources);
    assert_eq!(Vec::from_iter(by("Stratum Episodes").iter().map(counts)), [[1]]);
    assert_eq!(Vec::from_iter(by("Status").iter().map(counts)), [[2], [1]]);
}

#[test]
fn supplemental_data_is_reported_and_changes_no_count() {
    let elements = ["Gender", "Episodes", "Only Encounter"]
        .map(|it| json!({"id": it.replace(' ', "-"), "criteria": criteria(it)}));
    let measure = with(proportion("m", "NUM"), json!({"supplementalData": elements}));
    let resources =
        [with(patient("p", "num"), json!({"gender": "male"})), encounter("a", "p", ""), encounter("b", "p", "")];
    let report = individual(measure, &resources);
    assert_eq!((counts(&report["group"][0]), &report["status"]), (vec![1, 1, 1], &json!("complete")));
    let references: Vec<_> = list(&report["extension"]).iter().map(|it| &it["valueReference"]["reference"]).collect();
    assert_eq!(references, ["#o1", "Encounter/a", "Encounter/b", "#messages"]);
    assert_eq!(report["contained"][0]["valueString"], "male");
}

#[test]
fn a_union_with_an_empty_retrieve_is_a_list_and_filters_commute_with_it() {
    let own = |of, id| with(resource(of, id, ""), json!({"subject": {"reference": "Patient/p"}}));
    assert_eq!(counts(&summary(cohort("Union Is One"), &[patient("p", ""), own("Procedure", "a")])), [1]);
    let both = [
        patient("p", ""),
        own("Procedure", "a"),
        own("Procedure", "other"),
        own("Observation", "b"),
        own("Observation", "other"),
    ];
    assert_eq!(counts(&summary(cohort("Where Commutes With Union"), &both)), [1]);
}

#[test]
fn the_period_takes_in_its_whole_last_day_whatever_the_host_s_zone() {
    let folder = content(&[cohort("Has Encounter In Period")]);
    let starts = ["2026-01-31T15:00:00Z", "2026-01-31T23:59:59", "2026-01-01T00:00:00Z", "2026-02-01T03:00:00Z"];
    let bundles = starts.map(|it| bundle(&[patient(&it.replace(':', ""), ""), visit("e", "x", it)]));
    folder.write("patients/all.ndjson", lines(&bundles));
    let result = |flags: &[&str], zone| {
        let flags = [&["--period-start", "2026-01", "--period-end", "2026-01-31"], flags].concat();
        let report = reports(&run_in(&folder, &flags, &[("TZ", zone)])).remove(0);
        (counts(&report["group"][0]), report["period"].clone())
    };
    for zone in ["America/Denver", "Pacific/Auckland"] {
        let period = json!({"start": "2026-01-01T00:00:00.000Z", "end": "2026-01-31T23:59:59.999Z"});
        assert_eq!(result(&[], zone), (vec![3], period));
    }
    let period = json!({"start": "2026-01-01T00:00:00.000-07:00", "end": "2026-01-31T23:59:59.999-07:00"});
    assert_eq!(result(&["--timezone", "America/Denver"], "UTC"), (vec![3], period));
}

#[test]
fn a_subject_need_not_be_a_patient() {
    let mut measure = proportion("m", "Has Visits");
    measure["group"][0]["population"][0] = population("initial-population", "Is Active");
    measure["group"][0]["population"][1] = population("denominator", "Is Active");
    measure["subjectCodeableConcept"] =
        json!({"coding": [{"system": "http://hl7.org/fhir/resource-types", "code": "Location"}]});
    let place = |id, status: &str| with(resource("Location", id, ""), json!({"status": status}));
    let at_first = with(encounter("e", "p", ""), json!({"location": [{"location": {"reference": "Location/a"}}]}));
    let resources = [
        bundle(&[patient("p", ""), at_first, place("a", "active")]),
        place("a", "active"),
        place("b", "active"),
        place("c", "inactive"),
    ];
    assert_eq!(counts(&summary(measure.clone(), &resources)), [2, 2, 1]);
    let each = reports(&run(&[measure], &resources, &["--report", "individual"]));
    let first = each.iter().find(|it| it["subject"]["reference"] == "Location/a").unwrap();
    assert_eq!((each.len(), counts(&first["group"][0])), (3, vec![1, 1, 1]));
}

fn component(at: usize) -> Value {
    let mut measure = proportion(&format!("c{at}"), &format!("Met {at}"));
    measure["group"][0]["population"][1] = population("denominator", &format!("Eligible {at}"));
    measure
}

fn composite(method: &str, components: &[Value], weights: &[&str], subjects: &[&str]) -> Value {
    let part = |(at, it): (usize, &Value)| {
        let weight = weights.get(at).map_or(json!({}), |it| json!({"extension": [extension("weight", it)]}));
        with(json!({"type": "composed-of", "resource": it["url"]}), weight)
    };
    let parts: Vec<_> = components.iter().enumerate().map(part).collect();
    let mut whole = with(
        measure("m", "composite", vec![]),
        json!({"compositeScoring": concept("composite-measure-scoring", method), "relatedArtifact": parts}),
    );
    whole.as_object_mut().unwrap().remove("group");
    let named = |(at, digits): (usize, &&str)| with(patient(&at.to_string(), ""), json!({"name": [{"text": digits}]}));
    let output = run(
        &[&[whole], components].concat(),
        &Vec::from_iter(subjects.iter().enumerate().map(named)),
        &["--measure", "m"],
    );
    assert_eq!(output.status, Some(0), "{output:?}");
    reports(&output)[0]["group"][0].clone()
}

#[test]
fn composites_give_the_scores_of_the_quality_measure_guide() {
    let subjects = [
        "111001-001",
        "111111-111",
        "111110-101",
        "1-----1101",
        "0011111100",
        "1111---001",
        "1-----1111",
        "0101010111",
        "101-----11",
        "1111001111",
    ];
    let components: Vec<_> = (0..10).map(component).collect();
    let scored = |method| composite(method, &components, &[], &subjects);
    assert!((score(&scored("linear")).unwrap() - 0.765).abs() < 0.0005);
    let opportunity = scored("opportunity");
    assert_eq!((counts(&opportunity)[1], counts(&opportunity)[4]), (79, 59));
    assert!((score(&opportunity).unwrap() - 59.0 / 79.0).abs() < 1e-9);
    assert_eq!(score(&scored("all-or-nothing")), Some(0.2));
}

#[test]
fn a_weighted_composite_flips_an_inverse_component() {
    let inverse =
        with(component(2), json!({"improvementNotation": concept("measure-improvement-notation", "decrease")}));
    let components = [component(0), component(1), inverse];
    assert_eq!(score(&composite("weighted", &components, &[], &["110", "110", "110", "110", "001"])), Some(0.8));
    assert_eq!(score(&composite("weighted", &components, &["2", "1", "1"], &["101"])), Some(0.5));
    assert_eq!(score(&composite("all-or-nothing", &components, &[], &["110", "111"])), Some(0.5));
}
