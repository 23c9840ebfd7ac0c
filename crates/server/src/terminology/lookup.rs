//! `CodeSystem/$lookup`.

use payerd_fhir::{Canonical, Fault, Json, Node, build, object};
use payerd_terminology::{Concepts, is_inactive};

use super::{Call, Coded};

pub(super) fn run(call: &Call) -> Result<Json, Fault> {
    call.parameters.refuse_others(&["code", "system", "version", "coding", "property"])?;
    let given = call.codes()?;
    let concepts = call.code_system(&given)?;
    let (system, wanted) = (concepts.code_system, call.parameters.texts("property")?);
    let concept = concepts.find(given[0].code).ok_or_else(|| {
        let part = if concepts.is_complete() { "" } else { "the loaded part of " };
        Fault::not_found(format!(
            "{part}{} has no code \"{:.100}\"",
            system.str("url").unwrap_or_default(),
            given[0].code
        ))
    })?;
    let code = concept.str("code").unwrap_or_default();
    let is_wanted = |name: &str| wanted.is_empty() || wanted.contains(&name) || wanted.contains(&"*");
    let property = |name: &str, member: &str, value: Json| {
        let parts = [build::parameter("code", "valueCode", name), build::parameter("value", member, value)];
        is_wanted(name).then(|| object! { "name": "property", "part": parts }).into()
    };
    let mut parameters = vec![
        build::parameter("name", "valueString", ["name", "title", "url"].into_iter().find_map(|it| system.str(it))),
        build::parameter("version", "valueString", system.str("version")),
        build::parameter("display", "valueString", concept.str("display").unwrap_or(code)),
        property("inactive", "valueBoolean", is_inactive(concept).into()),
    ];
    parameters.extend(concept.str("definition").map(|it| property("definition", "valueString", it.into())));
    parameters.extend(concept.list("designation").filter(|_| is_wanted("designation")).map(designation));
    parameters.extend(concepts.parents(code).iter().map(|it| property("parent", "valueCode", (*it).into())));
    parameters.extend(concepts.children(code).iter().map(|it| property("child", "valueCode", (*it).into())));
    let own = concept.list("property").filter_map(|it| Some((it.str("code")?, it.choice("value")?.1)));
    let own = own.filter(|it| !["parent", "child", "inactive"].contains(&it.0));
    parameters.extend(own.map(|(name, value)| property(name, value.name(), value.into())));
    Ok(build::parameters(parameters))
}

fn designation(designation: Node<'_>) -> Json {
    let parts = [("language", "valueCode"), ("use", "valueCoding"), ("value", "valueString")];
    object! { "name": "designation", "part": parts.map(|(name, member)| build::parameter(name, member, designation.get(name))) }
}

impl Call {
    /// The code system that was given or named, or else that of the first code.
    pub(super) fn code_system(&self, codes: &[Coded<'_>]) -> Result<Concepts<'_>, Fault> {
        if let Some(given) = self.given() {
            return Ok(Concepts::read(given));
        }
        let version = self.parameters.text("version")?.map(str::to_owned);
        let of_code = codes.iter().find_map(|it| it.system).map(|it| Canonical { url: it.to_owned(), version });
        let url =
            self.canonical("url", "version")?.or(of_code).ok_or_else(|| Fault::invalid("name the code's system"))?;
        self.terminology
            .code_system(&url)
            .ok_or_else(|| Fault::not_found(format!("the code system {url} is not loaded")))
    }
}
