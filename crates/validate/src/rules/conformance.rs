//! The rules of SearchParameter, CapabilityStatement and Questionnaire.

use payerd_fhir::r4::{self, Type};
use payerd_fhir::{Node, ResourceType, key};
use payerd_fhirpath::{Error, Expression};
use rustc_hash::FxHashSet;

use super::{Rules, each};
use crate::findings::Place;

impl<'a> Rules<'a, '_> {
    pub(super) fn search_parameter(&mut self, parameter: Node<'a>, place: &Place<'_>) {
        if parameter.str("type") == Some("composite") && parameter.list("component").count() < 2 {
            self.fault(place, "a composite parameter needs two or more components");
        }
        if let Some(cause) = parameter.str("derivedFrom").and_then(|it| self.other_type(it, parameter)) {
            self.convention(&place.child("type"), cause);
        }
        let (Some(expression), place) = (parameter.str("expression"), place.child("expression")) else { return };
        if let Err(cause @ Error::Syntax { .. }) = Expression::compile(expression) {
            self.convention(&place, format_args!("this is not FHIRPath: {cause}"));
        }
        let bases: Vec<Type> = parameter.list("base").filter_map(|it| Type::of(it.text())).collect();
        let starts = expression.split('|').filter_map(|it| it.trim_start_matches([' ', '(']).split('.').next());
        let mut starts = starts.filter_map(ResourceType::of).map(ResourceType::definition);
        if let Some(stray) = starts.find(|start| !bases.iter().any(|base| start.is_a(*base))) {
            self.convention(&place, format_args!("the expression reads {}, which is not a base", stray.name()));
        }
    }

    pub(super) fn capability_statement(&mut self, statement: Node<'a>, place: &Place<'_>) {
        for (rest, place) in each(statement, "rest", place) {
            for (resource, place) in each(rest, "resource", &place) {
                for (parameter, place) in each(resource, "searchParam", &place) {
                    if let Some(cause) = parameter.str("definition").and_then(|it| self.other_type(it, parameter)) {
                        self.convention(&place.child("type"), cause);
                    }
                }
            }
        }
    }

    pub(super) fn questionnaire(&mut self, questionnaire: Node<'a>, place: &Place<'_>) {
        // A part of a modular form may name the questions of another part.
        let is_modular =
            |it: Node<'_>| it.text().ends_with("assemble-expectation") || it.text().ends_with("subQuestionnaire");
        if !questionnaire.descendants(key!("url")).any(is_modular) {
            self.conditions(questionnaire, &questionnaire.descendants(key!("linkId")).map(Node::text).collect(), place);
        }
    }

    fn conditions(&mut self, parent: Node<'a>, link_ids: &FxHashSet<&str>, place: &Place<'_>) {
        for (item, place) in each(parent, "item", place) {
            for (condition, place) in each(item, "enableWhen", &place) {
                let is_other = |id: &str| link_ids.contains(id) && item.str("linkId") != Some(id);
                if let Some(id) = condition.str("question").filter(|it| !is_other(it)) {
                    self.convention(&place, format_args!("no other item has the linkId \"{id:.64}\""));
                }
            }
            self.conditions(item, link_ids, &place);
        }
    }

    /// Says so if the SearchParameter that a link names has another type than the one stated.
    fn other_type(&self, link: &str, stated: Node<'a>) -> Option<String> {
        let loaded = self.scope.definitions.other("SearchParameter", link, &[]).and_then(|it| it.str("type"));
        let defined = loaded.or_else(|| {
            let id = link.strip_prefix("http://hl7.org/fhir/SearchParameter/")?;
            ResourceType::all().flat_map(r4::search_parameters).find(|it| it.id == id).map(|it| it.kind)
        })?;
        (stated.str("type")? != defined).then(|| format!("{link:.300} is of the type {defined}"))
    }
}
