//! Compiles and runs ELM, with a small library and terminology around it.

use base64::Engine;
use payerd_cql::{Bump, Demand, Evaluator, Libraries, Mode, Parameters, Plan, Request, Settings, Value};
use payerd_fhir::Resource;
use payerd_terminology::Terminology;
use serde_json::{Value as Json, json};

use crate::elm::parse;

/// The evaluation's offset is -05:00.
const OFFSET: i16 = -300;
const NOW: &str = "2025-06-15T02:30:00.000Z";

const DECLARATIONS: &str = "(_
    codeSystems=(_ def=[(_ name:LOINC id:'http://loinc.org')])
    valueSets=(_ def=[(_ name:Labs id:'http://example.org/labs') (_ name:Absent id:'http://example.org/absent')])
    codes=(_ def=[(_ name:A1c id:4548-4 display:A1c codeSystem=(_ name:LOINC))])
    concepts=(_ def=[(_ name:Sugar display:Sugar code=[(_ name:A1c)])])
    parameters=(_ def=[
        (_ name:Limit parameterTypeSpecifier=<Decimal> default=9.0)
        (_ name:Period parameterTypeSpecifier=<Interval <DateTime>>)]))";

/// One value for each subject, or the messages of what went wrong.
pub type Answers = Result<Vec<Result<String, String>>, String>;

#[derive(Default, Clone, Copy)]
pub struct Setup<'s> {
    pub optimise: bool,
    pub included: &'s [Json],
    pub parameters: &'s [&'s dyn Parameters],
}

/// A library whose definition `Test` is the expression.
pub fn library(expression: &str, statements: &str) -> Json {
    let mut library = parse(DECLARATIONS);
    library["identifier"] = json!({"id": "Main"});
    library["statements"] = json!({"def": parse(&format!("[(define Test {expression}) {statements}]"))});
    library
}

pub fn resources(json: &Json) -> Vec<Resource> {
    json.as_array().unwrap().iter().map(|it| Resource::parse(it.to_string()).unwrap()).collect()
}

/// The value of an expression that reads no data.
pub fn value(expression: &str) -> String {
    agreed(&library(expression, ""), &[], Setup::default())
}

/// What `Test` gives with the optimiser both on and off. Errors start with `error: ` or `refused: `.
pub fn agreed(library: &Json, data: &[Resource], setup: Setup<'_>) -> String {
    let [plain, optimised] = [false, true].map(|optimise| match run(library, &[data], Setup { optimise, ..setup }) {
        Ok(mut answers) => answers.remove(0).unwrap_or_else(|it| format!("error: {it}")),
        Err(faults) => format!("refused: {faults}"),
    });
    assert_eq!(plain, optimised, "the optimiser changes {}", library["statements"]["def"][0]);
    plain
}

pub fn run(library: &Json, subjects: &[&[Resource]], setup: Setup<'_>) -> Answers {
    let mut libraries = Libraries::default();
    let ids: Vec<_> = [library].into_iter().chain(setup.included).map(|it| libraries.add(resource(it))).collect();
    let mode = if setup.optimise { Mode::Optimised } else { Mode::AsWritten };
    let settings = Settings { offset: OFFSET, mode, parameters: setup.parameters, ..Settings::default() };
    let request = Request { library: ids[0], name: "Test", parameters: 0 };
    let plan = Plan::compile(&libraries, &terminology(), &settings, &[request])
        .map_err(|all| all.iter().map(|it| format!("{:?}: {it}", it.kind)).collect::<Vec<_>>().join("; "))?;
    let answer = |data: &&[Resource]| {
        let data: Vec<_> = data.iter().map(|it| (it.resource_type(), it.root())).collect();
        let (arena, mut demand) = (Bump::new(), Demand::default());
        let mut evaluator = Evaluator::new(&plan, &data, NOW.parse().unwrap(), &arena, &mut demand);
        evaluator.evaluate(0, Value::Null).map(show).map_err(|it| it.to_string())
    };
    Ok(subjects.iter().map(answer).collect())
}

fn resource(library: &Json) -> Resource {
    let data = base64::engine::general_purpose::STANDARD.encode(json!({"library": library}).to_string());
    let mut resource = json!({
        "resourceType": "Library",
        "name": library["identifier"]["id"].as_str().unwrap_or("Main"),
        "content": [{"contentType": "application/elm+json", "data": data}],
    });
    if let Some(version) = library["identifier"]["version"].as_str() {
        resource["version"] = version.into();
    }
    Resource::parse(resource.to_string()).unwrap()
}

fn terminology() -> Terminology {
    let codes = ["4548-4", "2345-7"].map(|code| json!({"system": "http://loinc.org", "code": code}));
    let labs = json!({"resourceType": "ValueSet", "url": "http://example.org/labs", "expansion": {"contains": codes}});
    let mut terminology = Terminology::default();
    terminology.add(Resource::parse(labs.to_string()).unwrap());
    terminology
}

/// Text that tells the types apart, close to the notation that the tests are written in.
fn show(value: Value<'_>) -> String {
    let spaced = |parts: Vec<String>| parts.join(" ");
    match value {
        Value::String(text) => format!("'{text}'"),
        Value::Long(number) => format!("{number}L"),
        Value::Uncertain(low, high) => format!("{low} to {high}"),
        Value::DateTime(moment) if moment.time().is_none() => format!("@{moment}T"),
        Value::Date(_) | Value::DateTime(_) => format!("@{value}"),
        Value::Time(time) => format!("@T{time}"),
        Value::Concept(_) => format!("Concept {value}"),
        Value::List(items) => format!("{{{}}}", spaced(items.iter().copied().map(show).collect())),
        Value::Tuple(it) => format!("({})", spaced(it.fields().map(|(k, v)| format!("{k}={}", show(v))).collect())),
        Value::Interval(it) => {
            let brackets = [["(", "["][usize::from(it.low_closed)], [")", "]"][usize::from(it.high_closed)]];
            brackets.join(&spaced(vec![show(it.low), show(it.high)]))
        }
        Value::Element(of, node) => {
            format!("{}/{}", of.name(), node.str("id").map_or(value.to_string(), str::to_owned))
        }
        _ => value.to_string(),
    }
}
