//! `Measure/$contract-report`.

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_fhir::{Fault, Json, Node, Parameters, object, operation_outcome};
use payerd_measure::Zone;

use super::{Reports, Request, Sources};
use crate::contents::new_urn;

const PARAMETERS: [&str; 8] =
    ["measure", "subject", "periodStart", "periodEnd", "paidThrough", "reporter", "inputs", "persist"];

/// A collection of the performance report and the quality reports, and then an OperationOutcome if there are
/// [`Reports::particulars`]. `instance` is the id in the request's path.
pub fn contract_report(
    sources: Sources<'_>,
    base: &str,
    instance: Option<&str>,
    parameters: &Parameters,
    zone: Zone,
) -> Result<Json, Fault> {
    parameters.refuse_others(&PARAMETERS)?;
    let contract = match (instance, parameters.text("measure")?) {
        (Some(id), None) => &format!("Measure/{id}"),
        (None, Some(name)) => name,
        _ => return Err(Fault::invalid("name the contract once: in the path, or with the parameter measure")),
    };
    let request = Request {
        subject: parameters.text("subject")?,
        start: parameters.parsed("periodStart")?,
        end: parameters.parsed("periodEnd")?,
        paid_through: parameters.parsed("paidThrough")?,
        reporter: parameters.text("reporter")?,
        sheets: parameters.all("inputs").map(sheet).collect::<Result<_, _>>()?,
        zone,
        ..Request::new(contract)
    };
    let persists = parameters.parsed("persist")? == Some(true);
    let reports = Reports::compute(sources, &request)?;
    if persists {
        reports.store(sources.store)?;
    }
    let entries = reports.all().map(|it| {
        let url = format!("{base}/MeasureReport/{}", it.get("id").and_then(Json::as_str).unwrap_or_default());
        object! { "fullUrl": url, "resource": it.clone() }
    });
    let outcome = (!reports.particulars.is_empty())
        .then(|| object! { "fullUrl": new_urn(), "resource": operation_outcome(&reports.particulars) });
    let entries = Json::from_iter(entries.chain(outcome));
    Ok(object! { "resourceType": "Bundle", "type": "collection", "timestamp": request.now, "entry": entries })
}

/// CSV as a string, or any sheet as an Attachment or as base64Binary.
fn sheet(parameter: Node<'_>) -> Result<(String, Vec<u8>), Fault> {
    let decoded = |data: &str| BASE64_STANDARD.decode(data.replace(char::is_whitespace, "")).ok();
    let bytes = match parameter.choice("value") {
        Some(("String", text)) => text.as_str().map(|it| it.as_bytes().to_vec()),
        Some(("Base64Binary", data)) => data.as_str().and_then(decoded),
        Some(("Attachment", attachment)) => attachment.str("data").and_then(decoded),
        _ => None,
    };
    let bytes = bytes.ok_or_else(|| {
        Fault::invalid("the parameter inputs needs CSV in valueString, or base64 in valueAttachment.data")
    })?;
    Ok((format!("{:.100}", parameter.at("valueAttachment.title").map_or("inputs", Node::text)), bytes))
}
