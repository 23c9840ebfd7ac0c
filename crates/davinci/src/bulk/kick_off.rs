//! The requests that start a provider's export.

use payerd_fhir::{Fault, Json, build};
use url::Url;
use url::form_urlencoded::Serializer;

use super::{Pull, Submission};

#[derive(Debug, Clone)]
pub struct KickOff {
    pub url: Url,
    /// The Parameters to POST. A kick-off without them is a GET.
    pub body: Option<Json>,
    /// What the outcome should say if it came to this form.
    pub note: Option<&'static str>,
}

impl KickOff {
    /// The forms to try in turn, because a provider need support neither POST, `_typeFilter` nor `_type`.
    pub fn forms(submission: &Submission, pull: &Pull) -> Result<Vec<Self>, Fault> {
        let given = pull.url()?;
        let types = submission.types.as_ref().filter(|_| pull.sends_types);
        let mut query: Vec<(String, String)> =
            given.query_pairs().into_owned().filter(|it| types.is_none() || it.0 != "_type").collect();
        query.extend(types.map(|it| ("_type".to_owned(), Vec::from_iter(it.iter().map(String::as_str)).join(","))));
        let both = |query: &[(String, String)], in_url: usize, notes: [Option<&'static str>; 2]| {
            let with = |query: &[(String, String)]| {
                let mut url = given.clone();
                url.set_query(
                    Some(&*Serializer::new(String::new()).extend_pairs(query).finish()).filter(|it| !it.is_empty()),
                );
                url
            };
            let body = build::parameters(query.iter().map(|(name, value)| parameter(name, value)));
            // A POST's parameters belong in its body, but a query that the sender wrote may be part of the address.
            let post_url = with(&query[..if given.query().is_some() { in_url } else { 0 }]);
            [
                Self { url: post_url, body: Some(body), note: notes[0] },
                Self { url: with(query), body: None, note: notes[1] },
            ]
        };
        let by_get = Some("the provider refused POST, so the export was started by GET");
        let mut forms = Vec::new();
        if pull.type_filters.is_empty() {
            forms.extend(both(&query, query.len(), [None, by_get]));
        } else {
            let filters = pull.type_filters.iter().map(|it| ("_typeFilter".to_owned(), it.clone()));
            let filtered = both(&Vec::from_iter(query.iter().cloned().chain(filters)), query.len(), [None, by_get]);
            forms.extend(filtered.into_iter().filter(|it| it.url.as_str().len() <= LONGEST_URL));
            let by_post = "the provider refused _typeFilter, so whole types were asked for";
            let by_get = "the provider refused _typeFilter and POST, so whole types were asked for by GET";
            forms.extend(both(&query, query.len(), [Some(by_post), Some(by_get)]));
        }
        let plain = "the provider refused _type, so the export was started at exportUrl as given and filtered here";
        forms.extend(types.map(|_| Self { url: given.clone(), body: None, note: Some(plain) }));
        // The 4.0.0 ballot has neither GET nor lists.
        if let Some(types) = types.filter(|it| it.len() > 1) {
            let others = query.iter().filter(|it| it.0 != "_type").map(|it| parameter(&it.0, &it.1));
            let body = build::parameters(others.chain(types.iter().map(|it| parameter("_type", it))));
            let note =
                "the provider refused a list of types, so the export was started by POST with each type by itself";
            let mut url = given;
            url.set_query(None);
            forms.push(Self { url, body: Some(body), note: Some(note) });
        }
        Ok(forms)
    }
}

/// Many servers hang up on a longer one.
const LONGEST_URL: usize = 16_000;

fn parameter(name: &str, value: &str) -> Json {
    match name {
        "_since" | "_until" => build::parameter(name, "valueInstant", value.replace(' ', "+")),
        "patient" => build::parameter(name, "valueReference", build::reference(value)),
        _ => build::parameter(name, "valueString", value),
    }
}
