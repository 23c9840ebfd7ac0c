//! A library's ELM is compiled in each mode, and what compiles is run for a subject with no data.

#![no_main]

use base64::Engine;
use fastrand::Rng;
use payerd_cql::{Bump, Demand, Evaluator, Libraries, Mode, Plan, Request, Settings, Value};
use payerd_fhir::{DateTime, Document, Json, Resource, object};
use payerd_terminology::Terminology;

libfuzzer_sys::fuzz_target!(|elm: &[u8]| {
    let data = base64::engine::general_purpose::STANDARD.encode(elm);
    let content = object! { "contentType": "application/elm+json", "data": data };
    let resource = object! { "resourceType": "Library", "name": "Main", "content": [content] };
    let mut libraries = Libraries::default();
    let library = libraries.add(Resource::from_json(&resource).expect("a resource"));
    let _ = (libraries.parameters(library), libraries.code_systems(library), libraries.missing_includes(library));
    let Ok(names) = libraries.definition_names(library) else { return };
    let mut terminology = Terminology::default();
    for it in libraries.declared_value_sets(library).unwrap_or_default() {
        let expansion = object! { "contains": [object! { "system": "http://loinc.org", "code": "1" }] };
        let set = object! { "resourceType": "ValueSet", "url": it.url, "version": it.version, "expansion": expansion };
        terminology.add(Resource::from_json(&set).expect("a resource"));
    }
    // The seeds have the definition under test last.
    let requests = Vec::from_iter(names.last().map(|name| Request { library, name, parameters: 0 }));
    for mode in [Mode::Optimised, Mode::Traced] {
        let settings = Settings { mode, ..Settings::default() };
        let Ok(plan) = Plan::compile(&libraries, &terminology, &settings, &requests) else { return };
        let (arena, mut demand) = (Bump::new(), Demand::default());
        let now = DateTime::read("2025-06-15T02:30:00.000Z").expect("a time");
        let mut evaluator = Evaluator::new(&plan, &[], now, &arena, &mut demand);
        (0..requests.len()).for_each(|it| drop(evaluator.evaluate(it, Value::Null)));
    }
});

// Changing bytes nearly always breaks the JSON, so most changes are made to its tree.
libfuzzer_sys::fuzz_mutator!(|bytes: &mut [u8], size: usize, most: usize, seed: u32| {
    let mut random = Rng::with_seed(seed.into());
    let document = Document::parse(String::from_utf8_lossy(&bytes[..size])).ok().filter(|_| random.u8(..20) > 0);
    let Some(mut tree) = document.map(|it| it.root().to_json()) else {
        return libfuzzer_sys::fuzzer_mutate(bytes, size, most);
    };
    mutate(&mut tree, &mut random);
    let text = tree.to_string();
    if text.len() > most {
        return size;
    }
    bytes[..text.len()].copy_from_slice(text.as_bytes());
    text.len()
});

const MEMBERS: &str = "source element startIndex endIndex separator stringToSplit separatorPattern pattern string \
    stringToSub length year month day hour timezoneOffset low high code codes condition then else";
const TYPES: [&str; 8] = ["Boolean", "Integer", "Long", "Decimal", "String", "Date", "DateTime", "Time"];
const TEXTS: [&str; 12] =
    ["0", "-1", "1", "2147483647", "0.00000001", "9999999999999999999999999999", "a", "day", "g", "Cel", "9999", "12"];

fn mutate(tree: &mut Json, random: &mut Rng) {
    let is_node = |it: &Json| it.get("type").is_some();
    let mut node = |random: &mut Rng| match random.u8(..4) {
        0 => pick(tree, random, &is_node).cloned().unwrap_or_default(),
        1 => object! { "type": "Quantity", "value": Json::Number("1".into()), "unit": random.choice(TEXTS) },
        _ => {
            let of = format!("{{urn:hl7-org:elm-types:r1}}{}", TYPES[random.usize(..TYPES.len())]);
            object! { "type": "Literal", "valueType": of, "value": random.choice(TEXTS) }
        }
    };
    let (one, other) = (node(random), node(random));
    let name = random.choice(Vec::from_iter(payerd_cql::supported_nodes()));
    let kind = random.u8(..8);
    let place = pick(tree, random, &|it| match kind {
        0 => true,
        1 | 2 => matches!(it, Json::String(_) | Json::Number(_)),
        _ => is_node(it),
    });
    let Some(place) = place else { return };
    *place = match (kind, std::mem::take(place)) {
        (0, old) => random.choice([Json::Null, Json::from([old.clone(), old]), object! {}, 1.into()]).into(),
        (1 | 2, Json::String(text)) => Json::String(altered(&text)),
        (1 | 2, _) => random.i64(..).checked_shr(random.u32(..64)).into(),
        (3, _) => one,
        (4, old) => old.with("type", name),
        (5, old) => object! { "type": name, "operand": old },
        (6, old) => {
            let precision = random.choice([None, None, Some("Year"), Some("Week"), Some("Millisecond")]).flatten();
            object! { "type": name, "operand": [old, one], "precision": precision }
        }
        (_, old) => {
            let members = Vec::from_iter(MEMBERS.split_whitespace().filter(|_| random.bool()));
            let small = [old, one, other].map(|it| if it.to_string().len() > 300 { Json::Null } else { it });
            members
                .into_iter()
                .fold(object! { "type": name }, |node, it| node.with(it, small[random.usize(..3)].clone()))
        }
    };
}

fn altered(text: &str) -> String {
    let mut bytes = [text.as_bytes(), &[0; 16]].concat();
    let size = libfuzzer_sys::fuzzer_mutate(&mut bytes, text.len(), text.len() + 16);
    String::from_utf8_lossy(&bytes[..size]).into_owned()
}

/// Any one of the values that fit.
fn pick<'a>(tree: &'a mut Json, random: &mut Rng, fits: &dyn Fn(&Json) -> bool) -> Option<&'a mut Json> {
    let mut left = usize::MAX;
    nth(tree, &mut left, fits);
    nth(tree, &mut random.choice(0..usize::MAX - left)?, fits)
}

fn nth<'a>(tree: &'a mut Json, left: &mut usize, fits: &dyn Fn(&Json) -> bool) -> Option<&'a mut Json> {
    if fits(tree) {
        let Some(fewer) = left.checked_sub(1) else { return Some(tree) };
        *left = fewer;
    }
    match tree {
        Json::Array(items) => items.iter_mut().find_map(|it| nth(it, left, fits)),
        Json::Object(members) => members.iter_mut().find_map(|it| nth(&mut it.1, left, fits)),
        _ => None,
    }
}
