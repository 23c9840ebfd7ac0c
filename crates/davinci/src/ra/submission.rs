//! What providers send about gaps: the guide's part in `Measure/$submit-data`, and `Measure/$submit-remark-data`.
//!
//! Both are stored as any submission is, under a `data-collection` report. [`receive`] then brings them to bear.

use std::collections::BTreeSet;

use jiff::civil::Date;
use payerd_fhir::{
    Fault, FaultKind, Issue, IssueType, Json, Node, Parameters, Resource, ResourceKey, build, object, resource_type,
};
use payerd_risk::{Model, Status};
use payerd_store::{Draft, Store, View};

use super::codes::{Coded, definition, extensions};
use super::models::Models;
use super::record::{Record, code, diagnoses, key_of, subject};
use super::refresh::Order;
use super::shape::{
    Heading, REMARK, STATUS_DATE, agree_but_for, category, cite, cited_groups, has_category, is_computed,
    is_gap_report, items, overlaps, period_of,
};
use super::{Risk, payment_year, remarks};
use crate::deqm::submit::Delivery;

const REPORT_ID: &str = "ra-payerCodingGapReportId";

/// Evidence that providers have sent, each with the group that it is for: an id or a category.
#[derive(Default)]
pub(super) struct Submitted(Vec<(ResourceKey, Option<String>, Option<String>)>);

/// Refuses a submitted report that would pass for the plan's own, or that is about no patient.
pub(crate) fn check(report: Node<'_>) -> Result<(), Fault> {
    if is_gap_report(report) || (has_category(report) && report.str("type") != Some("data-collection")) {
        let message = "a submitted report of category ra must be of type data-collection; \
                       remarks on the plan's report go to Measure/$submit-remark-data";
        return Err(Fault::unprocessable(message).at("MeasureReport.type"));
    }
    if has_category(report) && report.at("subject.reference").is_none() {
        return Err(Fault::unprocessable("a report of category ra needs a subject").at("MeasureReport.subject"));
    }
    Ok(())
}

/// Reads `$submit-remark-data`. Each Bundle has the plan's report with remarks added, and what those refer to.
pub fn remark_deliveries(
    parameters: &Parameters,
    store: &Store,
    may_see: &dyn Fn(&str) -> bool,
    today: Date,
) -> Result<Vec<Delivery>, Fault> {
    parameters.refuse_others(&["bundle"])?;
    let read = |parameter: Node<'_>| {
        let bundle = parameter.get("resource").filter(|it| it.str("resourceType") == Some("Bundle"));
        let entries =
            bundle.ok_or_else(|| Fault::invalid("the parameter bundle must hold a Bundle resource"))?.list("entry");
        let (reports, others): (Vec<_>, Vec<_>) =
            entries.partition(|it| it.at("resource.resourceType").and_then(Node::as_str) == Some("MeasureReport"));
        let reports = Vec::from_iter(reports.iter().filter_map(|it| it.get("resource")));
        let has_remark = |it: &Node<'_>| it.list("group").any(|it| extensions(it, REMARK).next().is_some());
        if !reports.iter().any(has_remark) {
            return Err(Fault::invalid("each bundle needs a coding gap report with a remark"));
        }
        let (mut entries, mut echoed) = (Vec::new(), BTreeSet::new());
        for sent in reports {
            let stored = the_plans_report(store, sent, may_see)?;
            let root = stored.root();
            echoed.extend(
                root.list("evaluatedResource")
                    .chain(root.get("subject"))
                    .chain(root.get("reporter"))
                    .filter_map(key_of),
            );
            entries.push(object! { "resource": data_collection(root, sent, today) });
        }
        // What the provider was given with the report is the plan's, and is not taken back.
        let is_new = |entry: &Node<'_>| {
            let resource = entry.get("resource").and_then(|it| Resource::from_node(it).ok());
            let is_outcome = resource.as_ref().is_some_and(|it| it.resource_type() == resource_type!(OperationOutcome));
            !is_outcome && resource.and_then(|it| it.key()).is_none_or(|it| !echoed.contains(&it))
        };
        entries.extend(others.into_iter().filter(is_new).map(Node::to_json));
        Delivery::of(entries.into())
    };
    let deliveries = parameters.all("bundle").map(read).collect::<Result<Vec<_>, _>>()?;
    if deliveries.is_empty() { Err(Fault::invalid("the parameter bundle is required")) } else { Ok(deliveries) }
}

