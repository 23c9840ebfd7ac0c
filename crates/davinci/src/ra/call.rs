//! What the operations that give reports have in common: the period, the subject, and a member's Bundle.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_coverage::utc_day;
use payerd_fhir::{
    Canonical, DateTime, Fault, FaultKind, Issue, IssueType, Json, Parameters, Reference, Resource, ResourceKey,
    ResourceType, build, object, operation_outcome, resource_type,
};
use payerd_store::{Store, View};

use super::codes::definition;
use super::record::{Record, key_of};
use super::{Days, Risk};
use crate::Payer;
use crate::deqm::group_members;

/// A larger Group's answer would take too long and too much memory.
const MOST_MEMBERS: usize = 5_000;

/// Gives a stored Measure's individual report, for the Patient with an id and a period.
pub type Evaluate<'c> = dyn Fn(&Canonical, &str, &Days) -> Result<Resource, Fault> + 'c;

/// One request for coding gap reports.
pub struct Call<'c> {
    pub risk: &'c Risk,
    pub store: &'c Store,
    pub payer: &'c Payer,
    /// The address of `/fhir`.
    pub base: &'c str,
    /// The id in the request's path.
    pub instance: Option<&'c str>,
    pub parameters: &'c Parameters,
    /// Whether the caller may have the reports on the Patient with this id.
    pub may_see: &'c dyn Fn(&str) -> bool,
    /// Whether the caller may read a resource: a Group, or one that a report refers to.
    pub may_read: &'c dyn Fn(&Resource) -> bool,
    pub evaluate: &'c Evaluate<'c>,
    pub now: Timestamp,
}

/// Whom a request names.
pub(super) enum Subject {
    Key(ResourceKey),
    /// The member that a person and a card have been found to be.
    Matched(String),
}

impl Call<'_> {
    pub(super) fn today(&self) -> Date {
        utc_day(self.now)
    }

    pub(super) fn period(&self) -> Result<Days, Fault> {
        let days = |name: &str| self.parameters.required::<DateTime>(name).map(|it| it.date().days());
        let period = *days("periodStart")?.start()..=*days("periodEnd")?.end();
        if period.is_empty() { Err(Fault::invalid("periodEnd is before periodStart")) } else { Ok(period) }
    }

    pub(super) fn subject(&self) -> Result<ResourceKey, Fault> {
        let text: String = self.parameters.required("subject")?;
        let key = Reference::parse(&text).key().filter(|it| matches!(it.resource_type.name(), "Patient" | "Group"));
        key.ok_or_else(|| Fault::invalid(format!("subject must be Patient/id or Group/id, not \"{text:.100}\"")))
    }

    /// The ids of the Patients that a subject stands for, stored or not. Every operation comes by its Patients here.
    /// A Patient whom the caller may not see is refused, and such a member of a Group is left out. None for a Group
    /// that is not there for the caller.
    pub(super) fn patients(&self, subject: &Subject) -> Result<Option<Vec<String>>, Fault> {
        let group = match subject {
            Subject::Key(key) if key.resource_type == resource_type!(Group) => self.store.read(key)?,
            Subject::Key(ResourceKey { id, .. }) | Subject::Matched(id) if (self.may_see)(id) => {
                return Ok(Some(vec![id.clone()]));
            }
            // A refusal would tell that the person is a member.
            Subject::Matched(_) => return Ok(Some(Vec::new())),
            Subject::Key(_) => {
                return Err(Fault::new(FaultKind::Forbidden, "the caller may not read this patient and their reports"));
            }
        };
        let Some(group) = group.filter(|it| (self.may_read)(it)) else { return Ok(None) };
        let members = group_members(group.root())?;
        if let Some(other) = members.iter().find(|it| it.resource_type != resource_type!(Patient)) {
            return Err(Fault::invalid(format!(
                "the Group's members must be Patients, and one is a {}",
                other.resource_type
            )));
        }
        let ids = Vec::from_iter(members.into_iter().map(|it| it.id).filter(|it| (self.may_see)(it)));
        if ids.len() > MOST_MEMBERS {
            let message = format!(
                "the Group has more than the limit of {MOST_MEMBERS} members; search MeasureReport with it as subject"
            );
            return Err(Fault::new(FaultKind::TooLarge, message));
        }
        Ok(Some(ids))
    }

    /// The reports, the Patient, and as much of what they refer to as the caller may read.
    pub(super) fn bundle(
        &self,
        view: &mut View<'_>,
        record: &Record,
        reports: &[Resource],
        issues: &[Issue],
    ) -> Result<Json, Fault> {
        let cited = reports.iter().flat_map(|it| it.root().list("evaluatedResource").chain(it.root().get("reporter")));
        let is_further =
            |it: &ResourceKey| ![resource_type!(Patient), resource_type!(MeasureReport)].contains(&it.resource_type);
        let keys = Vec::from_iter(BTreeSet::from_iter(cited.filter_map(key_of).filter(is_further)));
        let found = view.read_all(&keys)?;
        let evidence = keys.iter().filter_map(|it| found.get(it)).filter(|it| (self.may_read)(it));
        let entry = |resource: &Resource| {
            object! { "fullUrl": resource.key().map(|it| format!("{}/{it}", self.base)), "resource": resource }
        };
        let unique = || format!("urn:uuid:{}", uuid::Uuid::new_v4());
        let outcome =
            (!issues.is_empty()).then(|| object! { "fullUrl": unique(), "resource": operation_outcome(issues) });
        Ok(object! {
            "resourceType": "Bundle",
            "id": uuid::Uuid::new_v4().to_string(),
            "meta": object! { "profile": [definition("ra-measurereport-bundle")] },
            "identifier": build::identifier("urn:ietf:rfc:3986", &unique()),
            "type": "collection",
            "timestamp": DateTime::from_timestamp(self.now),
            "entry": Json::from_iter(reports.iter().chain([&record.patient]).chain(evidence).map(entry).chain(outcome)),
        })
    }
}

/// The `outcome` parameter for a subject that is not stored.
pub(super) fn unknown(of: ResourceType, id: &str) -> Json {
    let issue = Issue::error(IssueType::NotFound, format!("there is no {of}/{id:.100}"));
    build::parameter("outcome", "resource", operation_outcome(&[issue]))
}
