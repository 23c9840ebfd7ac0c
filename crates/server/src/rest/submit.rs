//! `Measure/$submit-data`: reports and their data, stored together or not at all.

use std::collections::{BTreeSet, HashMap};

use payerd_davinci::deqm::submit::{self, Cover, Delivery};
use payerd_davinci::submitters::{Source, link_patients};
use payerd_davinci::{ra, stable_id};
use payerd_fhir::{
    Fault, FaultKind, Issue, Json, Resource, ResourceKey, build, object, operation_outcome, resource_type,
};
use payerd_store::Transaction;

use super::provenance::Provenance;
use super::reply::{Reply, Return};
use crate::access::{Access, Owners, Permission, Rule, admit_submitted};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};
use crate::ingest::{Placement, Prepared, Preparer, Write, withdraw};

pub fn add_routes(routes: &mut Routes) {
    let core = Operation {
        on: "Measure",
        name: "submit-data",
        definition: "http://hl7.org/fhir/OperationDefinition/Measure-submit-data",
        levels: &[Level::Type, Level::Instance],
        post_only: true,
    };
    let definition = "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/submit-data";
    for operation in [core, Operation { name: "deqm-submit-data", definition, levels: &[Level::Type], ..core }] {
        routes.add_operation(operation, Rule::Submitter, |app, request| Submit::read(app, request)?.answer(app));
    }
}

/// A request that has been checked, and is ready to be stored.
pub struct Submit {
    parts: Vec<Part>,
    /// Whether the answer is one Bundle, and not Parameters that hold Bundles.
    is_bare: bool,
    base: String,
    access: Access,
    provenance: Option<Provenance>,
}

struct Part {
    source: Option<Source>,
    writes: Vec<Write>,
    warnings: Vec<Issue>,
}

/// What became of a request.
pub struct Stored {
    /// For each part, the entries of its answer and its warnings.
    answers: Vec<(Vec<Json>, Vec<Issue>)>,
    is_bare: bool,
    /// The ids of the submitted Patients that it is about.
    pub patients: Vec<String>,
    pub reports: Vec<ResourceKey>,
}

impl Submit {
    pub fn is_asked_for(request: &Request) -> bool {
        request.path.last().is_some_and(|it| it.ends_with("submit-data") && it.starts_with('$') && !it.contains("bulk"))
    }

    pub fn read(app: &App, request: &Request) -> Result<Self, Fault> {
        let (deliveries, is_bare) = submit::read(&request.parameters()?, request.key().as_ref(), &app.store)?;
        Self::new(app, request, &deliveries, is_bare)
    }

