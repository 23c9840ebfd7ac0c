//! The documents and forms that providers sent in support of an authorization. They are kept with the request, and
//! become resources only for an export.

use payerd_fhir::build::{concept, reference};
use payerd_fhir::{Fault, Json, Node, Resource, object};
use payerd_store::View;

use crate::contents::is;
use crate::pas::NUMBERS;
use crate::stable_id;

/// Each under an id of ours, and about the member. None unless payerd itself decided the authorization.
pub(super) fn supporting(view: &mut View<'_>, authorization: Node<'_>, member: &str) -> Result<Vec<Resource>, Fault> {
    let Some(case) = authorization.str("id").and_then(|it| it.strip_prefix("authorization-")) else {
        return Ok(Vec::new());
    };
    if !authorization.list("identifier").any(|it| it.str("system") == Some(NUMBERS) && it.str("value") == Some(case)) {
        return Ok(Vec::new());
    }
    let mut found: Vec<Resource> = Vec::new();
    for (_, message) in view.messages(case)? {
        let Ok(message) = Resource::parse(message.content) else { continue };
        let sent = message.root().descendants(payerd_fhir::key!("resource"));
        for document in sent.filter(|it| is(*it, "DocumentReference") || is(*it, "QuestionnaireResponse")) {
            let id = stable_id(&[case, document.text()]);
            if found.iter().all(|it| it.id() != Some(&id)) {
                found.push(Resource::from_json(&localised(document, member).with("id", id))?);
            }
        }
    }
    Ok(found)
}

/// An authorization that names its documents.
pub(super) fn citing(authorization: Json, documents: &[Resource]) -> Json {
    let category = concept("http://terminology.hl7.org/CodeSystem/claiminformationcategory", "attachment");
    let cited = documents.iter().zip(1_u32..).map(|(document, sequence)| {
        object! { "sequence": sequence, "category": category.clone(), "valueReference": document.key().map(reference) }
    });
    if documents.is_empty() { authorization } else { authorization.with("supportingInfo", Json::from_iter(cited)) }
}

/// Its references are into the provider's Bundle, where they could be taken for references to our resources.
fn localised(document: Node<'_>, member: &str) -> Json {
    fn detach(json: &mut Json) {
        if let Some(link) =
            json.get("reference").and_then(Json::as_str).filter(|it| !it.starts_with('#')).map(str::to_owned)
        {
            json.remove("reference");
            if json.get("display").is_none() {
                json.insert("display", link);
            }
        }
        match json {
            Json::Array(items) => items.iter_mut().for_each(detach),
            Json::Object(members) => members.iter_mut().for_each(|it| detach(&mut it.1)),
            _ => {}
        }
    }
    let mut json =
        document.to_json().with("meta", object! { "security": document.get("meta").and_then(|it| it.get("security")) });
    detach(&mut json);
    json.with("subject", reference(format!("Patient/{member}")))
}
