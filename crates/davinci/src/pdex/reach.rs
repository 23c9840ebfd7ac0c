//! What a party may see, and in what form.

use std::collections::{BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_coverage::utc_day;
use payerd_fhir::{Fault, Json, Node, Reference, Resource, ResourceType, r4, resource_type};
use payerd_store::{Criterion, Test, View};

use super::consent::{self, Terms};
use super::content::{is_directory, is_exchanged, is_sensitive, not_sensitive};
use super::{Party, Role, basis, roster};

const ORGANIZATION_SUBJECT: &str = "http://hl7.org/fhir/us/davinci-vbpr/StructureDefinition/organization-subject";

/// It remembers what it has looked up, so it is for one request or one job.
pub struct Reach {
    party: Party,
    today: Date,
    /// The members of a provider's lists.
    attributed: Option<HashSet<String>>,
    terms: HashMap<String, Option<Terms>>,
}

impl Reach {
    pub fn new(party: Party, now: Timestamp) -> Self {
        Self { party, today: utc_day(now), attributed: None, terms: HashMap::new() }
    }

    /// Whether any resource of the type may be open to a party in this role.
    pub fn covers(role: Role, of: ResourceType) -> bool {
        is_exchanged(of)
            || matches!(of.name(), "Group" | "ValueSet" | "CodeSystem")
            || (role == Role::Provider && of == resource_type!(MeasureReport))
    }

    /// Whether the Patient, or the member whom it is linked to, is one of the party's.
    pub fn includes(&mut self, view: &mut View<'_>, patient: &str) -> Result<bool, Fault> {
        Ok(self.terms(view, patient)?.is_some())
    }

    pub fn may_see(&mut self, view: &mut View<'_>, resource: Node<'_>) -> Result<bool, Fault> {
        let of = ResourceType::read(resource)?;
        match of.name() {
            _ if !Self::covers(self.party.role, of) => Ok(false),
            "Group" => roster::is_held_by(view, resource, &self.party, self.today),
            "Provenance" => Ok(!self.targets(view, resource)?.is_empty()),
            "MeasureReport" if resource.str("type") == Some("summary") => self.is_own_report(view, resource),
            _ if of != resource_type!(Patient) && !r4::has_patient_links(of) => Ok(true),
            _ => self.is_in_reach(view, of, resource),
        }
    }

    /// A resource that the party may see, less what it may not: amounts, and other members.
    pub fn shown(&mut self, view: &mut View<'_>, resource: Node<'_>) -> Result<Json, Fault> {
        Ok(match resource.str("resourceType").unwrap_or_default() {
            "ExplanationOfBenefit" | "Coverage" if !self.party.sees_amounts => basis::without_amounts(resource),
            "Group" if self.party.role == Role::Provider => {
                roster::without_opted_out(view, resource, &self.party, self.today)?
            }
            "Provenance" => resource.to_json().with("target", self.targets(view, resource)?),
            _ => resource.to_json(),
        })
    }

    /// What keeps a search of the type to the party's own. `named` has the patients that it is about, if it says.
    pub fn criteria(
        &mut self,
        view: &mut View<'_>,
        of: ResourceType,
        named: Option<Vec<String>>,
    ) -> Result<Vec<Criterion>, Fault> {
        if of == resource_type!(Group) {
            return Ok(vec![ids(&roster::groups_of(view, &self.party, self.today)?)]);
        }
        if of != resource_type!(Patient) && !r4::has_patient_links(of) {
            return Ok(Vec::new());
        }
        let (mut patients, mut narrowest) = (Vec::new(), Terms::Everything);
        for patient in named.map_or_else(|| self.candidates(view), Ok)? {
            if let Some(terms) = self.terms(view, &patient)? {
                narrowest = narrowest.min(terms);
                patients.push(patient);
            }
        }
        let mut criteria = vec![Criterion::Patient(patients)];
        criteria.extend((narrowest == Terms::Regular).then(|| not_sensitive(of)).transpose()?);
        if of != resource_type!(MeasureReport) {
            return Ok(criteria);
        }
        let mut reports = view.find_ids(of, &criteria)?;
        reports.extend(self.own_reports(view)?);
        Ok(vec![Criterion::Id(reports)])
    }

    /// Whether all whom a resource is about are the party's, on terms that allow it.
    pub fn is_in_reach(&mut self, view: &mut View<'_>, of: ResourceType, resource: Node<'_>) -> Result<bool, Fault> {
        let keys = r4::patient_links(of, resource).into_iter().filter_map(|it| Reference::read(it)?.key());
        let linked = keys.filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id);
        let owners = match of == resource_type!(Patient) {
            true => Vec::from_iter(resource.str("id").map(str::to_owned)),
            false => linked.collect(),
        };
        let needed = if is_sensitive(resource) { Terms::Everything } else { Terms::Regular };
        for owner in &owners {
            if self.terms(view, owner)? < Some(needed) {
                return Ok(false);
            }
        }
        Ok(!owners.is_empty())
    }

    fn terms(&mut self, view: &mut View<'_>, patient: &str) -> Result<Option<Terms>, Fault> {
        if let Some(known) = self.terms.get(patient) {
            return Ok(*known);
        }
        let member = view.member_of(patient)?.unwrap_or_else(|| patient.to_owned());
        let terms = match self.party.role {
            Role::Payer => consent::for_payer(view, &member, &self.party, self.today)?,
            // Attribution is no consent to the disclosure of what is labelled sensitive.
            Role::Provider => (self.attributed(view)?.contains(&member)
                && !consent::has_opted_out(view, &member, &self.party, self.today)?)
            .then_some(Terms::Regular),
        };
        self.terms.insert(patient.to_owned(), terms);
        Ok(terms)
    }

    /// Takes these to be the provider's members, whichever other lists it has.
    pub(super) fn with_attributed(self, members: HashSet<String>) -> Self {
        Self { attributed: Some(members), ..self }
    }

    fn attributed(&mut self, view: &mut View<'_>) -> Result<&HashSet<String>, Fault> {
        if self.attributed.is_none() {
            let groups = roster::groups_of(view, &self.party, self.today)?;
            let members = groups.iter().flat_map(|it| roster::members(it.root(), self.today));
            self.attributed = Some(members.map(|it| it.0).collect());
        }
        Ok(self.attributed.get_or_insert_default())
    }

    /// Everyone who may be in reach.
    fn candidates(&mut self, view: &mut View<'_>) -> Result<Vec<String>, Fault> {
        let mut members = BTreeSet::new();
        if self.party.role == Role::Provider {
            members.extend(self.attributed(view)?.iter().cloned());
        } else {
            let criterion = roster::referring(view, resource_type!(Consent), "actor", &self.party)?;
            view.for_each(resource_type!(Consent), &[criterion], |consent| {
                members.extend(consent.root().get("patient").and_then(|it| Reference::read(it)?.key()).map(|it| it.id));
            })?;
        }
        let mut all = Vec::from_iter(members.iter().cloned());
        for member in &members {
            all.extend(view.patients_of(member)?);
        }
        Ok(all)
    }

    /// The targets of a Provenance that are members' resources which the party may see.
    fn targets<'a>(&mut self, view: &mut View<'_>, provenance: Node<'a>) -> Result<Vec<Node<'a>>, Fault> {
        let mut seen = Vec::new();
        for target in provenance.list("target").filter(|_| !is_sensitive(provenance)) {
            let key = Reference::read(target).and_then(Reference::key);
            let key =
                key.filter(|it| it.resource_type != resource_type!(Provenance) && !is_directory(it.resource_type));
            if let Some(stored) = key.map(|it| view.read(&it)).transpose()?.flatten() {
                seen.extend(self.may_see(view, stored.root())?.then_some(target));
            }
        }
        Ok(seen)
    }

    /// Whether a summary is about one of the party's Groups, or about the party.
    fn is_own_report(&mut self, view: &mut View<'_>, report: Node<'_>) -> Result<bool, Fault> {
        let Some(subject) = crate::vbpr::attribution_list(report) else { return Ok(false) };
        if let Some(organization) = subject.extensions(ORGANIZATION_SUBJECT).find_map(|it| it.get("valueReference")) {
            return self.party.is(view, organization);
        }
        let key =
            Reference::read(subject).and_then(Reference::key).filter(|it| it.resource_type == resource_type!(Group));
        let group = key.map(|it| view.read(&it)).transpose()?.flatten();
        group.map_or(Ok(false), |it| roster::is_held_by(view, it.root(), &self.party, self.today))
    }

    fn own_reports(&mut self, view: &mut View<'_>) -> Result<Vec<String>, Fault> {
        let (of, groups) = (resource_type!(MeasureReport), roster::groups_of(view, &self.party, self.today)?);
        let about = |id: &str| Test::Reference { id: id.to_owned(), of: Some(resource_type!(Group)), base: None };
        let by_group = Criterion::any(of, "subject", groups.iter().filter_map(Resource::id).map(about).collect())?;
        let mut own = Vec::new();
        for criterion in [by_group, roster::referring(view, of, "subject-organization", &self.party)?] {
            for report in view.find(of, &[criterion])? {
                // A quality report may have no subject, so it is found through its performance report.
                let listed = report.root().list("evaluatedResource").filter_map(|it| Reference::read(it)?.key());
                let quality = view.read_all(&Vec::from_iter(listed.filter(|it| it.resource_type == of)))?;
                for report in quality.into_values().chain([report]) {
                    own.extend(self.may_see(view, report.root())?.then(|| report.id().unwrap_or_default().to_owned()));
                }
            }
        }
        Ok(own)
    }
}

fn ids(resources: &[Resource]) -> Criterion {
    Criterion::Id(resources.iter().filter_map(Resource::id).map(str::to_owned).collect())
}