    /// A confined submitter's transaction or batch.
    pub fn of_bundle(app: &App, request: &Request, bundle: &Resource) -> Result<Self, Fault> {
        let method = |it: payerd_fhir::Node<'_>| {
            it.at("request.method").is_none_or(|it| matches!(it.text(), "POST" | "PUT" | "DELETE"))
        };
        let is_plain =
            |it: payerd_fhir::Node<'_>| method(it) && !it.at("request.url").is_some_and(|it| it.text().contains('$'));
        if let Some(at) = bundle.root().list("entry").position(|it| !is_plain(it)) {
            let message = "a submitter's Bundle may only create, update and delete resources";
            return Err(Fault::not_supported(message).at(&format!("Bundle.entry[{at}].request")));
        }
        Self::new(app, request, &[Delivery::of(bundle.root().get("entry").into())?], true)
    }

    pub fn answer(self, app: &App) -> Result<Response, Fault> {
        let mut stored = app.store.write(|it| self.apply(it))?;
        let doubts = Self::follow_up(app, &stored.patients, &stored.reports)?;
        if let Some((_, warnings)) = stored.answers.first_mut() {
            warnings.extend(doubts);
        }
        Ok(Response::fhir(stored.to_json()))
    }

    /// What is done once submissions are stored. Gives warnings.
    pub fn follow_up(app: &App, patients: &[String], reports: &[ResourceKey]) -> Result<Vec<Issue>, Fault> {
        let doubts = link_patients(&app.store, &app.payer, patients)?;
        Ok([doubts, ra::submission::receive(&app.risk, &app.store, reports, payerd_davinci::today())?].concat())
    }

    pub fn apply(self, transaction: &mut Transaction<'_>) -> Result<Stored, Fault> {
        let (mut answers, mut patients, mut written) = (Vec::new(), BTreeSet::new(), Vec::new());
        let mut reports = Vec::new();
        for Part { source, mut writes, warnings } in self.parts {
            let mut placement = Placement::new(source.as_ref());
            placement.place(transaction, &mut Vec::from_iter(&mut writes))?;
            let versions = transaction.load_versions(&Vec::from_iter(writes.iter().filter_map(Write::for_store)))?;
            let unresolved = std::mem::take(&mut placement.unresolved);
            placement.retry(transaction, &unresolved)?;
            let keys: Vec<_> = writes.iter().map(|it| it.key().clone()).collect();
            let stored = transaction.read_all(&keys)?;
            for key in replace_snapshots(transaction, source.as_ref(), &stored)? {
                self.access.require(key.resource_type, Permission::Delete, None)?;
            }
            let owners = stored
                .iter()
                .filter(|_| source.is_some())
                .flat_map(|(key, it)| Vec::from_iter(Owners::of(key.resource_type, it.root()).keys()));
            patients.extend(owners.map(|it| it.id));
            let changed: HashMap<_, _> = versions.iter().map(|it| (&it.key, it)).collect();
            let mut entries = Vec::new();
            for key in &keys {
                let reply = match (changed.get(key), stored.contains_key(key)) {
                    (_, false) => Reply::Deleted,
                    (Some(version), _) => Reply::Written((*version).clone(), Vec::new()),
                    (None, _) => transaction.latest(key)?.map_or(Reply::Deleted, Reply::Existing),
                };
                entries.push(reply.into_entry(&self.base, Return::Minimal));
            }
            reports.extend(keys.into_iter().filter(|it| it.resource_type == resource_type!(MeasureReport)));
            answers.push((entries, warnings));
            written.extend(versions);
        }
        self.provenance.iter().try_for_each(|it| it.store(transaction, written.iter()))?;
        Ok(Stored { answers, is_bare: self.is_bare, patients: patients.into_iter().collect(), reports })
    }

    pub fn new(app: &App, request: &Request, deliveries: &[Delivery], is_bare: bool) -> Result<Self, Fault> {
        let limit = app.settings.limits.bundle_entries;
        if deliveries.iter().map(|it| it.bundle.root().list("entry").count()).sum::<usize>() > limit {
            return Err(Fault::new(
                FaultKind::TooLarge,
                format!("the submission has more than the limit of {limit} resources"),
            ));
        }
        let mut parts = Vec::new();
        for delivery in deliveries {
            let source =
                request.access.source().or_else(|| delivery.stated_source().map(|it| Source::Stated(it.to_owned())));
            let preparer = Preparer {
                checks: &app.checks,
                depth: app.settings.bulk.depth(),
                types: None,
                source: source.as_ref(),
            };
            let Prepared { writes, errors, warnings, .. } = preparer.bundle(delivery.bundle.root());
            if !errors.is_empty() {
                return Err(Fault::with_issues(FaultKind::Unprocessable, errors));
            }
            for write in &writes {
                let needed = if let Write::Delete(_) = write {
                    &[Permission::Delete][..]
                } else {
                    &[Permission::Create, Permission::Update]
                };
                needed.iter().try_for_each(|it| request.access.require(write.key().resource_type, *it, None))?;
            }
            let sent = writes.iter().filter_map(|it| if let Write::Unplaced(_, sent) = it { Some(sent) } else { None });
            admit_submitted(app, &request.access, sent)?;
            parts.push(Part { source, writes, warnings });
        }
        let (base, access) = (request.base.clone(), request.access.clone());
        Ok(Self { parts, is_bare, base, access, provenance: Provenance::read(app, request)? })
    }
}

impl Stored {
    /// A Bundle has no outcome of its own in R4, so the warnings go with its first entry.
    pub fn to_json(&self) -> Json {
        let mut bundles = self.answers.iter().map(|(entries, warnings)| {
            let mut entries = entries.clone();
            if let Some(first) = entries.first_mut().filter(|_| !warnings.is_empty()) {
                first
                    .entry("response")
                    .insert("outcome", operation_outcome(&warnings[..warnings.len().min(MOST_WARNINGS)]));
            }
            object! { "resourceType": "Bundle", "type": "transaction-response", "entry": entries }
        });
        if self.is_bare {
            bundles.next().unwrap_or_default()
        } else {
            build::parameters(bundles.map(|it| build::parameter("return", "resource", it)))
        }
    }
}

const MOST_WARNINGS: usize = 100;

/// Notes each patient's data under the reports on that patient. A snapshot takes the place of what came before under
/// the same source, subject, measure and period. Gives what that deleted.
fn replace_snapshots(
    transaction: &mut Transaction<'_>,
    source: Option<&Source>,
    stored: &HashMap<ResourceKey, Resource>,
) -> Result<Vec<ResourceKey>, Fault> {
    let mut by_subject: HashMap<String, Vec<&ResourceKey>> = HashMap::new();
    for (key, resource) in stored.iter().filter(|it| it.0.resource_type != resource_type!(Patient)) {
        Owners::of(key.resource_type, resource.root())
            .keys()
            .for_each(|it| by_subject.entry(it.to_string()).or_default().push(key));
    }
    let (code, mut replaced, mut deliveries) = (source.map(Source::code).unwrap_or_default(), Vec::new(), Vec::new());
    for (_, report) in stored.iter().filter(|it| it.0.resource_type == resource_type!(MeasureReport)) {
        let Cover { scope: [subject, measure, period], is_snapshot } = Cover::read(report.root())?;
        let delivery = stable_id(&[&code, &subject, &measure, &period]);
        if is_snapshot {
            replaced.extend(transaction.take_delivered(&delivery)?);
        }
        deliveries.push((delivery, subject));
    }
    for (delivery, subject) in deliveries {
        by_subject.get(&subject).into_iter().flatten().try_for_each(|it| transaction.add_delivered(&delivery, it))?;
    }
    withdraw(transaction, source, &replaced)
}
