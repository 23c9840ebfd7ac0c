//! Transactions and batches: <https://hl7.org/fhir/R4/http.html#transaction>.

use std::collections::{HashMap, HashSet};

use payerd_fhir::{Fault, FaultKind, Issue, Json, Kind, Node, Resource, ResourceKey, object, resource_type};
use payerd_store::{Transaction, View};
use payerd_validate::Depth;
use rayon::prelude::*;

use super::premise::{self, Premise};
use super::provenance::Provenance;
use super::query::Query;
use super::reply::{Reply, Return};
use super::submit::Submit;
use super::write::Checked;
use super::{Interaction, batch, conditional, expect_type};
use crate::app::App;
use crate::checks::relocate;
use crate::http::{Request, Response, status_of};
use crate::links::Links;

pub fn process(app: &App, request: &Request) -> Result<Response, Fault> {
    let bundle = request.resource()?;
    let is_transaction = read_envelope(app, &bundle)?;
    if request.access.submitter().is_some() {
        return Submit::of_bundle(app, request, &bundle)?.answer(app);
    }
    let entries: Vec<Node<'_>> = bundle.root().list("entry").collect();
    let entries = premise::until_settled(|| attempt(app, request, &entries, is_transaction))?;
    let kind = if is_transaction { "transaction-response" } else { "batch-response" };
    Ok(Response::fhir(object! { "resourceType": "Bundle", "type": kind, "entry": entries }))
}

