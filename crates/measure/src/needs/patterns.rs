//! Requirements as FHIR searches. A filter that no search parameter covers is left out, which only widens a search.

use payerd_cql::analysis::{Codes, Filter, Requirement, Test};
use payerd_fhir::{Canonical, DateTime, Precision, ResourceType, r4, resource_type};
use payerd_terminology::Terminology;
use url::form_urlencoded::byte_serialize;

/// How many codes one search lists, so that its URL stays short enough for any server.
const MOST_CODES: usize = 40;

/// Each as `Type?query`. With a terminology, value sets are spelled out.
pub(super) fn of_patient(requirement: &Requirement, terminology: Option<&Terminology>) -> Vec<String> {
    let of = requirement.of;
    let links = match r4::patient_compartment(of) {
        _ if of == resource_type!(Patient) => return vec!["Patient?_id={{context.patientId}}".to_owned()],
        _ if r4::search_parameters(of).any(|it| it.code == "patient") && r4::has_patient_links(of) => &["patient"],
        links => links,
    };
    let links: Vec<_> = links.iter().map(|it| format!("{it}=Patient/{{{{context.patientId}}}}")).collect();
    let queries = product(links, queries(requirement, terminology));
    queries.iter().map(|query| if query.is_empty() { of.to_string() } else { format!("{of}?{query}") }).collect()
}

/// Queries that between them find all that meets a requirement.
pub(super) fn queries(requirement: &Requirement, terminology: Option<&Terminology>) -> Vec<String> {
    let (of, filters) = (requirement.of, &requirement.filters);
    let codes = filters.first().and_then(|it| by_code(of, it, terminology));
    let status = filters.iter().skip(1).filter(|it| it.path == "status").find_map(|it| by_code(of, it, None));
    let dates = filters.iter().find_map(|it| by_date(of, it));
    [codes, status, dates].into_iter().flatten().fold(vec![String::new()], product)
}

fn by_code(of: ResourceType, filter: &Filter, terminology: Option<&Terminology>) -> Option<Vec<String>> {
    let (Test::Codes(codes), name) = (&filter.test, parameter(of, &filter.path, "token")?) else { return None };
    let token = |system: Option<&str>, code: &str| {
        let code = code.replace('\\', "\\\\").replace(',', "\\,").replace('|', "\\|").replace('$', "\\$");
        escaped(&system.map_or_else(|| code.clone(), |system| format!("{system}|{code}")))
    };
    let mut tokens: Vec<_> = match (codes, terminology) {
        (Codes::Listed(codes), _) => codes.iter().map(|it| token(it.system.as_deref(), &it.code)).collect(),
        (Codes::ValueSet { url, .. }, None) => return Some(vec![format!("{name}:in={}", escaped(url))]),
        (Codes::ValueSet { url, .. }, Some(terminology)) => {
            let set = terminology.value_set(&Canonical::parse(url)).ok()?;
            set.iter().map(|(system, code)| token(Some(system), code)).collect()
        }
    };
    tokens.sort_unstable();
    Some(tokens.chunks(MOST_CODES).map(|it| format!("{name}={}", it.join(","))).collect())
}

/// The bounds are a day wider than the filter's, since a server reads a date in a time zone of its own.
fn by_date(of: ResourceType, filter: &Filter) -> Option<Vec<String>> {
    let (Test::Dates { from, to, or_undated }, name) = (&filter.test, parameter(of, &filter.path, "date")?) else {
        return None;
    };
    let bound = |prefix: &str, moment: Option<DateTime>, days: i64| {
        Some(format!("{name}={prefix}{}", moment?.date().to_date_time().checked_add(days, Precision::Day)?))
    };
    let within = Vec::from_iter([bound("ge", *from, -1), bound("le", *to, 1)].into_iter().flatten()).join("&");
    Some([within].into_iter().chain(or_undated.then(|| format!("{name}:missing=true"))).collect())
}

/// The search parameter that reads this element and nothing else.
fn parameter(of: ResourceType, path: &str, kind: &str) -> Option<&'static str> {
    let wanted = format!("{of}.{path}");
    let element = |part: &'static str| {
        let part = part.trim().trim_start_matches('(');
        part.split_once(" as ").or(part.split_once(".as(")).map_or(part, |it| it.0)
    };
    let reads_it = |expression: &'static str| {
        let mut own =
            expression.split('|').map(element).filter(|it| it.split('.').next() == Some(of.name())).peekable();
        own.peek().is_some() && own.all(|it| it == wanted)
    };
    r4::search_parameters(of).find(|it| it.kind == kind && reads_it(it.expression)).map(|it| it.code)
}

fn product(left: Vec<String>, right: Vec<String>) -> Vec<String> {
    if left.is_empty() {
        return right;
    }
    let joined = |left: &str, right: &str| [left, right].join("&").trim_matches('&').to_owned();
    left.iter().flat_map(|left| right.iter().map(|right| joined(left, right))).collect()
}

fn escaped(value: &str) -> String {
    String::from_iter(byte_serialize(value.as_bytes())).replace("%3A", ":").replace("%2F", "/")
}
