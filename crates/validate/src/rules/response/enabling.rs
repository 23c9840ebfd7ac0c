//! `enableWhen`: <https://hl7.org/fhir/R4/questionnaire-definitions.html#Questionnaire.item.enableWhen>.

use std::cmp::Ordering;

use payerd_fhir::Node;
use payerd_fhirpath::{Typed, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use super::options::is_same;
use super::{choice, link_id, settings};

#[derive(Default)]
pub(super) struct Answers<'a> {
    /// By the address of the response, an item or an answer, and a linkId: that question's answers at any depth below.
    answers: FxHashMap<(usize, &'a str), Vec<Typed<'a>>>,
    /// The linkIds of a group and of an item that lies in some repetition of it.
    groups: FxHashSet<(&'a str, &'a str)>,
}

impl<'a> Answers<'a> {
    pub(super) fn of(response: Node<'a>) -> Self {
        let mut answers = Self::default();
        answers.gather(response, &mut Vec::new());
        answers
    }

    /// Whether a question is enabled; None if that cannot be told.
    pub(super) fn enable(&self, question: Node<'a>, holders: &[Node<'a>]) -> Option<bool> {
        if settings(question, "sdc-questionnaire-enableWhenExpression").next().is_some() {
            return None;
        }
        let results: Vec<Option<bool>> = question.list("enableWhen").map(|it| self.meet(it, holders)).collect();
        let deciding = !results.is_empty() && question.str("enableBehavior") == Some("any");
        if results.contains(&Some(deciding)) { Some(deciding) } else { (!results.contains(&None)).then_some(!deciding) }
    }

    fn gather(&mut self, holder: Node<'a>, above: &mut Vec<Node<'a>>) {
        above.push(holder);
        for item in holder.list("item") {
            for outer in above.iter() {
                self.groups.extend(outer.str("linkId").map(|it| (it, link_id(item))));
                let values = item.list("answer").filter_map(|it| choice(it, "value"));
                self.answers.entry((outer.address(), link_id(item))).or_default().extend(values);
            }
            self.gather(item, above);
            for answer in item.list("answer") {
                // Below one of several answers, only that one counts.
                self.answers.insert((answer.address(), link_id(item)), choice(answer, "value").into_iter().collect());
                self.gather(answer, above);
            }
        }
        above.pop();
    }

    /// The nearest occurrence of the question counts, so each repetition of a group stands alone.
    fn meet(&self, condition: Node<'a>, holders: &[Node<'a>]) -> Option<bool> {
        let (question, wanted) = (condition.str("question")?, choice(condition, "answer")?);
        let nearest =
            holders.iter().rev().find_map(|it| self.answers.get(&(it.address(), question)).map(|all| (it, all)));
        // Answers in another repetition of a group that is still open here are not this repetition's.
        let is_elsewhere = |found: &Node<'a>| {
            let mut inner = holders.iter().rev().take_while(|it| it.address() != found.address());
            inner.any(|it| self.groups.contains(&(link_id(*it), question)))
        };
        let given = nearest.filter(|it| !is_elsewhere(it.0)).map_or(&[][..], |it| it.1);
        let accepts: fn(Ordering) -> bool = match condition.str("operator")? {
            "exists" => return Some(given.is_empty() != wanted.value?.as_bool()?),
            "=" => return Some(given.iter().any(|it| is_same(*it, wanted))),
            // R4's text and its implementations differ on what `!=` makes of no answer.
            "!=" => return (!given.is_empty()).then(|| given.iter().any(|it| !is_same(*it, wanted))),
            ">" => Ordering::is_gt,
            "<" => Ordering::is_lt,
            ">=" => Ordering::is_ge,
            "<=" => Ordering::is_le,
            _ => return None,
        };
        let orders = given.iter().map(|it| Value::Element(*it).compare(&Value::Element(wanted)).ok().flatten());
        Some(orders.collect::<Option<Vec<_>>>()?.into_iter().any(accepts))
    }
}
