//! The requests that start a provider's export.

use payerd_fhir::{Fault, Json, build};
use url::Url;

use super::Submission;

#[derive(Debug, Clone)]
pub struct KickOff {
    pub url: Url,
    /// The Parameters to POST. A kick-off without them is a GET.
    pub body: Option<Json>,
    /// What the outcome should say if it came to this form.
    pub note: Option<&'static str>,
}

impl KickOff {
    /// The forms to try in turn, because a provider need support neither POST nor `_type`.
    pub fn forms(submission: &Submission) -> Result<[Self; 3], Fault> {
        let given = submission.export_url()?;
        let mut query: Vec<(String, String)> = given.query_pairs().into_owned().filter(|it| it.0 != "_type").collect();
        query.push(("_type".to_owned(), submission.type_names()));
        let mut merged = given.clone();
        merged.query_pairs_mut().clear().extend_pairs(&query);
        let body = build::parameters(query.iter().map(|(name, value)| parameter(name, value)));
        // A POST's parameters belong in its body, but a query that the sender wrote may be part of the address.
        let post_url = if given.query().is_some() { merged.clone() } else { given.clone() };
        let plain = "the provider refused _type, so the export was started at exportUrl as given and filtered here";
        Ok([
            Self { url: post_url, body: Some(body), note: None },
            Self { url: merged, body: None, note: Some("the provider refused POST, so the export was started by GET") },
            Self { url: given, body: None, note: Some(plain) },
        ])
    }
}

fn parameter(name: &str, value: &str) -> Json {
    match name {
        "_since" | "_until" => build::parameter(name, "valueInstant", value.replace(' ', "+")),
        "patient" => build::parameter(name, "valueReference", build::reference(value)),
        _ => build::parameter(name, "valueString", value),
    }
}
