//! The rules of CodeSystem, ValueSet and ConceptMap.

use payerd_fhir::Node;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Rules, each};
use crate::findings::Place;

/// <https://hl7.org/fhir/R4/codesystem-concept-properties.html>
const STANDARD_PROPERTIES: [(&str, &str); 7] = [
    ("inactive", "boolean"),
    ("notSelectable", "boolean"),
    ("deprecated", "dateTime"),
    ("deprecationDate", "dateTime"),
    ("retirementDate", "dateTime"),
    ("parent", "code"),
    ("child", "code"),
];

/// What every code system can be filtered by.
const STANDARD_FILTERS: [&str; 3] = ["concept", "code", "status"];

impl<'a> Rules<'a, '_> {
    pub(super) fn code_system(&mut self, system: Node<'a>, place: &Place<'_>) {
        let (mut types, mut uris) = (FxHashMap::default(), FxHashSet::default());
        for (property, place) in each(system, "property", place) {
            let [code, of] = ["code", "type"].map(|it| property.str(it).unwrap_or_default());
            if types.contains_key(code) || property.str("uri").is_some_and(|it| !uris.insert(it)) {
                self.fault(&place, format_args!("the property \"{code:.64}\" repeats the code or URI of another"));
            }
            types.entry(code).or_insert(of);
            let name = property.str("uri").and_then(|it| it.strip_prefix("http://hl7.org/fhir/concept-properties#"));
            if let Some((name, wanted)) = STANDARD_PROPERTIES.iter().find(|it| Some(it.0) == name && it.1 != of) {
                self.convention(&place, format_args!("the standard property {name} is a {wanted}, not a {of:.32}"));
            }
        }
        let content = system.str("content");
        if system.get("supplements").is_some() != (content == Some("supplement")) {
            self.fault(place, "a supplement, and nothing else, has both the content \"supplement\" and supplements");
        }
        let count = self.concepts(system, &types, system.str("supplements"), place);
        if let Some(stated) = system.get("count").and_then(Node::as_i64)
            && content == Some("complete")
            && stated != count
        {
            self.convention(
                &place.child("count"),
                format_args!("the count is {stated}, but there are {count} concepts"),
            );
        }
    }

    pub(super) fn value_set(&mut self, value_set: Node<'a>, place: &Place<'_>) {
        let (Some(compose), place) = (value_set.get("compose"), place.child("compose")) else { return };
        for (rule, place) in each(compose, "include", &place).chain(each(compose, "exclude", &place)) {
            let Some(system) = rule.str("system").filter(|it| self.system(it, &place.child("system"))) else {
                continue;
            };
            for (concept, place) in each(rule, "concept", &place) {
                self.code(system, rule.str("version"), concept.str("code").unwrap_or_default(), &place);
            }
            each(rule, "filter", &place).for_each(|(filter, place)| self.filter(filter, system, &place));
        }
    }

    pub(super) fn concept_map(&mut self, map: Node<'a>, place: &Place<'_>) {
        for (group, place) in each(map, "group", place) {
            let mut check = |[system, version]: [&str; 2], coded: Node<'a>, place: &Place<'_>| {
                if let Some((system, code)) = group.str(system).zip(coded.str("code")) {
                    self.code(system, group.str(version), code, &place.child("code"));
                }
            };
            for (element, place) in each(group, "element", &place) {
                check(["source", "sourceVersion"], element, &place);
                each(element, "target", &place).for_each(|(it, place)| check(["target", "targetVersion"], it, &place));
            }
        }
    }

    /// Returns how many concepts lie below.
    fn concepts(
        &mut self,
        parent: Node<'a>,
        types: &FxHashMap<&str, &str>,
        base: Option<&str>,
        place: &Place<'_>,
    ) -> i64 {
        let mut count = 0;
        for (concept, place) in each(parent, "concept", place) {
            if let Some((base, code)) = base.zip(concept.str("code")) {
                self.code(base.split('|').next().unwrap_or(base), None, code, &place);
            }
            for (property, place) in each(concept, "property", &place) {
                if let Some(wanted) = property.str("code").and_then(|it| types.get(it))
                    && let Some((given, _)) = property.choice("value").filter(|it| !it.0.eq_ignore_ascii_case(wanted))
                {
                    self.fault(&place, format_args!("this property is defined as a {wanted:.32}, not a {given:.32}"));
                }
            }
            count += 1 + self.concepts(concept, types, base, &place);
        }
        count
    }

    fn filter(&mut self, filter: Node<'a>, system: &str, place: &Place<'_>) {
        let [name, operator, value] = ["property", "op", "value"].map(|it| filter.str(it).unwrap_or_default());
        let held = self.scope.definitions.code_systems(system).last().map(|it| it.root());
        let defined = |list| held?.list(list).find(|it| it.str("code") == Some(name));
        let of = defined("property").and_then(|it| it.str("type"));
        let is_boolean = matches!(value, "true" | "false");
        match operator {
            "exists" if !is_boolean => self.fault(place, "the value of an exists filter must be true or false"),
            // Look-around and back-references are sound elsewhere, so only the plainest faults are told.
            "regex" if !value.contains("(?") && !value.contains('\\') && regex::Regex::new(value).is_err() => {
                self.fault(place, "the value is not a regular expression");
            }
            "is-a" | "descendent-of" | "is-not-a" | "generalizes" | "=" if name == "concept" => {
                self.code(system, None, value, place);
            }
            "=" if of == Some("boolean") && !is_boolean => self.fault(place, "the value must be true or false"),
            "=" if of == Some("Coding") => match value.rsplit_once('#') {
                Some((system, code)) => drop(self.code(system.split('|').next().unwrap_or(system), None, code, place)),
                None => self.fault(place, "write a Coding in a filter as system#code"),
            },
            _ => {}
        }
        let is_standard = STANDARD_FILTERS.contains(&name) || STANDARD_PROPERTIES.iter().any(|it| it.0 == name);
        let declares = held.is_some_and(|it| it.get("property").or(it.get("filter")).is_some());
        if declares && !is_standard && defined("property").or(defined("filter")).is_none() {
            self.convention(place, format_args!("the code system {system} has no property \"{name:.64}\""));
        }
    }
}
