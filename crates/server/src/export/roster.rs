//! `Group/$davinci-data-export`. Unlike `$export` it copies what it sends, since each resource is shaped for its party.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;
use payerd_davinci::bulk::{require_ndjson, type_list};
use payerd_davinci::pdex::{DataExport, ExportKind, Party, Wanted, is_exchanged};
use payerd_fhir::{Fault, Issue, IssueType, Reference, ResourceType, operation_outcome, resource_type};
use serde::{Deserialize, Serialize};

use super::order::{MOST_FILTERS, criteria, filters, listed};
use crate::access::Permission;
use crate::app::App;
use crate::http::{Level, Operation, Request, Response};
use crate::jobs::{self, List, Production};
use crate::rest::instant;

pub const JOB_KIND: &str = "data-export";

pub const OPERATION: Operation = Operation {
    on: "Group",
    name: "davinci-data-export",
    definition: "http://hl7.org/fhir/us/davinci-atr/OperationDefinition/davinci-data-export",
    levels: &[Level::Instance],
    post_only: false,
};

/// How many members are exported on one reading of the store.
const AT_ONCE: usize = 200;

/// It is stored with the job.
#[derive(Serialize, Deserialize)]
struct Order {
    url: String,
    base: String,
    group: String,
    kind: ExportKind,
    party: Party,
    times: [Option<Timestamp>; 2],
    /// Each as `Type?query`.
    filters: Vec<String>,
    patients: Option<BTreeSet<String>>,
}

pub fn kick_off(app: &App, request: &Request) -> Result<Response, Fault> {
    let parameters = request.parameters()?;
    parameters.refuse_others(&[
        "patient",
        "exportType",
        "_since",
        "_until",
        "_type",
        "_typeFilter",
        "_outputFormat",
    ])?;
    require_ndjson("_outputFormat", parameters.text("_outputFormat")?)?;
    let types = types(request, type_list(listed(&parameters, "_type")?)?)?;
    let filters = Vec::from_iter(parameters.texts("_typeFilter")?.into_iter().flat_map(filters).map(str::to_owned));
    if filters.len() > MOST_FILTERS {
        return Err(Fault::invalid(format!("an export takes {MOST_FILTERS} filters")));
    }
    for filter in &filters {
        // The job reads them again with nothing to confine them, so they may look no further than the resource.
        let mut names =
            url::form_urlencoded::parse(filter.split_once('?').unwrap_or_default().1.as_bytes()).map(|it| it.0);
        if names.any(|it| {
            it.contains('.') || ["_has", "_list", "_content", "_text"].iter().any(|name| it.starts_with(name))
        }) {
            return Err(Fault::invalid("_typeFilter: this export takes no chains, _has, _list, _content or _text"));
        }
        criteria(app, &Request::admitted(&request.base), filter)?;
    }
    let patient = |text: &str| match Reference::parse(text).key() {
        Some(key) if key.resource_type == resource_type!(Patient) => Ok(key.id),
        _ => Err(Fault::invalid(format!("patient must be Patient/id, not \"{text:.100}\""))),
    };
    let patients: BTreeSet<_> = parameters.texts("patient")?.into_iter().map(patient).collect::<Result<_, _>>()?;
    let [since, until] = ["_since", "_until"].map(|it| parameters.text(it)?.map(instant).transpose());
    let key = request.key().ok_or_else(|| Fault::invalid("the path names no Group"))?;
    let (kind, party) = app.store.view(|view| {
        let group = view.read(&key)?.ok_or_else(|| Fault::not_found(format!("there is no {key}")))?;
        ExportKind::of(view, group.root(), parameters.text("exportType")?, request.access.party())
    })?;
    let (url, base, patients) = (request.url(), request.base.clone(), Some(patients).filter(|it| !it.is_empty()));
    let order = Order { url, base, group: key.id, kind, party, times: [since?, until?], filters, patients };
    jobs::start(app, request, JOB_KIND, &order, &types)
}

pub fn run(production: &mut Production<'_>) -> Result<(), Fault> {
    let (app, order): (_, Order) = (production.app, jobs::decode(&production.job.request)?);
    production.product.request = order.url;
    let mut matchers: HashMap<_, Vec<_>> = HashMap::new();
    for (filter, of) in order.filters.iter().filter_map(|it| Some((it, ResourceType::of(it.split_once('?')?.0)?))) {
        let criteria = criteria(app, &Request::admitted(&order.base), filter)?;
        matchers.entry(of).or_default().push(app.store.view(|view| view.matcher(of, &criteria))?);
    }
    let types = production.job.types.clone();
    let wanted = Wanted { types, matchers, filters: order.filters, times: order.times, patients: order.patients };
    let now = Timestamp::from_millisecond(production.product.as_of).unwrap_or_else(|_| Timestamp::now());
    let which = (order.group.as_str(), order.kind, &order.party);
    let mut export = app.store.view(|view| DataExport::new(view, which, wanted, &app.settings.exchange, now))?;
    let (members, mut withheld) = (export.members(), 0);
    for (at, some) in members.chunks(AT_ONCE).enumerate() {
        production.report(format!("{} of {} members exported", at * AT_ONCE, members.len()))?;
        app.store.view(|view| {
            for member in some {
                let record = export.record(view, member)?;
                withheld += usize::from(record.is_none());
                for (of, resource) in record.into_iter().flatten() {
                    production.add(List::Output, of.name(), resource.to_string())?;
                }
            }
            Ok(())
        })?;
    }
    if withheld > 0 {
        let message = format!("{withheld} of the {} members are left out, as their Consents require", members.len());
        let outcome = operation_outcome(&[Issue::warning(IssueType::Incomplete, message)]);
        production.add(List::Error, "OperationOutcome", outcome.to_string())?;
    }
    production.complete_with(|transaction| export.finish(transaction))
}

/// With none named, all that are exchanged and that the caller may read.
fn types(request: &Request, named: BTreeSet<ResourceType>) -> Result<Vec<ResourceType>, Fault> {
    if let Some(other) = named.iter().find(|it| !is_exchanged(**it)) {
        return Err(Fault::invalid(format!("_type: a {other} is no part of this export")));
    }
    named.iter().try_for_each(|of| request.access.require(*of, Permission::Read, None))?;
    let readable = request.access.types_open_to(&[Permission::Read]).into_iter().filter(|it| is_exchanged(*it));
    let types = Vec::from_iter(readable.filter(|it| named.is_empty() || named.contains(it)));
    if types.is_empty() {
        Err(crate::access::forbidden("the token covers no type that this export has"))
    } else {
        Ok(types)
    }
}
