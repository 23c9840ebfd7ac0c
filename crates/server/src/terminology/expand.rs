//! `ValueSet/$expand`.

use std::sync::Arc;

use payerd_fhir::{DateTime, Fault, FaultKind, Json, Node, build, object};
use payerd_terminology::{CodeSet, TerminologyError};

use super::Call;

/// The most codes in one answer. `count` and `offset` page through more.
const MAX_CODES: usize = 20_000;

pub(super) fn run(call: &Call) -> Result<Json, Fault> {
    let parameters = &call.parameters;
    let known =
        ["url", "valueSet", "valueSetVersion", "filter", "offset", "count", "includeDefinition", "excludeNested"];
    parameters.refuse_others(&known)?;
    let (value_set, codes) = call.value_set()?;
    let displays = call.terminology.displays(value_set, &codes);
    let filter = parameters.text("filter")?;
    let words = Vec::from_iter(filter.unwrap_or_default().split_whitespace().map(str::to_lowercase));
    let has_words = |entry: &(&str, &str)| {
        let text = || format!("{} {}", entry.1, displays.get(entry).unwrap_or(&"")).to_lowercase();
        words.iter().all(|word| text().contains(word))
    };
    let matching: Vec<_> = codes.iter().filter(has_words).collect();
    let (offset, count): (Option<usize>, Option<usize>) = (parameters.parsed("offset")?, parameters.parsed("count")?);
    let page = matching.iter().skip(offset.unwrap_or(0)).take(count.unwrap_or(usize::MAX));
    if page.len() > MAX_CODES {
        let message =
            format!("the expansion has {} codes; ask for at most {MAX_CODES} with count and offset", matching.len());
        return Err(Fault::new(FaultKind::TooLarge, message));
    }
    let is_cut_short = (codes.missing() > 0)
        .then(|| build::extension("http://hl7.org/fhir/StructureDefinition/valueset-unclosed", "valueBoolean", true));
    let expansion = object! {
        "extension": [is_cut_short],
        "timestamp": DateTime::now(),
        "total": matching.len() + if filter.is_some() { 0 } else { codes.missing() },
        "offset": offset.or(count.map(|_| 0)),
        "parameter": [build::parameter("filter", "valueString", filter), build::parameter("count", "valueInteger", count)],
        "contains": Json::from_iter(page.map(|it| build::coding(it.0, it.1).with("display", displays.get(it).copied()))),
    };
    let mut answer = match value_set {
        Some(value_set) => value_set.to_json(),
        None => object! { "resourceType": "ValueSet", "url": parameters.text("url")?, "status": "active" },
    };
    if parameters.parsed("includeDefinition")? != Some(true) {
        answer.remove("compose");
    }
    Ok(answer.with("expansion", expansion))
}

impl Call {
    /// The value set that was given or named, and its codes. Of those that R4 requires, only the codes are built in.
    pub(super) fn value_set(&self) -> Result<(Option<Node<'_>>, Arc<CodeSet>), Fault> {
        match (self.given(), self.canonical("url", "valueSetVersion")?) {
            (Some(given), _) => Ok((Some(given), Arc::new(self.terminology.expand(given)?))),
            (None, None) => Err(Fault::invalid("name a value set with url, or send one as valueSet")),
            (None, Some(url)) => match self.terminology.value_set(&url) {
                Err(TerminologyError::UnknownValueSet(unknown)) if unknown == url => {
                    Err(Fault::not_found(format!("the value set {url} is not loaded")))
                }
                codes => Ok((self.terminology.value_set_resource(&url), codes?)),
            },
        }
    }
}
