//! The stratifiers and supplemental data that a request adds to its measures.

use payerd_fhir::{Canonical, Fault, Json, Node, Resource, build, object};

use super::Call;

const CQFM: &str = "http://hl7.org/fhir/us/cqfmeasures/StructureDefinition/cqfm-";

impl Call<'_> {
    /// The measures with the extras written into them. None if there is no extra.
    pub(super) fn with_extras(&self, measures: &[Resource]) -> Result<Option<Vec<Resource>>, Fault> {
        if !self.parameters.names().any(|it| matches!(it, "stratifier" | "supplementalData")) {
            return Ok(None);
        }
        let mut edited: Vec<_> = measures.iter().map(|it| it.root().to_json()).collect();
        for (number, extra) in (1..).zip(self.parameters.all("stratifier")) {
            let (stratifier, ids) = (stratifier(extra, number)?, texts(extra, "groupId"));
            let mut named = Vec::new();
            for at in targets(extra, measures)? {
                let Some(Json::Array(groups)) = edited[at].get_mut("group") else { continue };
                for group in groups {
                    let id = group.get("id").and_then(Json::as_str).unwrap_or_default().to_owned();
                    if ids.is_empty() || ids.contains(&&*id) {
                        // Ids within a resource must differ.
                        group.push(
                            "stratifier",
                            stratifier.clone().with("id", format!("extra-stratifier-{number}-{}", named.len() + 1)),
                        );
                        named.push(id);
                    }
                }
            }
            if let Some(id) = ids.iter().find(|id| !named.iter().any(|it| it == *id)) {
                return Err(Fault::invalid(format!("stratifier: no measure has the group \"{id:.100}\"")));
            }
        }
        for (number, extra) in (1..).zip(self.parameters.all("supplementalData")) {
            let usage = values(extra, "usage")
                .map(|it| concept(it, "http://terminology.hl7.org/CodeSystem/measure-data-usage"));
            let element =
                element(extra)?.with("id", format!("extra-data-{number}")).with("usage", Json::from_iter(usage));
            targets(extra, measures)?.into_iter().for_each(|at| edited[at].push("supplementalData", element.clone()));
        }
        edited.iter().map(Resource::from_json).collect::<Result<_, _>>().map(Some)
    }
}

/// The places of the measures that an extra is for.
fn targets(extra: Node<'_>, measures: &[Resource]) -> Result<Vec<usize>, Fault> {
    let place = |url: &str| {
        let wanted = Canonical::parse(url);
        let is_meant = |it: Canonical| it.url == wanted.url && (wanted.version.is_none() || it == wanted);
        let found = measures.iter().position(|it| Canonical::of(it.root()).is_some_and(is_meant));
        found.ok_or_else(|| Fault::invalid(format!("an extra is for {url:.200}, which is not among the measures")))
    };
    match &texts(extra, "measureUrl")[..] {
        [] => Ok((0..measures.len()).collect()),
        urls => urls.iter().map(|it| place(it)).collect(),
    }
}

fn stratifier(extra: Node<'_>, number: usize) -> Result<Json, Fault> {
    let components = parts(extra, "component").map(|component| {
        let extension = |name: &str, value_name| {
            let value = values(component, name)
                .next()
                .map(|it| it.str("code").or(it.at("coding.code").map(Node::text)).unwrap_or(it.text()));
            build::extension(&format!("{CQFM}{name}"), value_name, value)
        };
        Ok(element(component)?
            .with("extension", [extension("valueSet", "valueCanonical"), extension("unit", "valueCode")]))
    });
    match components.collect::<Result<Vec<_>, Fault>>()? {
        components if components.is_empty() => Err(Fault::invalid(format!("stratifier {number} needs a component"))),
        components => Ok(object! { "component": components }),
    }
}

/// What a stratifier's component and a supplemental data element have in common. Bare text names a CQL definition.
fn element(holder: Node<'_>) -> Result<Json, Fault> {
    let criteria =
        values(holder, "criteria").next().ok_or_else(|| Fault::invalid("an extra needs the part criteria"))?;
    let text = criteria.as_str().or(criteria.str("expression"));
    let code = values(holder, "code")
        .next()
        .map(|it| it.as_str().map_or_else(|| concept(it, ""), |it| object! { "text": it }));
    Ok(object! {
        "code": code.unwrap_or_else(|| object! { "text": text }),
        "description": texts(holder, "description").first().copied(),
        "criteria": object! { "language": criteria.str("language").unwrap_or("text/cql-identifier"), "expression": text },
    })
}

/// From a code in this system, a Coding or a CodeableConcept.
fn concept(value: Node<'_>, system: &str) -> Json {
    match value.as_str() {
        Some(code) => build::concept(system, code),
        None if value.get("code").is_some() => object! { "coding": [value.to_json()] },
        None => value.to_json(),
    }
}

fn parts<'a>(holder: Node<'a>, name: &str) -> impl Iterator<Item = Node<'a>> {
    holder.list("part").filter(move |it| it.str("name") == Some(name))
}

fn values<'a>(holder: Node<'a>, name: &str) -> impl Iterator<Item = Node<'a>> {
    parts(holder, name).filter_map(|it| Some(it.choice("value")?.1))
}

fn texts<'a>(holder: Node<'a>, name: &str) -> Vec<&'a str> {
    values(holder, name).map(Node::text).collect()
}
