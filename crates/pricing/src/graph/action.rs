//! Changes to the graph.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Condition, Filter, Graph, Path, Settings, Treatment, Value};
use crate::tables::PriceTables;
use crate::{Money, PricingError, require};

/// Databases hold these as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", deny_unknown_fields, rename_all = "kebab-case")]
pub enum Action {
    /// Adds a condition. Each treatment is given with its family, and is created with that family's providers if new.
    New {
        condition: String,
        name: String,
        #[serde(default)]
        terms: Vec<String>,
        within: Option<String>,
        treatments: BTreeMap<String, String>,
    },
    /// Links a treatment to a condition, creating it if a family is given.
    InsertTreatment {
        treatment: String,
        family: Option<String>,
        condition: String,
    },
    InsertProvider {
        treatment: String,
        location: String,
        cost: Option<Money>,
    },
    InsertQuery {
        treatment: String,
        query: Filter,
    },
    /// Turns a treatment's query into the list that it now gives.
    MakeStatic {
        treatment: String,
    },
    /// Splits a treatment. Each part is given with its family, and takes all the links and an equal share of the paths.
    Modify {
        treatment: String,
        into: BTreeMap<String, String>,
    },
    DeleteCondition {
        condition: String,
    },
    DeleteTreatment {
        treatment: String,
    },
    /// From one treatment, or from all.
    DeleteProvider {
        location: String,
        treatment: Option<String>,
    },
    DeletePath {
        condition: String,
        steps: Vec<String>,
    },
    Label {
        condition: String,
        steps: Vec<String>,
        value: Value,
    },
    Configure {
        settings: Settings,
    },
}

impl Graph {
    /// After an error the graph is as it was.
    pub fn apply(&mut self, action: &Action, tables: &PriceTables) -> Result<(), PricingError> {
        match action {
            Action::New { condition, name, terms, within, treatments } => {
                refuse_if(self.conditions.contains_key(condition), || {
                    format!("the condition {condition} exists already")
                })?;
                within.iter().try_for_each(|it| self.condition(it).map(drop))?;
                let new = treatments.iter().filter(|it| !self.treatments.contains_key(it.0));
                let new: Vec<_> =
                    new.map(|(id, family)| Ok((id.clone(), self.like(family)?))).collect::<Result<_, _>>()?;
                self.treatments.extend(new);
                let (name, terms, within, treatments) =
                    (name.clone(), terms.clone(), within.clone(), treatments.keys().cloned().collect());
                self.conditions
                    .insert(condition.clone(), Condition { name, terms, within, treatments, paths: Vec::new() });
            }
            Action::InsertTreatment { treatment, family, condition } => {
                self.condition(condition)?;
                match family.as_ref().filter(|_| !self.treatments.contains_key(treatment)) {
                    Some(family) => drop(self.treatments.insert(treatment.clone(), self.like(family)?)),
                    None => self.treatment(treatment).map(drop)?,
                }
                self.condition(condition)?.treatments.insert(treatment.clone());
            }
            Action::InsertProvider { treatment, location, cost } => {
                refuse_if(!tables.locations.contains_key(location), || {
                    format!("the price tables have no location {location}")
                })?;
                let treatment = self.treatment(treatment)?;
                treatment.providers.insert(location.clone(), cost.unwrap_or(treatment.cost));
            }
            Action::InsertQuery { treatment, query } => self.treatment(treatment)?.query = Some(query.clone()),
            Action::MakeStatic { treatment } => {
                let treatment = self.treatment(treatment)?;
                let query = treatment
                    .query
                    .take()
                    .ok_or_else(|| PricingError::Unusable("the treatment has no query".into()))?;
                for location in tables.locations.values().filter(|it| query.accepts(it)) {
                    treatment.providers.entry(location.id.clone()).or_insert(treatment.cost);
                }
            }
            Action::Modify { treatment, into } => self.split(treatment, into)?,
            Action::DeleteCondition { condition } => {
                self.condition(condition)?;
                let narrower = self.conditions.iter().find(|(_, it)| it.within.as_ref() == Some(condition));
                narrower.map_or(Ok(()), |(id, _)| refuse_if(true, || format!("the condition {id} lies within it")))?;
                self.conditions.remove(condition);
            }
            Action::DeleteTreatment { treatment } => self.delete_treatment(treatment)?,
            Action::DeleteProvider { location, treatment } => {
                let chosen = self.treatments.iter_mut().filter(|it| treatment.as_ref().is_none_or(|id| id == it.0));
                let removed = chosen.filter_map(|(_, it)| it.providers.remove(location)).count();
                refuse_if(removed == 0, || format!("{location} is not linked to the treatment"))?;
            }
            Action::DeletePath { condition, steps } => {
                self.path(condition, steps)?;
                self.condition(condition)?.paths.retain(|it| it.steps != *steps);
            }
            Action::Label { condition, steps, value } => self.path(condition, steps)?.value = *value,
            Action::Configure { settings } => {
                for share in [settings.target_share, settings.key_share].into_iter().chain(settings.minimum_share) {
                    require((0.0..=1.0).contains(&share), "a share", share, "from 0 to 1")?;
                }
                require(settings.key_ratio >= 1.0, "keyRatio", settings.key_ratio, "at least 1")?;
                self.settings = *settings;
            }
        }
        Ok(())
    }

