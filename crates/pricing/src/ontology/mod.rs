//! Coverage families, the encounter types that make them up, and conditions.
//!
//! The batch, the determination and adjudication all place care with [`Ontology::classify`].

mod archetype;

use std::cmp::Reverse;
use std::ops::RangeInclusive;

pub use payerd_terminology::Code;
use payerd_terminology::CodeIndex;

pub use self::archetype::{Archetype, Window};
use crate::PricingError;

/// The systems under which facts of a claim that have no system of their own are given to [`Ontology::roles`].
pub mod systems {
    /// `male` or `female`.
    pub const SEX: &str = "http://hl7.org/fhir/administrative-gender";
    /// By [`Place::name`](crate::Place::name).
    pub const PLACE: &str = "https://payerd.example/fhir/CodeSystem/place";
    pub const MODIFIER: &str = "https://payerd.example/fhir/CodeSystem/modifier";
    pub const REVENUE: &str = "https://www.nubc.org/CodeSystem/RevenueCodes";
    pub const BILL_TYPE: &str = "https://www.nubc.org/CodeSystem/TypeOfBill";
    /// `authorized` for a claim that names a prior authorization, and the facts of a member's state.
    pub const STATE: &str = "https://payerd.example/fhir/CodeSystem/member-state";
}

#[derive(Debug, Default)]
pub struct Ontology {
    /// Its URL and version.
    pub name: String,
    families: Vec<Family>,
    types: Vec<EncounterType>,
    conditions: Vec<Condition>,
    triggers: CodeIndex,
    reversions: CodeIndex,
    relevance: CodeIndex,
    diagnoses: CodeIndex,
    /// The number of each type's first test. The others follow in the order of its rules.
    first_tests: Vec<usize>,
    tests: CodeIndex,
}