/// Brings stored submissions to bear on the plan's reports: their remarks are added, and their evidence makes open
/// gaps pending. Gives a warning for each that bears on none, which tells nothing of the plan's members.
pub fn receive(risk: &Risk, store: &Store, submissions: &[ResourceKey], today: Date) -> Result<Vec<Issue>, Fault> {
    let (mut warnings, mut models) = (Vec::new(), None);
    for key in submissions {
        let Some(submission) = store.read(key)?.filter(|it| has_category(it.root())) else { continue };
        let models = match &mut models {
            Some(models) => models,
            None => models.insert(store.view(Models::read)?),
        };
        let (sent, mut computed) = (submission.root(), Vec::new());
        let member = store.write(|transaction| {
            let Some(patient) = subject(sent) else { return Ok(None) };
            let member = transaction.member_of(&patient)?.unwrap_or(patient);
            let Some(record) = Record::read(transaction, &member)? else { return Ok(None) };
            let (period, mut is_heeded) = (period_of(sent), false);
            for report in record.own(resource_type!(MeasureReport)).filter(|it| is_gap_report(it.root())) {
                let (root, model) = (report.root(), models.of_report(report.root()));
                let is_alike = || overlaps(root, &period) && models.of_report(sent).identity() == model.identity();
                if !named_report(sent).map_or_else(is_alike, |id| report.id() == Some(id)) {
                    continue;
                }
                let mut next = root.to_json();
                for (copy, ours) in items(&mut next, "group").iter_mut().zip(root.list("group")) {
                    sent.list("group")
                        .filter(|it| it.str("id") == ours.str("id"))
                        .for_each(|it| remarks::add(copy, ours, it));
                }
                if is_computed(root) && model.version.is_some() {
                    computed.push((model, period_of(root)));
                } else {
                    let mut submitted = Submitted::default();
                    submitted.add(sent);
                    let year = payment_year(&period_of(root));
                    model
                        .version
                        .iter()
                        .try_for_each(|it| submitted.classify(transaction, &record, Model::of(*it, year), year))?;
                    submitted.review(root, &mut next, today);
                }
                let next = Resource::from_json(&next)?;
                if !agree_but_for(root, next.root(), &[]) {
                    transaction.update(&Draft::of(&next)?)?;
                }
                is_heeded = true;
            }
            Ok(is_heeded.then_some(member))
        })?;
        for (member, (model, period)) in member.iter().flat_map(|member| computed.iter().map(move |it| (member, it))) {
            let order = Order { risk, models, named: std::slice::from_ref(model), digital: None, period, today };
            order.refresh(store, std::slice::from_ref(member), |_, _| Ok(()))?;
        }
        if member.is_none() && named_report(sent).is_some() {
            let message = format!("{key} is stored, but the coding gap report that it names is not one on its subject");
            warnings.push(Issue::warning(IssueType::NotFound, message));
        }
    }
    Ok(warnings)
}

impl Submitted {
    /// All that has been sent on a report's member, model and period.
    pub fn read(models: &Models, heading: Heading<'_>) -> Self {
        let (mut submitted, id) = (Self::default(), heading.key().id);
        for sent in heading.record.all(resource_type!(MeasureReport)).map(Resource::root) {
            let is_alike =
                || overlaps(sent, heading.period) && models.of_report(sent).identity() == heading.model.identity();
            if has_category(sent) && !is_gap_report(sent) && (named_report(sent) == Some(&id) || is_alike()) {
                submitted.add(sent);
            }
        }
        submitted
    }

