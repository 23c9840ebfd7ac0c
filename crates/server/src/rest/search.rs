//! From search parameters to the store's criteria: <https://hl7.org/fhir/R4/search.html>.
//!
//! Whatever is not understood is refused, because an ignored filter would hand out other members' data.

use payerd_fhir::{Fault, Reference, ResourceType, resource_type};
use payerd_store::{Criterion, Token, indexed_parameters};

use super::paging::Filter;

pub fn criteria(of: ResourceType, filters: &[Filter<'_>]) -> Result<Vec<Criterion>, Fault> {
    if filters.len() > MAX_PARAMETERS
        || filters.iter().map(|(_, it)| split(it, ',').count()).sum::<usize>() > MAX_VALUES
    {
        return Err(Fault::invalid(format!("a search may have {MAX_PARAMETERS} parameters and {MAX_VALUES} values")));
    }
    filters.iter().map(|&(name, value)| criterion(of, name, value)).collect()
}

const MAX_PARAMETERS: usize = 50;
const MAX_VALUES: usize = 2_000;

fn criterion(of: ResourceType, name: &str, value: &str) -> Result<Criterion, Fault> {
    let code = if name == "patient:Patient" { "patient" } else { name };
    let Some(parameter) = indexed_parameters(of).find(|it| it.code == code) else {
        let known = indexed_parameters(of).map(|it| it.code).collect::<Vec<_>>().join(", ");
        return Err(Fault::invalid(format!("the search parameter \"{name:.64}\" is not supported; {of} has {known}")));
    };
    if split(value, ',').any(str::is_empty) {
        return Err(Fault::invalid(format!("the search parameter {name} has an empty value")));
    }
    let values = split(value, ',');
    Ok(match (code, parameter.kind) {
        ("_id", _) => Criterion::Id(values.map(unescape).collect()),
        ("patient", _) => Criterion::Patient(values.map(patient_id).collect::<Result<_, _>>()?),
        (_, "uri") => Criterion::Uri { parameter: parameter.code, values: values.map(unescape).collect() },
        _ => Criterion::Token { parameter: parameter.code, values: values.map(token).collect::<Result<_, _>>()? },
    })
}

fn patient_id(value: &str) -> Result<String, Fault> {
    match Reference::parse(&unescape(value)) {
        Reference::Literal { resource_type, id, .. } if resource_type == resource_type!(Patient) => Ok(id.to_owned()),
        Reference::Opaque(id) if !id.contains(['/', ':']) => Ok(id.to_owned()),
        _ => Err(Fault::invalid(format!("patient needs an id or Patient/id, not \"{value:.80}\""))),
    }
}

fn token(value: &str) -> Result<Token, Fault> {
    match split(value, '|').collect::<Vec<_>>()[..] {
        [code] => Ok(Token { system: None, code: Some(unescape(code)) }),
        [system, ""] if !system.is_empty() => Ok(Token { system: Some(unescape(system)), code: None }),
        [system, code] if !code.is_empty() => Ok(Token { system: Some(unescape(system)), code: Some(unescape(code)) }),
        _ => Err(Fault::invalid(format!("\"{value:.80}\" is not value, system|value, system| or |value"))),
    }
}

/// Splits where no backslash comes before the separator. The parts keep their escapes.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_escaped = false;
    text.split(move |it: char| {
        let was_escaped = is_escaped;
        is_escaped = !was_escaped && it == '\\';
        !was_escaped && it == separator
    })
}

fn unescape(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        let escaped = characters.next_if(|it| character == '\\' && matches!(it, '\\' | ',' | '|' | '$'));
        plain.push(escaped.unwrap_or(character));
    }
    plain
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn escaped_tokens_read_back(pairs in prop::collection::vec(("[aé,|$\\\\]{0,4}", "[aé,|$\\\\]{1,4}"), 1..4)) {
            let escape = |text: &str| ["\\", ",", "|", "$"].iter().fold(text.to_owned(), |text, it| text.replace(it, &format!("\\{it}")));
            let query: Vec<String> = pairs.iter().map(|(system, code)| format!("{}|{}", escape(system), escape(code))).collect();
            let Ok(Criterion::Token { values, .. }) = criterion(resource_type!(Patient), "identifier", &query.join(",")) else {
                panic!("{query:?} was refused");
            };
            let read: Vec<_> = values.into_iter().map(|it| (it.system.unwrap(), it.code.unwrap())).collect();
            prop_assert_eq!(read, pairs);
        }
    }
}
