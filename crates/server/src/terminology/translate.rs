//! `ConceptMap/$translate`.

use payerd_fhir::{Canonical, Fault, Json, Node, build, object};
use payerd_terminology::{canonical_system, translate};

use super::Call;

pub(super) fn run(call: &Call) -> Result<Json, Fault> {
    let parameters = &call.parameters;
    let maps = ["url", "conceptMap", "conceptMapVersion", "source", "target", "targetsystem", "reverse"];
    parameters.refuse_others(&[&maps[..], &["code", "system", "coding", "codeableConcept"]].concat())?;
    let (is_reverse, target_system) = (parameters.parsed("reverse")? == Some(true), parameters.text("targetsystem")?);
    let (maps, mut matches, mut has_match) = (maps_to_use(call, is_reverse)?, Vec::new(), false);
    for given in call.codes()? {
        let system = given.system.ok_or_else(|| Fault::invalid("name the code's system"))?;
        for &map in &maps {
            for found in translate(map, system, given.code, is_reverse) {
                if target_system.is_none_or(|it| Some(canonical_system(it)) == found.system.map(canonical_system)) {
                    has_match |= found.is_match();
                    let concept = found
                        .code
                        .map(|code| object! { "system": found.system, "code": code, "display": found.display });
                    let parts = [
                        build::parameter("equivalence", "valueCode", found.equivalence),
                        build::parameter("concept", "valueCoding", concept),
                        build::parameter("source", "valueUri", map.str("url")),
                    ];
                    matches.push(object! { "name": "match", "part": parts });
                }
            }
        }
    }
    let message = (!has_match).then(|| format!("no match was found in the {} maps that apply", maps.len()));
    let verdict =
        [build::parameter("result", "valueBoolean", has_match), build::parameter("message", "valueString", message)];
    Ok(build::parameters(verdict.into_iter().chain(matches)))
}

/// The one that was given or named, or else all those between the value sets `source` and `target`.
fn maps_to_use(call: &Call, is_reverse: bool) -> Result<Vec<Node<'_>>, Fault> {
    if let Some(given) = call.given() {
        return Ok(vec![given]);
    }
    if let Some(url) = call.canonical("url", "conceptMapVersion")? {
        let map = call.terminology.concept_map(&url);
        return map.map(|it| vec![it]).ok_or_else(|| Fault::not_found(format!("the concept map {url} is not loaded")));
    }
    let ends = if is_reverse { ["target", "source"] } else { ["source", "target"] };
    let wanted = [call.parameters.text("source")?, call.parameters.text("target")?];
    let has = |map: Node<'_>, end: &str, url: &str| {
        map.choice(end).is_some_and(|it| Canonical::parse(it.1.text()).url == Canonical::parse(url).url)
    };
    let joins = |map: &Node<'_>| ends.iter().zip(wanted).all(|(end, url)| url.is_none_or(|it| has(*map, end, it)));
    let mut maps: Vec<_> = call.terminology.concept_maps().filter(joins).collect();
    maps.sort_by_key(|it| it.str("url"));
    Ok(maps)
}
