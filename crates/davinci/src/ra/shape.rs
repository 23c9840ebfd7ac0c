//! A coding gap report as a MeasureReport: writing one, and telling what a stored one is.

use std::collections::BTreeSet;

use jiff::civil::Date;
use payerd_fhir::{Coding, Json, Node, Resource, ResourceKey, build, object, resource_type};
use payerd_risk::{Diagnosis, Finding, Hierarchy, Kind, Model, Status};
use payerd_terminology::systems::ICD_10_CM;

use super::codes::{self, CATEGORIES, CATEGORY, CMS_HCC, Coded, claims_profile, definition, extensions};
use super::models::ModelName;
use super::record::{Record, code, days, key_of};
use super::{Days, Risk, payment_year};
use crate::stable_id;

/// The system of the tag on a report that payerd keeps in step with the record.
const ORIGIN: &str = "urn:payerd:risk:origin";
const POPULATIONS: &str = "http://terminology.hl7.org/CodeSystem/measure-population";
pub(super) const STATUS_DATE: &str = "ra-evidenceStatusDate";
pub(super) const REMARK: &str = "ra-ccRemark";

/// Whose report it is, on what.
#[derive(Clone, Copy)]
pub(super) struct Heading<'a> {
    pub record: &'a Record,
    pub model: &'a ModelName,
    pub period: &'a Days,
}

/// One condition category.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Group {
    pub code: String,
    pub kind: Kind,
    pub status: Option<Status>,
    pub since: Option<Date>,
    pub hierarchy: Option<Hierarchy>,
    pub finding: Option<Finding>,
    pub diagnoses: BTreeSet<Diagnosis>,
    pub evidence: BTreeSet<ResourceKey>,
}

/// Before version 2 of the guide, only the profile told.
pub fn is_gap_report(report: Node<'_>) -> bool {
    report.str("type") == Some("individual") && (has_category(report) || claims_profile(report, "ra-measurereport"))
}

pub(super) fn has_category(report: Node<'_>) -> bool {
    let concepts = report.extensions(CATEGORY).filter_map(|it| it.get("valueCodeableConcept"));
    concepts.flat_map(Coding::all).any(|it| it.code == "ra")
}

pub(super) fn is_computed(report: Node<'_>) -> bool {
    report.get("meta").is_some_and(|it| it.list("tag").any(|it| it.str("system") == Some(ORIGIN)))
}

pub(super) fn period_of(report: Node<'_>) -> Days {
    let [start, end] = ["period.start", "period.end"].map(|it| days(report.at(it)?));
    start.map_or(Date::MIN, |it| *it.start())..=end.map_or(Date::MAX, |it| *it.end())
}

pub(super) fn overlaps(report: Node<'_>, period: &Days) -> bool {
    let own = period_of(report);
    own.start() <= period.end() && period.start() <= own.end()
}

pub(super) fn category() -> Json {
    build::extension(CATEGORY, "valueCodeableConcept", build::concept(CATEGORIES, "ra"))
}

pub(super) fn status_date(group: Node<'_>) -> Option<Date> {
    Some(*days(extensions(group, STATUS_DATE).next()?.get("valueDate")?)?.start())
}

/// The report's group for a condition category.
pub(super) fn group_for<'a>(report: Node<'a>, category: &str) -> Option<Node<'a>> {
    report.list("group").find(|it| code(it.get("code")) == category)
}

/// The ids of the groups that a reference in `evaluatedResource` bears on.
pub(super) fn cited_groups(evidence: Node<'_>) -> impl Iterator<Item = &str> {
    extensions(evidence, "ra-groupReference").filter_map(|it| it.str("valueString"))
}

/// Lists a resource as evidence, for one group or for none. Nothing is listed twice.
pub(super) fn cite(report: &mut Json, evidence: &ResourceKey, group: Option<&str>) {
    let reference = evidence.to_string();
    let is_it = |it: &Json| it.get("reference").and_then(Json::as_str) == Some(&reference);
    if !items(report, "evaluatedResource").iter().any(is_it) {
        report.push("evaluatedResource", build::reference(&reference));
    }
    if let Some(entry) = items(report, "evaluatedResource").iter_mut().find(|it| is_it(it)) {
        add_extension(entry, build::extension(&definition("ra-groupReference"), "valueString", group));
    }
}

/// Unless it is there already.
pub(super) fn add_extension(element: &mut Json, extension: Json) {
    if !extension.is_empty() && !items(element, "extension").contains(&extension) {
        element.push("extension", extension);
    }
}

pub(super) fn items<'a>(parent: &'a mut Json, name: &str) -> &'a mut [Json] {
    if let Some(Json::Array(items)) = parent.get_mut(name) { items } else { &mut [] }
}