    pub fn for_group<'a>(&'a self, id: Option<&str>, category: &str) -> Vec<&'a ResourceKey> {
        let is_for = |it: &&(_, Option<String>, Option<String>)| match &it.2 {
            Some(stated) => stated == category,
            None => id.is_some() && it.1.as_deref() == id,
        };
        self.0.iter().filter(is_for).map(|it| &it.0).collect()
    }

    /// Every piece, whether or not it is for a group.
    pub fn keys(&self) -> impl Iterator<Item = &ResourceKey> {
        self.0.iter().map(|it| &it.0)
    }

    /// A group's id is the plan's, unless the submission has a group of that id with a code. Evidence that names no
    /// group is for all the submission's.
    fn add(&mut self, sent: Node<'_>) {
        for (evidence, key) in sent.list("evaluatedResource").filter_map(|it| Some((it, key_of(it)?))) {
            let mut ids = Vec::from_iter(cited_groups(evidence));
            if ids.is_empty() {
                ids.extend(sent.list("group").filter_map(|it| it.str("id")));
            }
            self.0.push((key.clone(), None, None));
            for id in ids {
                let category = sent.list("group").find(|it| it.str("id") == Some(id)).map(|it| code(it.get("code")));
                self.0.push((
                    key.clone(),
                    Some(id.to_owned()),
                    category.filter(|it| !it.is_empty()).map(str::to_owned),
                ));
            }
        }
    }

    /// A Condition is also for the categories of its code.
    fn classify(&mut self, view: &mut View<'_>, record: &Record, model: &Model, year: i16) -> Result<(), Fault> {
        let Ok(person) = record.person(year) else { return Ok(()) };
        let keys = BTreeSet::from_iter(self.keys().filter(|it| it.resource_type == resource_type!(Condition)).cloned());
        for key in keys {
            let Some(condition) = view.read(&key)? else { continue };
            let found = condition
                .root()
                .get("code")
                .into_iter()
                .flat_map(diagnoses)
                .filter_map(|it| model.classify(it, person));
            self.0.extend(model.each(found.collect()).map(|it| (key.clone(), None, Some(it.number.to_string()))));
        }
        Ok(())
    }

    /// Cites the evidence in a copy of a report that is not worked out anew, and makes its open gaps pending.
    fn review(&self, stored: Node<'_>, next: &mut Json, today: Date) {
        self.keys().for_each(|it| cite(next, it, None));
        for (at, group) in stored.list("group").enumerate() {
            let evidence = self.for_group(group.str("id"), code(group.get("code")));
            evidence.iter().for_each(|it| cite(next, it, group.str("id")));
            if !evidence.is_empty() && Status::read(group) == Some(Status::Open) {
                let (copy, outdated) =
                    (&mut items(next, "group")[at], [Status::EXTENSION, STATUS_DATE].map(definition));
                let is_kept = |it: &&Json| outdated.iter().all(|url| it.get("url").and_then(Json::as_str) != Some(url));
                let kept = Vec::from_iter(items(copy, "extension").iter().filter(is_kept).cloned());
                let pending = [Status::Pending.extension(), build::extension(&outdated[1], "valueDate", today)];
                copy.insert("extension", Json::from_iter(kept.into_iter().chain(pending)));
            }
        }
    }
}

fn named_report(sent: Node<'_>) -> Option<&str> {
    extensions(sent, REPORT_ID).find_map(|it| it.str("valueId"))
}

/// The stored report that one with remarks is a copy of. The copy may lack groups, and others' remarks.
fn the_plans_report(store: &Store, sent: Node<'_>, may_see: &dyn Fn(&str) -> bool) -> Result<Resource, Fault> {
    let id = named_report(sent).or(sent.str("id"));
    let id =
        id.ok_or_else(|| Fault::invalid("the report needs the id that the plan gave it").at("MeasureReport.id"))?;
    let stored = store.read(&ResourceKey::new(resource_type!(MeasureReport), id))?;
    let stored = stored.filter(|it| is_gap_report(it.root()) && subject(it.root()).is_some_and(|it| may_see(&it)));
    let stored =
        stored.ok_or_else(|| Fault::not_found(format!("there is no coding gap report MeasureReport/{id:.100}")))?;
    let root = stored.root();
    let differs = |path: &&str| root.at(path) != sent.at(path);
    if let Some(path) = ["status", "measure", "subject.reference", "period"].into_iter().find(differs) {
        return Err(remarks::changed(path));
    }
    for (at, theirs) in sent.list("group").enumerate() {
        let ours = root.list("group").find(|it| it.str("id") == theirs.str("id"));
        remarks::expect_unchanged(ours.ok_or_else(|| remarks::changed(&format!("group[{at}].id")))?, theirs, at)?;
    }
    let unsigned = remarks::check(sent);
    if unsigned.is_empty() { Ok(stored) } else { Err(Fault::with_issues(FaultKind::Unprocessable, unsigned)) }
}

/// It carries the new remarks, so that their references are settled along with the resources that they refer to.
fn data_collection(stored: Node<'_>, sent: Node<'_>, today: Date) -> Json {
    let groups = sent.list("group").filter_map(|theirs| {
        let mut group = object! { "id": theirs.str("id") };
        remarks::add(&mut group, stored.list("group").find(|it| it.str("id") == theirs.str("id"))?, theirs);
        group.get("extension").is_some().then_some(group)
    });
    object! {
        "resourceType": "MeasureReport",
        "id": uuid::Uuid::new_v4().to_string(),
        "extension": [category(), build::extension(&definition(REPORT_ID), "valueId", stored.str("id"))],
        "status": "complete",
        "type": "data-collection",
        "measure": stored.get("measure"),
        "subject": stored.get("subject"),
        "date": today,
        "period": stored.get("period"),
        "group": Json::from_iter(groups),
    }
}
