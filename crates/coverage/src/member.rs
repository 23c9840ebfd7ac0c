//! People, their cards, and what they hold.

use std::collections::{BTreeMap, BTreeSet};

use payerd_fhir::build::concept;
use payerd_fhir::{Date, Fault, Identifier, Node, Reference, Resource, ResourceKey, object};
use payerd_pricing::Money;
use serde::{Deserialize, Serialize};

use crate::catalog::Plan;
use crate::guidance::MemberState;
use crate::name::Name;
use crate::read::{extension_value, first_code, money};
use crate::sales::add_in::{AddIn, BASE_COVERAGE};
use crate::{Accumulators, Code, DataError, Source, Term, own_url};

pub(crate) const COVERAGE_CLASS: &str = "http://terminology.hl7.org/CodeSystem/coverage-class";
pub(crate) const ENROLLED_NETWORK: &str = own_url!("StructureDefinition/enrolled-network");

/// A number on a card, in upper case and with nothing but letters and digits.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MemberId(String);

/// What a Coverage says about who holds it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Card {
    pub(crate) member_ids: Vec<MemberId>,
    /// Shared by a whole household.
    pub(crate) subscriber_id: Option<MemberId>,
    pub(crate) dependent: Option<MemberId>,
    pub(crate) plan: Option<String>,
}

/// What a Patient says about who someone is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Person {
    pub(crate) names: Vec<Name>,
    pub(crate) birth_date: Option<Date>,
    pub(crate) is_female: Option<bool>,
    /// The system and value of each identifier that has both.
    pub(crate) identifiers: Vec<(String, MemberId)>,
    /// The identifiers whose type is "member number".
    pub(crate) member_ids: Vec<MemberId>,
}

/// One of the payer's own Patients, with every Coverage of theirs.
#[derive(Debug, Clone)]
pub struct Member {
    pub(crate) key: Option<ResourceKey>,
    pub(crate) person: Person,
    pub(crate) enrollments: Vec<Enrollment>,
    pub(crate) add_ins: Vec<Result<AddIn, DataError>>,
    pub(crate) zip: Option<String>,
    pub state: MemberState,
    /// By household. Without them, nothing has been spent or used.
    pub accumulators: BTreeMap<String, Accumulators>,
}

/// A base Coverage.
#[derive(Debug, Clone)]
pub(crate) struct Enrollment {
    pub resource: Resource,
    pub card: Card,
    pub is_active: bool,
    pub term: Result<Term, DataError>,
    /// The network and the copays that were chosen in place of the plan's.
    pub network: Option<ResourceKey>,
    pub copays: Vec<(Code, Money)>,
}

