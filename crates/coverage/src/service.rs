//! The question that a determination answers.

use jiff::civil::Date;
use payerd_fhir::{Decimal, Identifier, Json, Node, build};
use serde::{Deserialize, Serialize};

use crate::Code;

/// One service, drug or item for one member.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Service {
    /// What is asked for. Each entry is one thing it may be billed as, under all the codes that name that thing.
    pub alternatives: Vec<Vec<Code>>,
    /// The family, when it is asked for by name and not by codes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub family: Option<String>,
    pub diagnoses: Vec<Code>,
    /// The other codes of its encounter, which can revert a family or satisfy a rule.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub circumstances: Vec<Code>,
    /// Whether a reason was given that could not be read, and so might be a reversion code.
    pub has_unread_diagnosis: bool,
    /// A visit can be placed in a family by its diagnosis alone. A test or a drug cannot.
    pub is_visit: bool,
    /// The numbers that the provider goes by, the facility's first. Empty if no provider is known yet.
    pub provider: Vec<Npi>,
    /// The numbers of whoever orders it.
    pub requester: Vec<Npi>,
    pub units: Decimal,
    /// The day of service, or the first of them.
    pub date: Date,
    /// The last day of service, if one is given.
    pub last_day: Option<Date>,
    /// The day of asking.
    pub today: Date,
}

/// A National Provider Identifier.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Npi(String);

impl Service {
    /// One unit, today, of nothing yet.
    pub fn unspecified(today: Date) -> Self {
        Self {
            alternatives: Vec::new(),
            family: None,
            diagnoses: Vec::new(),
            circumstances: Vec::new(),
            has_unread_diagnosis: false,
            is_visit: false,
            provider: Vec::new(),
            requester: Vec::new(),
            units: Decimal::ONE,
            date: today,
            last_day: None,
            today,
        }
    }

    /// One unit of a family on a day, from a provider if one is given.
    pub fn of_family(family: &str, provider: Option<&Npi>, date: Date, today: Date) -> Self {
        let provider = Vec::from_iter(provider.cloned());
        Self { family: Some(family.to_owned()), provider, date, ..Self::unspecified(today) }
    }

    /// Whether the same is asked for, whenever and by whomever.
    pub fn is_same_as(&self, other: &Self) -> bool {
        *self == Self { today: self.today, requester: self.requester.clone(), ..other.clone() }
    }

    pub fn shares_a_code_with(&self, other: &Self) -> bool {
        self.alternatives.iter().flatten().any(|code| other.alternatives.iter().any(|it| it.contains(code)))
    }
}

impl Npi {
    pub fn new(number: &str) -> Self {
        Self(number.chars().filter(char::is_ascii_alphanumeric).collect())
    }

    /// The NPIs in the `identifier` of a resource or a Reference.
    pub fn all(holder: Node<'_>) -> impl Iterator<Item = Self> {
        holder.list("identifier").filter_map(Self::read)
    }

    pub(crate) fn read(identifier: Node<'_>) -> Option<Self> {
        let Identifier { system, value } = Identifier::read(identifier)?;
        let is_npi = |it: &str| it.ends_with("://hl7.org/fhir/sid/us-npi") || it == "urn:oid:2.16.840.1.113883.4.6";
        system.is_some_and(is_npi).then(|| Self::new(value))
    }

    pub fn to_identifier(&self) -> Json {
        build::identifier("http://hl7.org/fhir/sid/us-npi", &self.0)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}