    /// What the counts suggest, for an administrator to approve: unlinking treatments that nobody gives or takes.
    pub fn proposals(&self) -> Vec<Action> {
        let all = || self.conditions.values();
        let taken = BTreeSet::from_iter(all().flat_map(|it| &it.paths).flat_map(|it| &it.steps));
        let linked = BTreeSet::from_iter(all().filter(|it| !it.paths.is_empty()).flat_map(|it| &it.treatments));
        let is_idle =
            |id: &&&String| self.treatments.get(**id).is_some_and(|it| it.providers.is_empty() && it.query.is_none());
        linked
            .difference(&taken)
            .filter(is_idle)
            .map(|it| Action::DeleteTreatment { treatment: (*it).clone() })
            .collect()
    }

    fn split(&mut self, id: &String, into: &BTreeMap<String, String>) -> Result<(), PricingError> {
        let old = self.treatment(id)?.clone();
        require((2..=20).contains(&into.len()), "the number of parts", into.len() as f64, "from 2 to 20")?;
        for (part, family) in into {
            refuse_if(self.treatments.contains_key(part), || format!("the treatment {part} exists already"))?;
            self.like(family)?;
        }
        let parts =
            into.iter().map(|(part, family)| (part.clone(), Treatment { family: family.clone(), ..old.clone() }));
        self.treatments.extend(parts);
        self.treatments.remove(id);
        let divided = |path: &Path, part: &String| Path {
            steps: path.steps.iter().map(|it| if it == id { part } else { it }).cloned().collect(),
            members: path.members / into.len() as f64,
            value: path.value,
            by_location: path.by_location.iter().map(|(at, count)| (at.clone(), count / into.len() as f64)).collect(),
        };
        for condition in self.conditions.values_mut() {
            if condition.treatments.remove(id) {
                condition.treatments.extend(into.keys().cloned());
            }
            let affected = Vec::from_iter(condition.paths.extract_if(.., |it| it.steps.contains(id)));
            condition.paths.extend(affected.iter().flat_map(|path| into.keys().map(|it| divided(path, it))));
            condition
                .paths
                .sort_by(|one, other| other.members.total_cmp(&one.members).then_with(|| one.steps.cmp(&other.steps)));
        }
        Ok(())
    }

    fn delete_treatment(&mut self, id: &String) -> Result<(), PricingError> {
        self.treatment(id)?;
        for condition in self.conditions.keys() {
            let is_step = self.paths(condition).iter().any(|it| it.steps.contains(id));
            refuse_if(is_step, || format!("{id} is a step on a frequent path of {condition}; delete the path first"))?;
        }
        for condition in self.conditions.values_mut() {
            condition.treatments.remove(id);
            condition.paths.retain(|it| !it.steps.contains(id));
        }
        self.treatments.remove(id);
        Ok(())
    }

    /// A copy of a treatment of this family.
    fn like(&self, family: &str) -> Result<Treatment, PricingError> {
        self.treatments.values().find(|it| it.family == family).cloned().ok_or_else(|| unknown("family", family))
    }

    fn condition(&mut self, id: &str) -> Result<&mut Condition, PricingError> {
        self.conditions.get_mut(id).ok_or_else(|| unknown("condition", id))
    }

    fn treatment(&mut self, id: &str) -> Result<&mut Treatment, PricingError> {
        self.treatments.get_mut(id).ok_or_else(|| unknown("treatment", id))
    }

    fn path(&mut self, condition: &str, steps: &[String]) -> Result<&mut Path, PricingError> {
        let found = self.condition(condition)?.paths.iter_mut().find(|it| it.steps == steps);
        found.ok_or_else(|| unknown("path", &steps.join(" > ")))
    }
}

fn refuse_if(is_wrong: bool, cause: impl FnOnce() -> String) -> Result<(), PricingError> {
    if is_wrong { Err(PricingError::Unusable(cause())) } else { Ok(()) }
}

fn unknown(kind: &str, id: &str) -> PricingError {
    PricingError::Unusable(format!("the graph has no {kind} {id:.200}"))
}
