//! `MeasureReport/$risk-gap`, of the guide's 3.0.0 ballot: the gaps of a person whom a provider describes.

use payerd_coverage::{Card, Person};
use payerd_fhir::{Coding, Fault, FaultKind, Issue, Json, Node, Reference, Resource, build};
use payerd_risk::{Kind, Status};

use super::call::{Call, Subject};
use super::codes::Coded;
use super::models::Models;
use super::record::key_of;
use super::refresh::Order;
use super::shape::{cite, cited_groups};
use crate::payer::with_patient;
use crate::submitters::{self, Source};

/// They tell who asks, and do not change the answer.
const CIRCUMSTANCES: [&str; 3] = ["organization", "practitionerRole", "encounter"];

pub fn risk_gap(call: &Call<'_>) -> Result<Json, Fault> {
    let own = ["periodStart", "periodEnd", "subject", "coverage", "data", "ccType", "evidenceStatus"];
    call.parameters.refuse_others(&[&own[..], &CIRCUMSTANCES].concat())?;
    let (period, kinds, statuses) =
        (call.period()?, codes::<Kind>(call, "ccType")?, codes::<Status>(call, "evidenceStatus")?);
    let matched = the_member(call, described(call, "subject", "Patient")?, described(call, "coverage", "Coverage")?)?;
    let patients = matched.map(|it| call.patients(&Subject::Matched(it))).transpose()?.flatten().unwrap_or_default();

    let is_wanted = |group: Node<'_>| {
        (kinds.is_empty() || Kind::read(group).is_some_and(|it| kinds.contains(&it)))
            && (statuses.is_empty() || Status::read(group).is_some_and(|it| statuses.contains(&it)))
    };
    let (models, mut answer) = (call.store.view(Models::read)?, None);
    let order =
        Order { risk: call.risk, models: &models, named: &[], digital: None, period: &period, today: call.today() };
    order.refresh(call.store, &patients, |_, found| {
        let Some(found) = found else { return Ok(()) };
        if found.reports.is_empty() && found.issues.iter().any(Issue::is_error) {
            return Err(Fault::with_issues(FaultKind::Unprocessable, found.issues));
        }
        let reports = found.reports.iter().map(|it| narrowed(it, &is_wanted)).collect::<Result<Vec<_>, _>>()?;
        answer = Some(call.store.view(|view| call.bundle(view, &found.record, &reports, &found.issues))?);
        Ok(())
    })?;
    answer.ok_or_else(|| Fault::unprocessable("the subject and the coverage do not identify exactly one member"))
}

fn codes<T: Coded>(call: &Call<'_>, name: &str) -> Result<Vec<T>, Fault> {
    let read = |parameter: Node<'_>| {
        let value = parameter.choice("value").map(|it| it.1);
        let code = value.and_then(|it| it.as_str().or_else(|| Some(Coding::read(it).or(Coding::all(it).next())?.code)));
        T::parse(code.unwrap_or_default()).map_err(|it| Fault::invalid(format!("the parameter {name}: {it}")))
    };
    call.parameters.all(name).map(read).collect()
}

/// The resource that a parameter holds, or refers to in `data`.
fn described<'c>(call: &Call<'c>, name: &str, of: &str) -> Result<Node<'c>, Fault> {
    let required = |name: &str| Fault::invalid(format!("the parameter {name} is required"));
    let found = match call.parameters.one(name)?.ok_or_else(|| required(name))?.get("resource") {
        Some(held) => Some(held),
        None => {
            let data =
                call.parameters.one("data")?.and_then(|it| it.get("resource")).ok_or_else(|| required("data"))?;
            let reference = call.parameters.text(name)?.unwrap_or_default();
            let id = Reference::parse(reference).key().map_or(reference.to_owned(), |it| it.id);
            let is_it = |entry: &Node<'_>| {
                let text = |path: &str| entry.at(path).and_then(Node::as_str);
                text("fullUrl") == Some(reference)
                    || (text("resource.id") == Some(&id) && text("resource.resourceType") == Some(of))
            };
            data.list("entry").find(is_it).and_then(|it| it.get("resource"))
        }
    };
    let found = found.filter(|it| it.str("resourceType") == Some(of));
    found.ok_or_else(|| Fault::invalid(format!("the parameter {name} must refer to a {of} in data, or hold one")))
}

/// None if no member fits, or several do.
fn the_member(call: &Call<'_>, patient: Node<'_>, coverage: Node<'_>) -> Result<Option<String>, Fault> {
    let candidates = call.store.view(|view| {
        let mut found = Vec::new();
        for id in call.payer.candidate_ids(view, patient, coverage)? {
            let Some((stored, member)) = with_patient(view, &id)? else { continue };
            let is_alias = Source::code_of(stored.root()).is_some() && view.member_of(&id)?.is_some();
            found.extend((!is_alias).then_some((stored, member)));
        }
        Ok(submitters::members(found))
    })?;
    let mut fitting = submitters::fitting(&Person::read(patient), &Card::read(coverage), candidates);
    Ok(fitting.pop_first().filter(|_| fitting.is_empty()))
}

/// With only some of its groups, and their evidence.
fn narrowed(report: &Resource, is_wanted: &dyn Fn(Node<'_>) -> bool) -> Result<Resource, Fault> {
    let (root, groups) = (report.root(), Vec::from_iter(report.root().list("group").filter(|it| is_wanted(*it))));
    if groups.len() == root.list("group").count() {
        return Ok(report.clone());
    }
    let mut json =
        root.to_json().with("text", Json::Null).with("evaluatedResource", Json::Null).with("group", groups.clone());
    for (evidence, key) in root.list("evaluatedResource").filter_map(|it| Some((it, key_of(it)?))) {
        let kept = cited_groups(evidence).filter(|id| groups.iter().any(|it| it.str("id") == Some(id)));
        kept.for_each(|id| cite(&mut json, &key, Some(id)));
    }
    json.entry("meta")
        .push("tag", build::coding("http://terminology.hl7.org/CodeSystem/v3-ObservationValue", "SUBSETTED"));
    Resource::from_json(&json)
}