impl MemberId {
    /// None if nothing is left.
    pub fn new(text: &str) -> Option<Self> {
        let id: String = text.chars().filter(|it| it.is_alphanumeric()).map(|it| it.to_ascii_uppercase()).collect();
        (!id.is_empty()).then_some(Self(id))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Card {
    pub fn read(coverage: Node<'_>) -> Self {
        let id = |holder: Node<'_>, name| MemberId::new(holder.str(name)?);
        Self {
            member_ids: coverage.list("identifier").filter_map(|it| id(it, "value")).collect(),
            subscriber_id: id(coverage, "subscriberId"),
            dependent: coverage.str("dependent").and_then(|it| MemberId::new(it.trim_start_matches('0'))),
            plan: class(coverage, "plan").map(str::to_owned),
        }
    }

    /// Every number that the holder can be looked up by.
    pub fn ids(&self) -> impl Iterator<Item = &MemberId> {
        self.member_ids.iter().chain(&self.subscriber_id)
    }

    pub fn shares_a_number_with(&self, other: &Self) -> bool {
        self.ids().any(|id| other.ids().any(|it| it == id))
    }

    pub fn plan(&self) -> Option<&str> {
        self.plan.as_deref()
    }
}

impl Person {
    pub fn read(patient: Node<'_>) -> Self {
        let identifiers = || patient.list("identifier");
        let with_system = |it: Identifier<'_>| Some((it.system?.to_owned(), MemberId::new(it.value)?));
        let member_numbers = identifiers().filter(|it| first_code(*it, "type") == Some("MB"));
        Self {
            names: patient.list("name").filter_map(Name::read).collect(),
            birth_date: patient.str("birthDate").and_then(Date::read),
            is_female: patient.str("gender").filter(|it| matches!(*it, "female" | "male")).map(|it| it == "female"),
            identifiers: identifiers().filter_map(Identifier::read).filter_map(with_system).collect(),
            member_ids: member_numbers.filter_map(|it| MemberId::new(it.str("value")?)).collect(),
        }
    }

    pub fn member_ids(&self) -> &[MemberId] {
        &self.member_ids
    }
}

impl Member {
    pub fn read(patient: &Resource, coverages: &[Resource]) -> Self {
        let (mut enrollments, mut add_ins) = (Vec::new(), Vec::new());
        for resource in coverages {
            let coverage = resource.root();
            let is_active = coverage.str("status") == Some("active");
            let fault = |message| Source::of(resource).fault(message);
            if coverage.extensions(BASE_COVERAGE).next().is_none() {
                let term = Term::read(coverage.get("period")).map_err(fault);
                enrollments.push(Enrollment {
                    resource: resource.clone(),
                    card: Card::read(coverage),
                    is_active,
                    term,
                    network: extension_value(coverage, ENROLLED_NETWORK).and_then(|it| Reference::read(it)?.key()),
                    copays: chosen_copays(coverage),
                });
            } else if is_active {
                add_ins.push(AddIn::read(resource).map_err(fault));
            }
        }
        let current = patient.root().list("address").filter(|it| it.str("use") != Some("old"));
        let zip = current.filter_map(|it| it.str("postalCode")).map(|it| format!("{it:.5}")).next();
        let (state, accumulators) = Default::default();
        Self {
            key: patient.key(),
            person: Person::read(patient.root()),
            enrollments,
            add_ins,
            zip,
            state,
            accumulators,
        }
    }

    /// Somebody who is not enrolled, as if in this plan.
    pub(crate) fn prospect(plan: &str) -> Result<Self, Fault> {
        let class = object! { "type": concept(COVERAGE_CLASS, "plan"), "value": plan };
        let coverage = object! { "resourceType": "Coverage", "id": "prospect", "status": "active", "class": [class] };
        Ok(Self::read(
            &Resource::from_json(&object! { "resourceType": "Patient" })?,
            &[Resource::from_json(&coverage)?],
        ))
    }

    /// The id of the Patient. Empty for a prospect.
    pub fn id(&self) -> &str {
        self.key.as_ref().map_or("", |it| &it.id)
    }

    /// The id of an active base Coverage that shares a day with these.
    pub fn overlapping(&self, first: jiff::civil::Date, last: jiff::civil::Date) -> Option<&str> {
        let overlaps = |it: &&Enrollment| {
            it.is_active && it.term.as_ref().is_ok_and(|it| (first..=last).contains(&it.nearest(first)))
        };
        self.enrollments.iter().find(overlaps)?.resource.id()
    }

    pub fn households(&self) -> BTreeSet<String> {
        self.enrollments.iter().map(|it| it.household(self.id())).collect()
    }

    /// The base Coverage that this card and day lead to, whether or not it is in force, and its household.
    pub fn nearest_coverage(&self, card: &Card, day: jiff::civil::Date) -> Option<(&Resource, String)> {
        let distance = |it: &&Enrollment| {
            let apart = it.term.as_ref().map_or(i32::MAX, |it| (it.nearest(day) - day).get_days().abs());
            (!it.card.shares_a_number_with(card), !it.is_active, apart)
        };
        self.enrollments.iter().min_by_key(distance).map(|it| (&it.resource, it.household(self.id())))
    }

    /// None if the birth date is missing, or too coarse to tell.
    pub(crate) fn age(&self, day: jiff::civil::Date) -> Option<u8> {
        let years = |born: &jiff::civil::Date| {
            day.year() - born.year() - i16::from((day.month(), day.day()) < (born.month(), born.day()))
        };
        let born = self.person.birth_date?.days();
        u8::try_from(years(born.start())).ok().filter(|_| years(born.start()) == years(born.end()))
    }
}

impl Enrollment {
    pub fn networks<'a>(&'a self, plan: &'a Plan) -> &'a [ResourceKey] {
        self.network.as_ref().map_or(&plan.networks, std::slice::from_ref)
    }

    /// Whose deductibles and maximums are counted together: all who share a subscriber id.
    pub fn household(&self, member: &str) -> String {
        self.card
            .subscriber_id
            .as_ref()
            .map_or_else(|| format!("member:{member}"), |it| format!("subscriber:{:.100}", it.0))
    }
}

fn chosen_copays(coverage: Node<'_>) -> Vec<(Code, Money)> {
    let read = |cost: Node<'_>| Some((Code::all(cost.get("type")?).next()?, money(cost.get("valueMoney")?).ok()?));
    coverage.list("costToBeneficiary").filter_map(read).collect()
}

pub(crate) fn class<'a>(coverage: Node<'a>, kind: &str) -> Option<&'a str> {
    coverage.list("class").find(|it| first_code(*it, "type") == Some(kind))?.str("value")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_who_has_moved_is_placed_at_the_new_address() {
        let addresses = [object! { "use": "old", "postalCode": "10001" }, object! { "postalCode": "55401-1234" }];
        let patient = Resource::from_json(&object! { "resourceType": "Patient", "address": addresses }).unwrap();
        assert_eq!(Member::read(&patient, &[]).zip.as_deref(), Some("55401"));
    }
}
