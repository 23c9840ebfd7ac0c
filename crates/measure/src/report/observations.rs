//! Measure observations and supplemental data, as Observations that the report contains and refers to.

use payerd_fhir::{Json, build, object};

use super::criteria_reference;
use crate::datum::Datum;
use crate::definition::{Group, Supplemental};
use crate::tally::GroupTally;
use crate::{Measure, Tally};

#[derive(Default)]
pub(super) struct Observations {
    pub contained: Vec<Json>,
    pub extensions: Vec<Json>,
}

impl Observations {
    /// One for each observed member. They are keyed by population id, since one function may serve both sides.
    pub fn add_measured(&mut self, measure: &Measure, group: &Group, tally: &GroupTally) {
        for (at, value, episode) in &tally.observations {
            let population = &group.populations[*at];
            let id = population.label.id.as_deref().unwrap_or(population.kind.code());
            let parts = [
                build::extension("measure", "valueCanonical", &measure.canonical),
                build::extension("groupId", "valueString", group.label.id.as_ref()),
                build::extension("populationId", "valueString", id),
            ];
            let source =
                object! { "url": "http://hl7.org/fhir/StructureDefinition/cqf-measureInfo", "extension": parts };
            let observation = self.observation(population.label.code.clone(), value);
            self.add(
                id,
                observation.with("extension", [source]).with("focus", [episode.as_ref().map(build::reference)]),
            );
        }
    }

    pub fn add_supplemental(&mut self, measure: &Measure, tally: &Tally) {
        for (at, value) in &tally.supplemental {
            let element = &measure.supplemental[*at];
            match value {
                Datum::Resource(key) => self.refer(element.name(), key),
                _ => self.add(element.name(), self.observation(element.code(), value)),
            }
        }
    }

    /// One for each value, with the number of subjects that have it as a component.
    pub fn add_counted(&mut self, measure: &Measure, tally: &Tally) {
        let mut counted: Vec<_> = tally.supplemental_counts.iter().collect();
        counted.sort_by_cached_key(|((at, value), _)| (*at, value.text()));
        for ((at, value), count) in counted {
            let element = &measure.supplemental[*at];
            let component = object! { "code": object! { "text": "count" }, "valueInteger": *count };
            self.add(element.name(), self.observation(element.code(), value).with("component", [component]));
        }
    }

    /// A tuple's elements become components.
    fn observation(&self, code: Json, value: &Datum) -> Json {
        let with_value = |owner: Json, value: &Datum| {
            let (name, value) = value.observed();
            owner.with(name, value)
        };
        let observation =
            object! { "resourceType": "Observation", "id": self.next_id(), "status": "final", "code": code };
        let Datum::Tuple(fields) = value else { return with_value(observation, value) };
        let items =
            fields.iter().flat_map(|(name, value)| value.clone().into_items().into_iter().map(move |it| (name, it)));
        let components = items.map(|(name, it)| with_value(object! { "code": object! { "text": name } }, &it));
        observation.with("component", Json::from_iter(components))
    }

    fn next_id(&self) -> String {
        format!("o{}", self.contained.len() + 1)
    }

    fn add(&mut self, criterion: &str, observation: Json) {
        self.refer(criterion, &["#", &self.next_id()].concat());
        self.contained.push(observation);
    }

    fn refer(&mut self, criterion: &str, target: &str) {
        let url = "http://hl7.org/fhir/5.0/StructureDefinition/extension-MeasureReport.supplementalData";
        let reference = object! { "extension": [criteria_reference(criterion)], "reference": target };
        self.extensions.push(build::extension(url, "valueReference", reference));
    }
}

impl Supplemental {
    fn name(&self) -> &str {
        self.label.id.as_deref().unwrap_or(&self.expression)
    }

    fn code(&self) -> Json {
        if self.label.code.is_empty() {
            object! { "text": &self.expression }
        } else {
            self.label.code.clone()
        }
    }
}