/// The entries of the response, or None if a premise no longer held.
fn attempt(
    app: &App,
    request: &Request,
    entries: &[Node<'_>],
    is_transaction: bool,
) -> Result<Option<Vec<Json>>, Fault> {
    let read = || entries.par_iter().map(|it| read_entry(app, request, *it)).collect();
    let mut interactions: Vec<_> = app.foreground.run(read);
    merge_repeated_creates(&mut interactions);
    let mut links =
        if is_transaction { link(entries, &mut interactions) } else { batch::link(entries, &mut interactions) };
    let writes =
        interactions.iter().filter_map(|it| if let Ok(Interaction::Write(write)) = it { Some(write) } else { None });
    let (targets, premises) = conditional::resolve(app, request, &Vec::from_iter(writes), is_transaction)?;
    let mut unmatched = HashMap::new();
    for (reference, target) in targets {
        match target {
            Ok(key) => drop(links.add_url(&reference, &key)),
            Err(fault) => drop(unmatched.insert(reference, fault)),
        }
    }
    let links = Linker { links, unmatched };
    let steps = entries.par_iter().zip(interactions).enumerate();
    let steps = steps.map(|(at, (entry, it))| Step::new(app, &links, at, *entry, it));
    let mut steps: Vec<Step> = app.foreground.run(|| steps.collect());
    if is_transaction {
        refuse_all_faults(&steps)?;
    } else {
        let refused = steps.iter().filter(|it| matches!(it.work, Work::Refused(_))).map(|it| it.at).collect();
        for (at, fault) in batch::orphans(entries, refused) {
            steps[at] = Step { at, turn: QUERY_TURN, work: Work::Refused(in_entry(fault, at)) };
        }
    }
    steps.sort_by_key(|it| it.turn);
    let wanted = Return::preferred(request).unwrap_or(Return::Minimal);
    let provenance = Provenance::read(app, request)?;
    let mut answers = Answers {
        base: &request.base,
        wanted,
        is_transaction,
        entries: vec![Json::Null; steps.len()],
        bytes: 0,
        submitted: Vec::new(),
        reports: Vec::new(),
    };
    let queries = steps.split_off(steps.partition_point(|it| it.turn < QUERY_TURN));
    let (now, later) = if is_transaction && !steps.is_empty() { (queries, Vec::new()) } else { (Vec::new(), queries) };
    let is_done = steps.is_empty()
        || app.store.write(|it| {
            if !premise::all_hold(it, premises.iter().chain(steps.iter().filter_map(Step::premise)))? {
                return Ok(false);
            }
            answers.write(it, steps, provenance.as_ref()).and_then(|()| answers.query(it, now)).map(|()| true)
        })?;
    if is_done && !later.is_empty() {
        app.store.view(|it| answers.query(it, later))?;
    }
    Submit::follow_up(app, &answers.submitted, &answers.reports)?;
    Ok(is_done.then_some(answers.entries))
}

const QUERY_TURN: u8 = 3;
const MAX_ANSWER_BYTES: usize = 256 << 20;

/// Whether the Bundle is a transaction rather than a batch.
fn read_envelope(app: &App, bundle: &Resource) -> Result<bool, Fault> {
    expect_type(bundle.resource_type(), resource_type!(Bundle))?;
    let (root, limit) = (bundle.root(), app.settings.limits.bundle_entries);
    if root.list("entry").count() > limit {
        return Err(Fault::new(FaultKind::TooLarge, format!("the Bundle has more than the limit of {limit} entries")));
    }
    let Some(kind @ ("transaction" | "batch")) = root.str("type") else {
        let message = "only a transaction or a batch is processed here; store another Bundle at /fhir/Bundle";
        return Err(Fault::invalid(message).at("Bundle.type"));
    };
    let rest = root.members().filter(|(name, it)| *name != "entry" || it.kind() != Kind::Array);
    let envelope = Resource::from_json(&Json::Object(rest.map(|(name, it)| (name.to_owned(), it.into())).collect()))?;
    let issues = app.checks.before_write(bundle.resource_type(), envelope.root(), Depth::Structure);
    if issues.iter().any(Issue::is_error) {
        return Err(Fault::with_issues(FaultKind::Invalid, issues));
    }
    Ok(kind == "transaction")
}

/// Reads an entry as the HTTP request that it stands for.
fn read_entry(app: &App, outer: &Request, entry: Node<'_>) -> Result<Interaction, Fault> {
    let field = |name: &str| entry.get("request")?.str(name);
    let (Some(method), Some(url)) = (field("method").and_then(|it| it.parse().ok()), field("url")) else {
        return Err(Fault::invalid("the entry needs request.method and request.url"));
    };
    let mut request = outer.inner(method, &format!("/fhir/{}", url.strip_prefix(&outer.base).unwrap_or(url)));
    for (name, header) in [("ifMatch", "if-match"), ("ifNoneMatch", "if-none-match"), ("ifNoneExist", "if-none-exist")]
    {
        if let Some(value) = entry.get("request").and_then(|it| it.get(name)) {
            request.headers.push((header.to_owned(), value.text().to_owned()));
        }
    }
    request.body = entry.get("resource").map(|it| it.to_string().into_bytes()).unwrap_or_default();
    app.routes.enter(app, &mut request)?;
    Interaction::read(app, &request)
}

/// Entries that would each create a resource on the same condition create one between them.
fn merge_repeated_creates(interactions: &mut [Result<Interaction, Fault>]) {
    let mut first: HashMap<_, ResourceKey> = HashMap::new();
    for interaction in interactions {
        let Ok(Interaction::Write(write)) = interaction else { continue };
        let Some(condition) = write.unless.clone() else { continue };
        let key = first.entry((write.key.resource_type, condition)).or_insert_with(|| write.key.clone());
        if *key != write.key {
            write.keep(key.clone());
        }
    }
}

/// Finds where each resource will be stored. An entry that clashes with an earlier one becomes a fault.
fn link(entries: &[Node<'_>], interactions: &mut [Result<Interaction, Fault>]) -> Links {
    let (mut links, mut written) = (Links::default(), HashSet::new());
    for (entry, interaction) in entries.iter().zip(interactions) {
        let Ok(Interaction::Write(write)) = interaction else { continue };
        if write.changes_something() && !written.insert(write.key.clone()) {
            *interaction =
                Err(Fault::invalid(format!("an earlier entry of the transaction also writes {}", write.key)));
        } else if write.can_be_linked() && !links.add(*entry, &write.key) {
            *interaction = Err(Fault::invalid("an earlier entry of the transaction has the same fullUrl"));
        }
    }
    links
}

fn refuse_all_faults(steps: &[Step]) -> Result<(), Fault> {
    let mut faults = steps.iter().filter_map(|it| if let Work::Refused(fault) = &it.work { Some(fault) } else { None });
    let Some(first) = faults.next() else { return Ok(()) };
    Err(Fault::with_issues(first.kind, [first].into_iter().chain(faults).flat_map(|it| it.issues.clone()).collect()))
}

struct Step {
    /// The entry's place in the Bundle.
    at: usize,
    turn: u8,
    work: Work,
}

enum Work {
    Write(Box<Checked>),
    Submit(Box<Submit>),
    Query(Query),
    Refused(Fault),
}

impl Step {
    fn premise(&self) -> Option<&Premise> {
        if let Work::Write(write) = &self.work { write.premise() } else { None }
    }

    fn new(app: &App, links: &Linker, at: usize, entry: Node<'_>, interaction: Result<Interaction, Fault>) -> Self {
        let prepared = interaction.and_then(|interaction| match interaction {
            Interaction::Query(query) => Ok((QUERY_TURN, Work::Query(query))),
            Interaction::Submit(submit) => Ok((QUERY_TURN - 1, Work::Submit(submit))),
            Interaction::Write(mut write) => {
                write.resource = write.resource.map(|it| links.rewritten(entry, &it)).transpose()?;
                Ok((write.turn(), Work::Write(Box::new(write.check(&app.checks)?))))
            }
        });
        let (turn, work) = prepared.unwrap_or_else(|fault| (QUERY_TURN, Work::Refused(in_entry(fault, at))));
        Self { at, turn, work }
    }
}

struct Linker {
    links: Links,
    /// Why each conditional reference that is not in `links` leads nowhere.
    unmatched: HashMap<String, Fault>,
}

impl Linker {
    fn rewritten(&self, entry: Node<'_>, resource: &Resource) -> Result<Resource, Fault> {
        let (json, unresolved) = self.links.rewrite(entry, resource.root());
        let Some(reference) = unresolved.first() else { return Resource::from_json(&json) };
        Err(self.unmatched.get(reference).cloned().unwrap_or_else(|| {
            Fault::invalid(format!(
                "the reference {reference:.200} must be the fullUrl of an entry that the same Bundle stores"
            ))
        }))
    }
}

fn in_entry(mut fault: Fault, at: usize) -> Fault {
    for issue in &mut fault.issues {
        let part = if issue.location.is_some() { ".resource" } else { "" };
        relocate(std::slice::from_mut(issue), &format!("Bundle.entry[{at}]{part}"));
    }
    fault
}

/// The entries of the response, in the order of the request.
struct Answers<'a> {
    base: &'a str,
    wanted: Return,
    is_transaction: bool,
    entries: Vec<Json>,
    bytes: usize,
    /// The ids of the Patients that `$submit-data` entries were about.
    submitted: Vec<String>,
    reports: Vec<ResourceKey>,
}

impl Answers<'_> {
    fn write(
        &mut self,
        transaction: &mut Transaction<'_>,
        steps: Vec<Step>,
        provenance: Option<&Provenance>,
    ) -> Result<(), Fault> {
        let mut written = Vec::new();
        for Step { at, work, .. } in steps {
            let result = match work {
                Work::Write(write) => write.apply(transaction),
                Work::Submit(submit) => {
                    let stored = submit.apply(transaction).map_err(|it| in_entry(it, at))?;
                    self.submitted.extend_from_slice(&stored.patients);
                    self.reports.extend_from_slice(&stored.reports);
                    Ok(Reply::Bundle(stored.to_json()))
                }
                Work::Query(_) | Work::Refused(_) => continue,
            };
            written.extend(result.iter().filter_map(Reply::written).filter(|_| provenance.is_some()).cloned());
            match result {
                // Only a failed precondition is sure to have written nothing.
                Err(fault) if fault.kind != FaultKind::PreconditionFailed => return Err(fault),
                result => self.record(at, result.map_err(|it| in_entry(it, at)))?,
            }
        }
        provenance.map_or(Ok(()), |it| it.store(transaction, written.iter()))
    }

    fn query(&mut self, view: &mut View<'_>, steps: Vec<Step>) -> Result<(), Fault> {
        for Step { at, work, .. } in steps {
            let result = match work {
                Work::Refused(fault) => Err(fault),
                Work::Query(query) if self.bytes <= MAX_ANSWER_BYTES => {
                    query.run(view, self.base).map_err(|it| in_entry(it, at))
                }
                _ => {
                    let message = format!("the answers so far pass the limit of {MAX_ANSWER_BYTES} bytes");
                    Err(in_entry(Fault::new(FaultKind::TooLarge, message), at))
                }
            };
            self.record(at, result)?;
        }
        Ok(())
    }

    fn record(&mut self, at: usize, result: Result<Reply, Fault>) -> Result<(), Fault> {
        let entry = match result {
            Ok(reply) => reply.into_entry(self.base, self.wanted),
            Err(fault) if self.is_transaction => return Err(fault),
            Err(fault) => {
                let status = status_of(fault.kind).to_string();
                object! { "response": object! { "status": status, "outcome": fault.to_outcome() } }
            }
        };
        let text = entry.to_string();
        self.bytes += text.len();
        self.entries[at] = Json::verbatim(text);
        Ok(())
    }
}
