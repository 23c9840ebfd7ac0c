//! Coverage families: the concepts of a CodeSystem, with their trigger and reversion codes.

use std::cmp::Reverse;

use payerd_fhir::{Node, Resource};

use super::Loader;
use crate::code::CodeIndex;
use crate::{Code, Source};

#[derive(Debug)]
pub(crate) struct Families {
    pub source: Source,
    /// The code of every family and collection.
    pub codes: Vec<Code>,
    families: Vec<Family>,
    triggers: CodeIndex,
    reversions: CodeIndex,
}

#[derive(Debug)]
pub(crate) struct Family {
    /// The code as written.
    pub id: String,
    pub name: String,
    /// The family's code, then those of the collections around it from the inside out.
    pub lineage: Vec<Code>,
    pub can_revert: bool,
    /// The value sets of its codes.
    pub sources: Vec<Source>,
    priority: i64,
}

impl Families {
    /// The codes of the families in a collection, or of the family itself.
    pub fn triggers_of(&self, code: &Code) -> impl Iterator<Item = &Code> {
        self.triggers
            .iter()
            .filter(move |(_, entries)| entries.iter().any(|it| self.families[*it].lineage.contains(code)))
            .map(|it| it.0)
    }

    /// The family that a trigger is present for and no reversion code is: the highest priority, then the lowest code.
    pub fn classify(&self, triggers: &[Code], diagnoses: &[Code]) -> Option<&Family> {
        let reverted = self.reversions.find(triggers.iter().chain(diagnoses));
        let matching = self.triggers.find(triggers).into_iter().filter(|it| !reverted.contains(it));
        matching.map(|it| &self.families[it]).min_by_key(|it| (Reverse(it.priority), &it.id))
    }

    pub(super) fn read(resource: &Resource, loader: &mut Loader<'_>) -> Result<Self, String> {
        let mut families = Self {
            source: Source::of(resource),
            codes: Vec::new(),
            families: Vec::new(),
            triggers: CodeIndex::default(),
            reversions: CodeIndex::default(),
        };
        let system = resource.root().str("url").unwrap_or_default();
        resource.root().list("concept").try_for_each(|it| families.add(system, it, &[], loader))?;
        Ok(families)
    }

    fn add(&mut self, system: &str, concept: Node<'_>, around: &[Code], loader: &mut Loader<'_>) -> Result<(), String> {
        let id = concept.str("code").ok_or("a concept has no code")?;
        let code = Code::new(system, id);
        if self.codes.contains(&code) {
            return Err(format!("the family {id} is defined twice"));
        }
        self.codes.push(code.clone());
        let lineage = [&[code], around].concat();

        let (mut triggers, mut reversions, mut sources, mut priority) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for property in concept.list("property") {
            let Some((_, value)) = property.choice("value") else { continue };
            let mut codes = || loader.codes(value, &mut sources).map_err(|it| format!("in the family {id}, {it}"));
            match property.str("code").unwrap_or_default() {
                "trigger" | "trigger-set" => triggers.extend(codes()?),
                "reversion" | "reversion-set" => reversions.extend(codes()?),
                "priority" => priority = value.as_i64().ok_or_else(|| format!("the priority of {id} is no integer"))?,
                other => return Err(format!("the family {id} has the unknown property \"{other}\"")),
            }
        }
        concept.list("concept").try_for_each(|it| self.add(system, it, &lineage, loader))?;
        if triggers.is_empty() {
            let is_collection = concept.get("concept").is_some() && reversions.is_empty();
            return if is_collection { Ok(()) } else { Err(format!("the family {id} has no trigger")) };
        }

        let (entry, can_revert) = (self.families.len(), !reversions.is_empty());
        self.reversions.add(reversions, entry);
        if let Some(both) = triggers.iter().find(|it| self.reversions.find([*it]).contains(&entry)) {
            return Err(format!("{both} both triggers and reverts the family {id}"));
        }
        self.triggers.add(triggers, entry);
        let name = concept.str("display").unwrap_or(id).to_owned();
        self.families.push(Family { id: id.to_owned(), name, lineage, can_revert, sources, priority });
        Ok(())
    }
}
