use payerd_fhir::Document;
use payerd_fhirpath::{Expression, Typed};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PATIENT: &str = r##"{"resourceType":"Patient","id":"p","contained":[{"resourceType":"Organization","id":"o","name":"Clinic"}],
    "extension":[{"url":"weight","valueQuantity":{"value":70.50,"code":"kg"}}],"gender":"female","deceasedBoolean":false,
    "_birthDate":{"extension":[{"url":"why","valueCode":"masked"}]},"managingOrganization":{"reference":"#o"},
    "name":[{"use":"official","family":"Ruiz","given":["Ana",null,"Inés"],"_given":[null,{"id":"g"},null]},{"given":["Ana"]}]}"##;

fn run(text: &str) -> String {
    let document = Document::parse(PATIENT).unwrap();
    let patient = Typed::resource(document.root()).unwrap();
    let result = Expression::compile(text)
        .and_then(|it| Ok(it.evaluate(patient, &patient)?.iter().map(ToString::to_string).collect::<Vec<_>>()));
    result.map_or_else(|error| format!("error: {error}"), |values| values.join(","))
}

#[test]
fn evaluates() {
    for (text, expected) in [
        ("Patient.name.where(use = 'official').given", "Ana,,Inés"),
        ("name.given.id | Observation.id", "g"),
        ("name.given.where(hasValue()).distinct().join('+')", "Ana+Inés"),
        ("name[0].given.last().substring(2, 1).upper()", "É"),
        ("birthDate.exists() and birthDate.hasValue().not()", "true"),
        ("birthDate < @2000", ""),
        ("birthDate.extension('why').value", "masked"),
        ("deceased.not() and deceased is boolean and (deceased as dateTime).empty()", "true"),
        ("gender.is(string) and gender.ofType(string).empty()", "true"),
        ("extension.value > 70000 'g' and extension.value ~ 155 '[lb_av]'", "true"),
        ("extension.value.value.toString()", "70.50"),
        ("1 'kg' < 2 's'", ""),
        ("37 'Cel' = 98.6 '[degF]' and 1 '[mi_i]' > 1.6 'km' and 120 'mm[Hg]' < 16 'kPa'", "true"),
        ("1 year = 12 months and 60 '/min' = 1 '/s'", "true"),
        ("managingOrganization.resolve().name", "Clinic"),
        ("({} or true).combine({} and false).combine({} implies false).combine(false implies {})", "true,false,true"),
        ("-7 div 2 + 7 mod 2 * 1.5", "-1.5"),
        ("2147483647 + 1 | 1 / 0", ""),
        ("@2024-01-31 + 1 month", "2024-02-29"),
        ("@2024-01-01T23:00:00-05:00 > @2024-01-02T01:00:00Z", "true"),
        ("@2024-01 = @2024-01-15", ""),
        ("(3 | 1 | 2).sort(-$this).aggregate($total * 10 + $this, 0)", "321"),
        ("'abcdefghijka'.toChars().isDistinct()", "false"),
        ("'<div><p>Hi</p></div>'.htmlChecks() | '<div><p onclick=\"x\">Hi</p></div>'.htmlChecks()", "true,false"),
        ("('<div> </div>' | '<div><script>x</script></div>' | '<div><b>x</div>').exists(htmlChecks())", "false"),
    ] {
        assert_eq!(run(text), expected, "{text}");
    }
}

#[test]
fn names_what_it_cannot_do() {
    for (text, expected) in [
        ("name.givn", "R4 has no element \"givn\", at character 6"),
        ("name.where(", "a value was expected, at character 12"),
        ("name.frob()", "the function frob() with 0 arguments is not supported"),
        ("name.given.length()", "one value was expected, but there are 4"),
        ("gender < 1", "String and Integer have no order"),
        ("extension.valueQuantity", "write valueQuantity as value.ofType(Quantity)"),
        ("1 'Cel' < 40 'degrees'", "converting 'Cel' to 'degrees' is not supported"),
        ("gender.memberOf('x')", "memberOf() without terminology is not supported"),
        ("'a'.repeat($this + $this)", "repeat() gave more than 100000 values"),
    ] {
        assert_eq!(run(text), format!("error: {expected}"));
    }
}

#[test]
fn nesting_is_limited() {
    let nested = |depth: usize| format!("{}1{}", "select(".repeat(depth), ")".repeat(depth));
    assert_eq!(run(&nested(99)), "1");
    for text in [nested(5000), "-".repeat(5000), format!("1{}", "+1".repeat(5000)), format!("id{}", ".id".repeat(5000))]
    {
        assert!(run(&text).contains("nests more than 100 deep"));
    }
}

#[test]
fn runaway_work_is_an_error_and_a_first_value_costs_one_read() {
    let given = vec![r#""a""#; 2500].join(",");
    let document = Document::parse(format!(r#"{{"resourceType":"Patient","name":[{{"given":[{given}]}}]}}"#)).unwrap();
    let patient = Typed::resource(document.root()).unwrap();
    let test = |text: &str| Expression::compile(text).unwrap().test(patient, &patient).map_err(|it| it.to_string());
    assert_eq!(test("name.given.all($this = %resource.name.given.first())"), Ok(Some(true)));
    assert!(test("name.given.all($this = %resource.name.given.last())").unwrap_err().contains("more than the limit"));
}

#[test]
fn values_that_multiply_are_stopped() {
    let (many, long) = (format!("'{}'.toChars()", "x".repeat(60)), format!("'{}'", "x".repeat(20_000)));
    for text in [
        format!("{many}.aggregate($total + $total, 'a')"),
        format!("{many}.aggregate($total * $total, 1 'm')"),
        format!("{many}.aggregate($total.combine($total), 1)"),
        format!("{long}.replace('', {long})"),
        format!("{long}.replaceMatches('x', {long})"),
        format!("{long}.replaceMatches('.+', '{}')", "$0".repeat(10_000)),
        format!("{long}.toChars().join({long})"),
        format!("{long}.select($this + $this).toChars().select(%resource).select({long}.upper())"),
        "1 'g'.repeat($this + 1 'g')".to_owned(),
    ] {
        assert_eq!(run(&text), "error: it reads or makes more than the limit of 5000000 values", "{text:.80}");
    }
}

#[test]
fn many_dates_are_told_apart_by_their_instant() {
    let days = "@2000-01-01T12:00Z.repeat(iif($this < @2010-01-01T12:00Z, $this + 1 day))";
    assert_eq!(run(&format!("({days} | @2005-06-07T07:00-05:00 | @2005-06-07).count()")), "3654");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_is_answered_or_refused_within_it(text in "(name|given|[-+*/&|<=~.,()'`@%\\\\é ]|[0-9]{1,12}|T| days|where\\(| is ){0,12}") {
        if let Some((_, position)) = run(&text).split_once(", at character ") {
            prop_assert!(position.parse::<usize>().unwrap() <= text.chars().count() + 1);
        }
    }

    #[test]
    fn integers_follow_checked_arithmetic(a in -99_999..99_999_i32, b in -99_999..99_999_i32) {
        for (operator, expected) in [("-", a.checked_sub(b)), ("*", a.checked_mul(b)), ("div", a.checked_div(b)), ("mod", a.checked_rem(b))] {
            prop_assert_eq!(run(&format!("{a} {operator} {b}")), expected.map(|it| it.to_string()).unwrap_or_default());
        }
    }
}
