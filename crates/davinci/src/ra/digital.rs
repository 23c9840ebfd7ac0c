//! Digital condition categories: a model Measure whose own logic is a proportion measure, with a group for each
//! category. Whoever is in a group's denominator has the gap, and it is closed in the numerator.

use std::collections::{BTreeMap, BTreeSet};

use payerd_fhir::{Coding, Fault, Node, ResourceKey, is_valid_id, resource_type};
use payerd_risk::{Hierarchy, Kind, Status};

use super::Days;
use super::call::Call;
use super::codes::Coded;
use super::models::{ModelName, Models};
use super::record::{code, key_of};
use super::shape::Group;

/// What the logic has found, by Patient and model.
#[derive(Default)]
pub(super) struct Digital(BTreeMap<(String, String), Vec<Group>>);

impl Digital {
    /// Runs those of the models that have logic, for those of the Patients that are stored.
    pub fn evaluate(
        call: &Call<'_>,
        models: &Models,
        named: &[ModelName],
        patients: &[String],
        period: &Days,
    ) -> Result<Self, Fault> {
        let mut found = Self::default();
        for model in named.iter().filter(|it| models.has_logic(it)) {
            for id in patients {
                if call.store.read(&ResourceKey::new(resource_type!(Patient), id))?.is_none() {
                    continue;
                }
                let report = (call.evaluate)(&model.measure, id, period)?;
                if report.root().str("status") != Some("complete") {
                    let message =
                        format!("the logic of {} failed for Patient/{id}; $evaluate-measure tells why", model.measure);
                    return Err(Fault::unprocessable(message));
                }
                let groups = report.root().list("group").filter(|it| count(*it, "denominator") > 0);
                let groups = groups.map(|it| group(report.root(), it)).collect::<Result<_, _>>()?;
                found.0.insert((id.clone(), model.identity()), groups);
            }
        }
        Ok(found)
    }

    pub fn groups(&self, patient: &str, model: &ModelName) -> Option<Vec<Group>> {
        self.0.get(&(patient.to_owned(), model.identity())).cloned()
    }
}

/// A stratifier tells the kind: one that is named for it and holds, or one whose value it is.
fn group(report: Node<'_>, group: Node<'_>) -> Result<Group, Fault> {
    let category = Some(code(group.get("code"))).filter(|it| !it.is_empty()).or(group.str("id"));
    let category = category.filter(|it| is_valid_id(it)).ok_or_else(|| {
        Fault::unprocessable("each group of a model Measure needs its condition category as its code or its id")
    })?;
    let status = match (count(group, "denominator-exclusion"), count(group, "numerator")) {
        (1.., _) => Status::Invalid,
        (_, 1..) => Status::Closed,
        _ => Status::Open,
    };
    let kinds = group.list("stratifier").flat_map(|stratifier| {
        let strata = stratifier.list("stratum").filter(|it| count(*it, "denominator") > 0);
        strata.filter_map(|it| it.get("value")).flat_map(names).flat_map(move |value| match value {
            "true" => Vec::from_iter(stratifier.list("code").flat_map(names).chain(stratifier.str("id"))),
            other => vec![other],
        })
    });
    let mut kinds = kinds.filter_map(|it| Kind::parse(it).ok());
    // The report does not tell which group a resource was read for.
    let is_alone = report.list("group").count() == 1;
    Ok(Group {
        code: category.to_owned(),
        kind: kinds.find(|it| *it != Kind::NetNew || status == Status::Closed).unwrap_or(Kind::Suspected),
        status: Some(status),
        since: None,
        hierarchy: Some(Hierarchy::NotApplied),
        finding: None,
        diagnoses: BTreeSet::new(),
        evidence: report.list("evaluatedResource").filter_map(key_of).filter(|_| is_alone).collect(),
    })
}

fn count(parent: Node<'_>, population: &str) -> i64 {
    let found = parent.list("population").find(|it| code(it.get("code")) == population);
    found.and_then(|it| it.get("count")?.as_i64()).unwrap_or_default()
}

fn names(concept: Node<'_>) -> impl Iterator<Item = &str> {
    Coding::all(concept).map(|it| it.code).chain(concept.str("text"))
}