/// Whether two resources are the same, but for these members.
pub(super) fn agree_but_for(left: Node<'_>, right: Node<'_>, names: &[&str]) -> bool {
    difference(left, right, names).is_none()
}

/// The name of a member in which two objects differ, these aside.
pub(super) fn difference<'a>(left: Node<'a>, right: Node<'a>, names: &[&str]) -> Option<&'a str> {
    left.members().chain(right.members()).map(|it| it.0).find(|it| !names.contains(it) && left.get(it) != right.get(it))
}

impl Record {
    /// The plan's coding gap reports on the member whose periods overlap this one.
    pub fn reports<'a>(&'a self, period: &'a Days) -> impl Iterator<Item = &'a Resource> {
        self.own(resource_type!(MeasureReport)).filter(|it| is_gap_report(it.root()) && overlaps(it.root(), period))
    }
}

impl Heading<'_> {
    /// Databases hold these ids, so the method must not change.
    pub fn key(&self) -> ResourceKey {
        let [start, end] = [self.period.start(), self.period.end()].map(Date::to_string);
        let id = stable_id(&["coding gaps", &self.record.id, &self.model.identity(), &start, &end]);
        ResourceKey::new(resource_type!(MeasureReport), id)
    }

    /// With the remarks that earlier reports have on the same categories.
    pub fn report(
        &self,
        risk: &Risk,
        groups: &[Group],
        earlier: &[&Resource],
        origin: Option<&str>,
        today: Date,
    ) -> Json {
        let group = |group: &Group| {
            let mut json = self.group(group);
            let before = earlier.iter().filter_map(|it| group_for(it.root(), &group.code));
            before.flat_map(|it| extensions(it, REMARK)).for_each(|it| add_extension(&mut json, it.to_json()));
            json
        };
        let mut report = object! {
            "resourceType": "MeasureReport",
            "id": self.key().id,
            "meta": object! {
                "profile": [definition("ra-measurereport")],
                "tag": Json::from_iter(origin.map(|it| build::coding(ORIGIN, it))),
            },
            "extension": [category()],
            "status": "complete",
            "type": "individual",
            "measure": &self.model.measure,
            "subject": build::reference(format!("Patient/{}", self.record.id)),
            "date": today,
            "reporter": self.reporter(risk),
            "period": build::period(*self.period.start(), *self.period.end()),
            "group": Json::from_iter(groups.iter().map(group)),
        };
        for group in groups {
            group.evidence.iter().for_each(|it| cite(&mut report, it, Some(&group.id())));
        }
        report
    }

    fn group(&self, group: &Group) -> Json {
        let model = self.model.version.map(|it| Model::of(it, payment_year(self.period)));
        let label = model.and_then(|it| it.category(group.code.parse().ok()?)).map(|it| it.label);
        let coding = object! {
            "system": model.map(|_| CMS_HCC),
            "version": model.map(|it| it.version.number().to_string()),
            "code": &group.code,
            "display": label,
        };
        let diagnosis = |it: &Diagnosis| {
            build::extension(&definition("ra-dxCode"), "valueCodeableConcept", build::concept(ICD_10_CM, &it.dotted()))
        };
        let extensions = [
            Some(group.kind.extension()),
            group.status.map(Status::extension),
            group.since.map(|it| build::extension(&definition(STATUS_DATE), "valueDate", it)),
            group.hierarchy.map(Hierarchy::extension),
            group.finding.map(codes::finding),
        ];
        let counts =
            [("initial-population", true), ("denominator", true), ("numerator", group.status == Some(Status::Closed))];
        let population =
            |it: (&str, bool)| object! { "code": build::concept(POPULATIONS, it.0), "count": i32::from(it.1) };
        object! {
            "id": group.id(),
            "extension": Json::from_iter(extensions.into_iter().flatten().chain(group.diagnoses.iter().map(diagnosis))),
            "code": object! { "coding": [coding], "text": label.map(|it| format!("HCC {}: {it}", group.code)) },
            "population": counts.map(population),
        }
    }

    /// The operator's choice, or else the member's payer.
    fn reporter(&self, risk: &Risk) -> Json {
        let mut coverages = Vec::from_iter(self.record.own(resource_type!(Coverage)).map(Resource::root));
        coverages.sort_by_key(|it| it.str("status") != Some("active"));
        let mut payors = coverages.into_iter().flat_map(|it| it.list("payor")).filter_map(key_of);
        let payor = payors.find(|it| it.resource_type == resource_type!(Organization)).map(|it| it.to_string());
        risk.reporter.clone().or(payor).map_or_else(|| object! { "display": "The health plan" }, build::reference)
    }
}

impl Group {
    pub fn id(&self) -> String {
        format!("cc-{}", self.code)
    }
}
