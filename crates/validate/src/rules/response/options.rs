//! One answer against the options, value set or units that its question offers.

use std::cmp::Ordering;
use std::sync::Arc;

use payerd_fhir::{IssueType, Node};
use payerd_fhirpath::{Host, Typed, Value};
use payerd_terminology::{CodeSet, Terminology};

use super::{Form, choice, settings};
use crate::binding;
use crate::findings::Place;

impl<'a> Form<'_, 'a, '_> {
    pub(super) fn options(&mut self, question: Node<'a>, value: Typed<'a>, count: usize, place: &Place<'_>) {
        if let Some((link, answer)) = question.str("answerValueSet").zip(value.value) {
            self.member(answer, link, "answer", place);
        }
        let mut options = question.list("answerOption");
        match options.find(|it| choice(*it, "value").is_some_and(|it| is_same(value, it))) {
            None if question.get("answerOption").is_some() => {
                self.rules.fault(place, "the answer is not one of the question's options");
            }
            Some(option) if count > 1 && is_exclusive(option) => {
                self.rules.fault(place, "this option is exclusive, so no other answer may be given");
            }
            _ => {}
        }
    }

    pub(super) fn unit(&mut self, question: Node<'a>, quantity: Node<'a>, place: &Place<'_>) {
        let options: Vec<Node<'a>> = settings(question, "questionnaire-unitOption").filter_map(|it| it.value).collect();
        let is_chosen = |option: &Node<'a>| match option.str("code") {
            Some(_) => has_code(quantity, *option),
            None => option.str("display") == quantity.str("unit"),
        };
        if !options.is_empty() && !options.iter().any(is_chosen) {
            self.rules.fault(place, "the unit is not one of the question's options");
        }
        for link in settings(question, "questionnaire-unitValueSet").filter_map(|it| it.value?.as_str()) {
            self.member(quantity, link, "unit", place);
        }
    }

    /// The value is a code, or has a system and a code.
    fn member(&mut self, value: Node<'a>, link: &'a str, what: &str, place: &Place<'_>) {
        let is_member = match self.value_set(link) {
            Ok(codes) => match (value.str("system"), value.str("code")) {
                (Some(system), Some(code)) => codes.contains(system, code),
                _ => value.as_str().is_some_and(|it| codes.contains_code(it)),
            },
            Err(cause) => {
                let systems = self.rules.scope.definitions.systems_of(link, &[]);
                let is_possible = systems.is_none_or(|it| binding::may_be_from(&it, value));
                if is_possible {
                    let message = format!("the {what} was not checked: {cause}");
                    self.rules.findings.unchecked(IssueType::NotFound, place, message);
                }
                is_possible
            }
        };
        if !is_member {
            self.rules.fault(place, format_args!("the {what} is not in the value set {link:.300}"));
        }
    }

    fn value_set(&mut self, link: &'a str) -> Result<Arc<CodeSet>, String> {
        let (scope, questionnaire) = (self.rules.scope, self.questionnaire);
        let expand = || {
            let at_hand = match link.strip_prefix('#') {
                Some(id) => {
                    let own = questionnaire.list("contained").find(|it| it.str("id") == Some(id));
                    own.or_else(|| scope.contained(id)?.value)
                }
                None => scope.canonical(link),
            };
            at_hand.map_or_else(
                || scope.definitions.value_set(link, &[]),
                |it| expand_at_hand(scope.definitions.terminology(), it),
            )
        };
        self.value_sets.entry(link).or_insert_with(expand).clone()
    }
}

/// Whether an answer is the value of an option or a condition.
pub(super) fn is_same(answer: Typed<'_>, wanted: Typed<'_>) -> bool {
    let Some((left, right)) = answer.value.zip(wanted.value) else { return false };
    match wanted.of.name() {
        "Coding" if right.get("code").is_some() => has_code(left, right),
        "Coding" => left.str("display").is_some_and(|it| right.str("display") == Some(it)),
        "Reference" if right.get("reference").is_some() => left.get("reference") == right.get("reference"),
        _ => left == right || Value::Element(answer).compare(&Value::Element(wanted)) == Ok(Some(Ordering::Equal)),
    }
}

fn has_code(value: Node<'_>, coding: Node<'_>) -> bool {
    value.str("code") == coding.str("code") && coding.str("system").is_none_or(|it| value.str("system") == Some(it))
}

fn is_exclusive(option: Node<'_>) -> bool {
    settings(option, "questionnaire-optionExclusive").any(|it| it.value.and_then(Node::as_bool) == Some(true))
}

/// A value set that came with the response.
fn expand_at_hand(terminology: &Terminology, value_set: Node<'_>) -> Result<Arc<CodeSet>, String> {
    match terminology.expand(value_set).map_err(|it| it.to_string())? {
        codes if codes.missing() > 0 => Err("the value set's stored expansion is incomplete".to_owned()),
        codes => Ok(Arc::new(codes)),
    }
}
