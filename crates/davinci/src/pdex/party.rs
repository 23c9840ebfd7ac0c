//! Another payer, or a provider, and whether a Reference names it.

use std::collections::BTreeSet;
use std::fmt;

use payerd_fhir::{Fault, Identifier, Json, Node, Reference, build};
use payerd_store::{Token, View};
use serde::{Deserialize, Serialize};

use super::Settings;

const NPI: &str = "http://hl7.org/fhir/sid/us-npi";
const NPI_OID: &str = "urn:oid:2.16.840.1.113883.4.6";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Reaches the members who have consented to it.
    Payer,
    /// Reaches the members who are attributed to it and have not opted out.
    Provider,
}

/// It is stored with jobs, and as its `Display` text with clients.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Party {
    pub role: Role,
    /// Each identifier as `system|value`, and any resource of ours that stands for it as `Type/id`.
    names: BTreeSet<String>,
    pub(super) sees_amounts: bool,
}

impl Party {
    /// From an NPI, or from `system|value`.
    pub fn new(role: Role, identifier: &str) -> Result<Self, Fault> {
        let is_npi = identifier.len() == 10 && identifier.bytes().all(|it| it.is_ascii_digit());
        let parts = identifier.split_once('|').or(is_npi.then_some((NPI, identifier)));
        let is_plain = identifier.len() <= 255 && !identifier.contains(char::is_control);
        let (system, value) =
            parts.filter(|it| is_plain && it.0.contains(':') && !it.1.is_empty()).ok_or_else(|| {
                Fault::invalid(format!("\"{identifier:.80}\" is neither an NPI of ten digits nor system|value"))
            })?;
        Ok(Self::named(role, BTreeSet::from([name(system, value)])))
    }

    /// Reads what `Display` wrote.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let (role, identifier) = text.split_once(' ').unwrap_or_default();
        Self::new(if role == "payer" { Role::Payer } else { Role::Provider }, identifier)
    }

    /// With what the operator allows it.
    #[must_use]
    pub fn under(self, settings: &Settings) -> Self {
        let mut allowed = settings.amounts_for.iter().filter_map(|it| Self::new(Role::Provider, it).ok());
        Self { sees_amounts: self.role == Role::Provider && allowed.any(|it| self.goes_by(&it.names)), ..self }
    }

    pub(super) fn named(role: Role, names: BTreeSet<String>) -> Self {
        Self { role, names, sees_amounts: false }
    }

    pub(super) fn is_the_same_as(&self, other: &Self) -> bool {
        self.role == other.role && self.goes_by(&other.names)
    }

    pub(super) fn goes_by(&self, names: &BTreeSet<String>) -> bool {
        !self.names.is_disjoint(names)
    }

    /// Whether a Reference in a stored resource is to this party.
    pub(super) fn is(&self, view: &mut View<'_>, reference: Node<'_>) -> Result<bool, Fault> {
        Ok(self.goes_by(&names_of(view, reference)?))
    }

    pub(super) fn tokens(&self) -> Vec<Token> {
        let token = |system: &str, value: &str| Token { system: Some(system.into()), code: Some(value.into()) };
        let spellings = |(system, value)| [Some(token(system, value)), (system == NPI).then(|| token(NPI_OID, value))];
        self.names.iter().filter_map(|it| it.split_once('|')).flat_map(spellings).flatten().collect()
    }

    pub(super) fn identifier(&self) -> Option<Json> {
        self.names.iter().find_map(|it| it.split_once('|')).map(|(system, value)| build::identifier(system, value))
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = if self.role == Role::Payer { "payer" } else { "provider" };
        write!(f, "{role} {}", self.names.iter().find(|it| it.contains('|')).map_or("", String::as_str))
    }
}

/// What a Reference in a stored resource calls its target, with the identifiers of that target.
pub(super) fn names_of(view: &mut View<'_>, reference: Node<'_>) -> Result<BTreeSet<String>, Fault> {
    let key = Reference::read(reference).and_then(Reference::key);
    let target = key.as_ref().map(|it| view.read(it)).transpose()?.flatten();
    let of_target = target.iter().flat_map(|it| identifiers(it.root()));
    Ok(identifiers(reference).chain(of_target).chain(key.map(|it| it.to_string())).collect())
}

/// Those of a resource or a Reference that have a system.
pub(super) fn identifiers(holder: Node<'_>) -> impl Iterator<Item = String> {
    holder.list("identifier").filter_map(Identifier::read).filter_map(|it| Some(name(it.system?, it.value)))
}

fn name(system: &str, value: &str) -> String {
    format!("{}|{value}", if system == NPI_OID { NPI } else { system })
}