/// Similar services that share one member price.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Family {
    pub id: String,
    pub name: String,
    pub archetype: Archetype,
    pub window: Window,
    /// 1, 2 or 3: the higher, the wider the regions that its providers are compared in.
    pub region_level: u8,
    pub search_terms: Vec<String>,
    /// Whether providers are ranked by their longitudinal value on this condition's paths, not by episode cost.
    pub ranked_by_paths: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct EncounterType {
    pub id: String,
    /// Its place in [`Ontology::families`].
    pub family: usize,
    pub priority: i64,
    pub triggers: Vec<Code>,
    pub reversions: Vec<Code>,
    /// The codes that make another encounter part of its episode.
    pub relevant: Vec<Code>,
    /// If there are any, all the tests of one must pass.
    pub rules: Vec<Vec<Test>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Test {
    pub is_negated: bool,
    pub fact: Fact,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Fact {
    AnyOf(Vec<Code>),
    /// An unknown age fails the test, negated or not.
    Age(RangeInclusive<u8>),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Condition {
    pub id: String,
    pub name: String,
    /// No other condition has one of them.
    pub diagnoses: Vec<Code>,
    pub is_chronic: bool,
    pub search_terms: Vec<String>,
    /// The ids of the families that treat it. With none, claims decide.
    pub treatments: Vec<String>,
}

/// All that one code means, by places in [`Ontology::types`] and [`Ontology::conditions`]. Each list is sorted.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Roles {
    pub triggers: Vec<usize>,
    pub(crate) reverts: Vec<usize>,
    pub is_relevant_to: Vec<usize>,
    pub condition: Option<usize>,
    passes: Vec<usize>,
}

impl Roles {
    /// Whether it reverts a type or is tested by a rule, and so bears on the other codes of its encounter.
    pub fn bears_on_others(&self) -> bool {
        !self.reverts.is_empty() || !self.passes.is_empty()
    }
}

impl Ontology {
    pub fn new(
        name: String,
        families: Vec<Family>,
        types: Vec<EncounterType>,
        conditions: Vec<Condition>,
    ) -> Result<Self, PricingError> {
        let mut ontology = Self { name, families, ..Self::default() };
        let mut tests = 0;
        for (at, it) in types.iter().enumerate() {
            ontology.add_type(at, it, &mut tests).map_err(PricingError::Unusable)?;
        }
        for (at, it) in conditions.iter().enumerate() {
            ontology.diagnoses.add(it.diagnoses.iter().cloned(), at);
        }
        (ontology.types, ontology.conditions) = (types, conditions);
        ontology.check().map_err(PricingError::Unusable)?;
        Ok(ontology)
    }

    pub fn families(&self) -> &[Family] {
        &self.families
    }

    pub fn types(&self) -> &[EncounterType] {
        &self.types
    }

    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }

    /// The place of the family with this id, in any letter case.
    pub fn family(&self, id: &str) -> Option<usize> {
        self.families.iter().position(|it| it.id.eq_ignore_ascii_case(id))
    }

    pub fn condition(&self, id: &str) -> Option<&Condition> {
        self.conditions.iter().find(|it| it.id.eq_ignore_ascii_case(id))
    }

    /// A batch works this out once for each distinct code.
    pub fn roles(&self, code: &Code) -> Roles {
        Roles {
            triggers: self.triggers.find([code]),
            reverts: self.reversions.find([code]),
            is_relevant_to: self.relevance.find([code]),
            condition: self.diagnoses.find([code]).pop(),
            passes: self.tests.find([code]),
        }
    }

    /// The type of an encounter, given each of its codes with the allowed cents of the code's line. Of the types that
    /// are triggered, are not reverted and pass their rules, it is the one with the highest priority, then the largest
    /// trigger line, then the lowest id.
    pub fn classify(&self, codes: &[(&Roles, i64)], age: Option<u8>) -> Option<usize> {
        let triggered = codes.iter().flat_map(|(roles, cents)| roles.triggers.iter().map(move |at| (*at, *cents)));
        let order =
            |(at, cents): &(usize, i64)| (Reverse(self.types[*at].priority), Reverse(*cents), &self.types[*at].id);
        let mut best = None;
        for candidate in triggered {
            if best.as_ref().is_none_or(|it| order(&candidate) < order(it)) && self.admits(candidate.0, codes, age) {
                best = Some(candidate);
            }
        }
        best.map(|it| it.0)
    }

    fn admits(&self, at: usize, codes: &[(&Roles, i64)], age: Option<u8>) -> bool {
        let passes = |(test, number): (&Test, usize)| match &test.fact {
            Fact::AnyOf(_) => codes.iter().any(|it| it.0.passes.contains(&number)) != test.is_negated,
            Fact::Age(ages) => age.is_some_and(|it| ages.contains(&it) != test.is_negated),
        };
        let (rules, mut next) = (&self.types[at].rules, self.first_tests[at]);
        let mut holds = |rule: &Vec<Test>| {
            next += rule.len();
            rule.iter().zip(next - rule.len()..).all(passes)
        };
        !codes.iter().any(|it| it.0.reverts.contains(&at)) && (rules.is_empty() || rules.iter().any(&mut holds))
    }

    fn add_type(&mut self, at: usize, it: &EncounterType, tests: &mut usize) -> Result<(), String> {
        if it.family >= self.families.len() {
            return Err(format!("the encounter type {} has no family", it.id));
        }
        if it.triggers.is_empty() {
            return Err(format!("the family {} has no trigger", it.id));
        }
        self.reversions.add(it.reversions.iter().cloned(), at);
        if let Some(both) = it.triggers.iter().find(|it| self.reversions.find([*it]).contains(&at)) {
            return Err(format!("{both} both triggers and reverts the family {}", it.id));
        }
        self.triggers.add(it.triggers.iter().cloned(), at);
        self.relevance.add(it.relevant.iter().cloned(), at);
        self.first_tests.push(*tests);
        for test in it.rules.iter().flatten() {
            if let Fact::AnyOf(codes) = &test.fact {
                self.tests.add(codes.iter().cloned(), *tests);
            }
            *tests += 1;
        }
        Ok(())
    }

    fn check(&self) -> Result<(), String> {
        for condition in &self.conditions {
            if let Some(unknown) = condition.treatments.iter().find(|it| self.family(it).is_none()) {
                return Err(format!("the treatment {unknown} of the condition {} is not a family", condition.id));
            }
            for code in &condition.diagnoses {
                if let [one, other, ..] = self.diagnoses.find([code])[..] {
                    let [one, other] = [one, other].map(|it| &self.conditions[it].id);
                    return Err(format!("{code} belongs to two conditions, {one} and {other}"));
                }
            }
        }
        for family in &self.families {
            if let Some(unknown) = family.ranked_by_paths.as_ref().filter(|it| self.condition(it).is_none()) {
                return Err(format!("the family {} is ranked by {unknown}, which is not a condition", family.id));
            }
        }
        Ok(())
    }
}
