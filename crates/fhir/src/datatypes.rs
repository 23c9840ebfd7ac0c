//! Typed readings of common FHIR datatypes.

use crate::{DateTime, Node, TemporalError, key};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Coding<'a> {
    pub system: Option<&'a str>,
    pub code: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identifier<'a> {
    pub system: Option<&'a str>,
    pub value: &'a str,
}

/// Both ends are included, to their precision: a period that ends on a day covers all of that day.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Period {
    pub start: Option<DateTime>,
    pub end: Option<DateTime>,
}

impl<'a> Coding<'a> {
    /// None if there is no code.
    pub fn read(coding: Node<'a>) -> Option<Self> {
        let code = coding.child(key!("code"))?.as_str()?;
        Some(Self { system: coding.child(key!("system")).and_then(Node::as_str), code })
    }

    /// The codings of a CodeableConcept.
    pub fn all(concept: Node<'a>) -> impl Iterator<Item = Self> {
        concept.child(key!("coding")).map(Node::items).unwrap_or_default().filter_map(Self::read)
    }

    pub fn is(&self, system: &str, code: &str) -> bool {
        self.code == code && self.system == Some(system)
    }
}

impl<'a> Identifier<'a> {
    /// None if there is no value.
    pub fn read(identifier: Node<'a>) -> Option<Self> {
        Some(Self { system: identifier.str("system"), value: identifier.str("value")? })
    }
}

impl Period {
    pub fn read(period: Node<'_>) -> Result<Self, TemporalError> {
        let end = |name| period.get(name).map(|it| it.text().parse()).transpose();
        Ok(Self { start: end("start")?, end: end("end")? })
    }
}
