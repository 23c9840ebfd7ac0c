//! A QuestionnaireResponse against its Questionnaire: <https://hl7.org/fhir/R4/questionnaireresponse.html#notes>.

mod answer;
mod enabling;
mod options;

use std::fmt;
use std::sync::Arc;

use payerd_fhir::r4::{self, Type};
use payerd_fhir::{IssueType, Node};
use payerd_fhirpath::{Host, Typed};
use payerd_terminology::CodeSet;
use regex::Regex;
use rustc_hash::FxHashMap;

use self::enabling::Answers;
use super::{Rules, each};
use crate::findings::Place;

struct Form<'r, 'a, 'f> {
    rules: &'r mut Rules<'a, 'f>,
    questionnaire: Node<'a>,
    /// What is missing from an unfinished response is only a warning.
    is_finished: bool,
    answers: Answers<'a>,
    /// The response, then each item and answer down to the one in hand.
    holders: Vec<Node<'a>>,
    value_sets: FxHashMap<&'a str, Result<Arc<CodeSet>, String>>,
    patterns: FxHashMap<&'a str, Option<Regex>>,
}

impl<'a> Rules<'a, '_> {
    pub(super) fn response(&mut self, response: Node<'a>, place: &Place<'_>) {
        let Some(link) = response.str("questionnaire") else { return };
        let found = match link.strip_prefix('#') {
            Some(id) => self.scope.contained(id).and_then(|it| it.value),
            None => self.scope.canonical(link).or_else(|| self.scope.definitions.other("Questionnaire", link, &[])),
        };
        let Some(questionnaire) = found.filter(|it| it.str("resourceType") == Some("Questionnaire")) else {
            let message = format!("the Questionnaire {link:.300} is not loaded, so the answers were not checked");
            return self.findings.unchecked(IssueType::NotFound, &place.child("questionnaire"), message);
        };
        let mut form = Form {
            rules: self,
            questionnaire,
            is_finished: matches!(response.str("status"), Some("completed" | "amended")),
            answers: Answers::of(response),
            holders: Vec::new(),
            value_sets: FxHashMap::default(),
            patterns: FxHashMap::default(),
        };
        form.items(questionnaire, response, place);
    }
}

impl<'a> Form<'_, 'a, '_> {
    /// Holds the items of a response, a group or an answer to the items of `parent` in the Questionnaire.
    fn items(&mut self, parent: Node<'a>, holder: Node<'a>, place: &Place<'_>) {
        self.holders.push(holder);
        let questions: Vec<Node<'a>> = parent.list("item").collect();
        let positions: FxHashMap<&str, usize> = questions.iter().map(|it| link_id(*it)).zip(0..).collect();
        let (mut counts, mut previous) = (vec![0; questions.len()], 0);
        for (item, place) in each(holder, "item", place) {
            let id = link_id(item);
            let Some(&at) = positions.get(id) else {
                self.rules.fault(&place, format_args!("the Questionnaire has no item \"{id:.64}\" at this level"));
                continue;
            };
            if at < previous {
                self.rules
                    .convention(&place, format_args!("the item \"{id:.64}\" is out of the Questionnaire's order"));
            }
            previous = at;
            counts[at] += 1;
            if counts[at] == 2 && !is_set(questions[at], "repeats") {
                self.rules.fault(&place, format_args!("the item \"{id:.64}\" does not repeat"));
            }
            self.item(questions[at], item, &place);
        }
        for (question, count) in questions.into_iter().zip(counts) {
            if count == 0 || question.str("type") == Some("group") {
                self.occurrences(question, count, place);
            }
        }
        self.holders.pop();
    }

    fn item(&mut self, question: Node<'a>, item: Node<'a>, place: &Place<'_>) {
        let (id, kind) = (link_id(question), question.str("type").unwrap_or_default());
        let count = item.list("answer").count();
        if self.answers.enable(question, &self.holders) == Some(false) {
            if item.descendants(payerd_fhir::key!("answer")).next().is_none() {
                return;
            }
            self.unfinished(place, format_args!("the item \"{id:.64}\" is not enabled, so it may have no answer"));
        }
        if matches!(kind, "group" | "display" | "question") {
            if count > 0 {
                self.rules.fault(place, format_args!("the item \"{id:.64}\" is a {kind}, which takes no answer"));
            }
            return self.items(question, item, place);
        }
        if count > 1 && !is_set(question, "repeats") {
            self.rules.fault(place, format_args!("the item \"{id:.64}\" takes one answer, not {count}"));
        }
        self.occurrences(question, count, place);
        let is_nested_directly = item.get("item").is_some();
        if is_nested_directly {
            self.rules.convention(place, "the items under a question belong inside its answer");
            self.items(question, item, place);
        }
        for (answer, place) in each(item, "answer", place) {
            if let Some(value) = choice(answer, "value") {
                self.answer(question, value, count, &place.child("value").item(None, Some(value.of)));
            }
            if !is_nested_directly {
                self.items(question, answer, &place);
            }
        }
    }

    /// `count` is that of a question's answers, or of a group's repetitions.
    fn occurrences(&mut self, question: Node<'a>, count: usize, place: &Place<'_>) {
        let id = link_id(question);
        if let Some(most) = count_in(question, "questionnaire-maxOccurs").filter(|most| count > *most) {
            self.rules
                .fault(place, format_args!("the item \"{id:.64}\" is given {count} times, but at most {most} allowed"));
        }
        let least = count_in(question, "questionnaire-minOccurs").unwrap_or(is_set(question, "required").into());
        if count < least && self.answers.enable(question, &self.holders) == Some(true) {
            match least {
                1 => self.unfinished(place, format_args!("the item \"{id:.64}\" is required")),
                _ => {
                    self.unfinished(place, format_args!("the item \"{id:.64}\" is required {least} times, not {count}"))
                }
            }
        }
    }

    fn unfinished(&mut self, place: &Place<'_>, message: fmt::Arguments<'_>) {
        if self.is_finished {
            self.rules.fault(place, message);
        } else {
            self.rules.findings.warn(IssueType::Incomplete, place, message);
        }
    }
}

fn link_id(item: Node<'_>) -> &str {
    item.str("linkId").unwrap_or_default()
}

fn is_set(question: Node<'_>, name: &str) -> bool {
    question.get(name).and_then(Node::as_bool) == Some(true)
}

fn choice<'a>(parent: Node<'a>, name: &str) -> Option<Typed<'a>> {
    let (suffix, value) = parent.choice(name)?;
    let of = Type::of(suffix).or_else(|| Type::of(&(suffix[..1].to_ascii_lowercase() + &suffix[1..])))?;
    Some(Typed { of, value: Some(value), extras: None })
}

/// The values of the extensions of R4 or of SDC that have this id.
fn settings<'a>(item: Node<'a>, id: &'static str) -> impl Iterator<Item = Typed<'a>> {
    const BASES: [&str; 2] = [r4::STRUCTURE_BASE, "http://hl7.org/fhir/uv/sdc/StructureDefinition/"];
    let base =
        move |it: &Node<'a>| it.str("url").and_then(|it| it.strip_suffix(id)).is_some_and(|it| BASES.contains(&it));
    item.list("extension").filter(base).filter_map(|it| choice(it, "value"))
}

fn count_in(item: Node<'_>, id: &'static str) -> Option<usize> {
    settings(item, id).next()?.value?.as_decimal()?.try_into().ok()
}
