//! What later FHIR has as elements of Measure, R4 carries in extensions. Each goes by three URLs: the US guide's
//! (`cqfm-name`), the universal guide's (`cqm-name`) and the cross-version one (`extension-Measure.….name`).

use payerd_fhir::{Coding, Kind, Node};

/// The values of the extensions of this name.
pub(crate) fn extensions<'a>(element: Node<'a>, name: &str) -> impl Iterator<Item = Node<'a>> {
    named(element, name).filter_map(|it| Some(it.choice("value")?.1))
}

/// The extensions themselves.
pub(crate) fn named<'a>(element: Node<'a>, name: &str) -> impl Iterator<Item = Node<'a>> {
    let all = element.list("extension").chain(element.list("modifierExtension"));
    all.filter(move |it| it.str("url").and_then(short_name) == Some(name))
}

pub(crate) fn coded_extension<'a>(element: Node<'a>, name: &str) -> Option<&'a str> {
    extensions(element, name).find_map(code)
}

/// The code of a CodeableConcept or a Coding, or a primitive's text.
pub(crate) fn code(value: Node<'_>) -> Option<&str> {
    match value.kind() {
        Kind::Object => {
            Coding::all(value).next().or_else(|| Coding::read(value)).map(|it| it.code).or_else(|| value.str("text"))
        }
        _ => Some(value.text()),
    }
}

fn short_name(url: &str) -> Option<&str> {
    let (_, last) = url.strip_prefix("http://hl7.org/fhir/")?.rsplit_once('/')?;
    let name = match last.split_once('-')? {
        ("cqfm" | "cqm" | "cqf" | "artifact" | "crmi", name) => name,
        ("extension", path) if path.starts_with("Measure.") => path.rsplit('.').next()?.trim_end_matches("[x]"),
        _ => return None,
    };
    Some(match name {
        "basis" => "populationBasis",
        "inputPopulationId" => "criteriaReference",
        name => name,
    })
}
