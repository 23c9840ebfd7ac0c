//! Codes as they are compared: by system and value, in upper case, with dots removed.

use std::fmt;

use payerd_fhir::{Coding, Node};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::canonical_system;

/// Printed as `system|CODE`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Code {
    system: String,
    value: String,
}

impl Code {
    pub fn new(system: &str, value: &str) -> Self {
        Self { system: canonical_system(system.trim()).to_owned(), value: normalize(value) }
    }

    /// The codes of a CodeableConcept. A coding with no system could mean anything, and is left out.
    pub fn all(concept: Node<'_>) -> impl Iterator<Item = Self> {
        Coding::all(concept).filter_map(Self::of)
    }

    pub fn of(coding: Coding<'_>) -> Option<Self> {
        Some(Self::new(coding.system?, coding.code))
    }

    pub fn system(&self) -> &str {
        &self.system
    }

    pub fn value(&self) -> &str {
        &self.value
    }

    /// The value as its system spells it, which for ICD-10-CM is with a dot.
    pub fn spelled(&self) -> String {
        match self.value.split_at_checked(3).filter(|it| has_stems(&self.system) && !it.1.is_empty()) {
            Some((category, rest)) => format!("{category}.{rest}"),
            None => self.value.clone(),
        }
    }

    /// Whether it is one of these, or a child of one that is a stem.
    pub fn is_among(&self, codes: &[Self]) -> bool {
        let covers = |it: &Self| {
            it.value == self.value
                || (has_stems(&it.system) && it.value.len() >= 3 && self.value.starts_with(&it.value))
        };
        codes.iter().any(|it| it.system == self.system && covers(it))
    }

    /// The ever shorter ICD-10 stems that stand for this code, down to its three-character category.
    pub fn stems(&self) -> impl Iterator<Item = Self> {
        let longest = if has_stems(&self.system) { self.value.len().min(7) } else { 0 };
        let values = (3..longest).rev().filter_map(|end| self.value.get(..end));
        values.map(|value| Self { system: self.system.clone(), value: value.to_owned() })
    }
}

/// Reads what `Display` writes.
impl std::str::FromStr for Code {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.rsplit_once('|').filter(|(system, value)| system.contains(':') && !value.trim().is_empty()) {
            Some((system, value)) => Ok(Self::new(system, value)),
            None => Err(format!("\"{text:.100}\" is not a code; write its system's URL, a bar and its value")),
        }
    }
}

/// For `#[serde(with)]`: codes as a list of `system|code`.
pub mod written_codes {
    use serde::{Deserialize, Deserializer, Serializer, de};

    use super::Code;

    pub fn serialize<S: Serializer>(codes: &[Code], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(codes.iter().map(Code::to_string))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Code>, D::Error> {
        Vec::<String>::deserialize(deserializer)?.iter().map(|it| it.parse().map_err(de::Error::custom)).collect()
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}|{}", self.system, self.value)
    }
}

/// Whether a short code of this system stands for all the longer ones that begin with it.
pub fn has_stems(system: &str) -> bool {
    system.starts_with("http://hl7.org/fhir/sid/icd-10")
}

/// A code's value as it is compared.
pub fn normalize(value: &str) -> String {
    value.trim().chars().filter(|it| *it != '.').map(|it| it.to_ascii_uppercase()).collect()
}

/// Which numbered entries list a code, directly or by a diagnosis stem.
#[derive(Debug, Default)]
pub struct CodeIndex(FxHashMap<Code, Vec<usize>>);

impl CodeIndex {
    pub fn add(&mut self, codes: impl IntoIterator<Item = Code>, entry: usize) {
        for code in codes {
            self.0.entry(code).or_default().push(entry);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Code, &Vec<usize>)> {
        self.0.iter()
    }

    /// In ascending order, each once.
    pub fn find<'a>(&self, codes: impl IntoIterator<Item = &'a Code>) -> Vec<usize> {
        let mut entries = Vec::new();
        for code in codes {
            entries.extend(self.0.get(code).into_iter().flatten());
            entries.extend(code.stems().filter_map(|stem| self.0.get(&stem)).flatten());
        }
        entries.sort_unstable();
        entries.dedup();
        entries
    }
}
