//! People, their cards, and what they hold.

use payerd_fhir::{Date, Identifier, Node, Reference, Resource, ResourceKey};
use payerd_pricing::Money;
use serde::{Deserialize, Serialize};

use crate::name::Name;
use crate::read::{extension_value, first_code, money};
use crate::{DataError, Npi, Source, Term, code, own_url};

const BASE_COVERAGE: &str = own_url!("StructureDefinition/base-coverage");
const ADD_IN_PROVIDER: &str = own_url!("StructureDefinition/add-in-provider");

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
}

/// A base Coverage.
#[derive(Debug, Clone)]
pub(crate) struct Enrollment {
    pub resource: Resource,
    pub card: Card,
    pub is_active: bool,
    pub term: Result<Term, DataError>,
}

/// An active Coverage that adds to a base one.
#[derive(Debug, Clone)]
pub(crate) struct AddIn {
    pub source: Source,
    pub base: ResourceKey,
    /// The value of a service's, a family's or a collection's code.
    pub benefit: String,
    pub term: Term,
    pub provider: Option<Npi>,
    pub copay: Option<Money>,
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
                });
            } else if is_active {
                add_ins.push(AddIn::read(resource).map_err(fault));
            }
        }
        Self { key: patient.key(), person: Person::read(patient.root()), enrollments, add_ins }
    }
}

impl AddIn {
    fn read(resource: &Resource) -> Result<Self, String> {
        let coverage = resource.root();
        let base = extension_value(coverage, BASE_COVERAGE).and_then(Reference::read).and_then(Reference::key);
        let provider = extension_value(coverage, ADD_IN_PROVIDER);
        let copay = coverage.get("costToBeneficiary").and_then(|it| it.items().next()?.choice("value"));
        Ok(Self {
            source: Source::of(resource),
            base: base.ok_or("base-coverage must refer to a Coverage")?,
            benefit: class(coverage, "subplan").map(code::normalize).ok_or("an add-in needs a subplan class")?,
            term: Term::read(coverage.get("period"))?,
            provider: provider.map(|it| Npi::read(it).ok_or("add-in-provider must be an NPI")).transpose()?,
            copay: copay.map(|(_, amount)| money(amount)).transpose()?,
        })
    }
}

fn class<'a>(coverage: Node<'a>, kind: &str) -> Option<&'a str> {
    coverage.list("class").find(|it| first_code(*it, "type") == Some(kind))?.str("value")
}
