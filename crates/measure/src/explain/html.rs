//! CQL as XHTML that FHIR allows in a narrative. Each colour has a line of its own style, for those who see none.

use std::borrow::Cow;
use std::fmt::Write;

use payerd_cql::Statement;
use payerd_fhir::markup::escaped;

use super::{Explanation, State, group_name};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    True,
    False,
    Covered,
    Uncovered,
}

/// A stretch of CQL, and whether its clause was true. None if that was not reached.
pub type Run = (String, Option<bool>);

/// A group's name, and its statements.
pub type MarkedLogic = (String, Vec<Vec<Run>>);

impl Explanation<'_> {
    /// The same as [`Self::html`], for a page that has styles of its own.
    pub fn runs(&self) -> Vec<MarkedLogic> {
        let measure = self.explainer.measure();
        let groups = self.groups.iter().map(|trace| {
            let statements = self.explainer.statements(&measure.groups[trace.at], false).into_iter();
            // The translator adds a definition for the context, which no author wrote.
            let statements = statements.filter(|it| !(it.1.text.is_empty() && it.1.name == "Patient"));
            let runs = statements.map(|(number, statement)| {
                let run = |(text, clause): &(String, usize)| {
                    let state = trace.state(number, *clause);
                    let is_judged = matches!(state, State::True | State::False) && !text.trim().is_empty();
                    (text.clone(), is_judged.then_some(matches!(state, State::True)))
                };
                text_of(statement).iter().map(run).collect()
            });
            (group_name(measure, trace.at), runs.collect())
        });
        groups.collect()
    }

    /// A `div` with the logic of each group, coloured by truth. What was not reached is left plain.
    pub fn html(&self) -> String {
        let (measure, mut body) = (self.explainer.measure(), String::new());
        for trace in &self.groups {
            _ = write!(body, "<h2>Group {}</h2>", escaped(&group_name(measure, trace.at)));
            for (number, statement) in self.explainer.statements(&measure.groups[trace.at], false) {
                body += &highlighted(statement, |clause| match trace.state(number, clause) {
                    State::True => Some(Mark::True),
                    State::False => Some(Mark::False),
                    State::Unhit | State::NotApplicable => None,
                });
            }
        }
        division(&format!("{} for {}", measure.title, self.subject), &body)
    }
}

pub(super) fn division(title: &str, body: &str) -> String {
    format!("<div xmlns=\"http://www.w3.org/1999/xhtml\"><h1>{}</h1>{body}</div>", escaped(title))
}

/// ELM that was translated without annotations has no text, and then the name stands for the whole.
fn text_of(statement: &Statement) -> Cow<'_, [(String, usize)]> {
    match statement.text.is_empty() {
        true => vec![(format!("define \"{}\"", statement.name), statement.whole)].into(),
        false => statement.text[..].into(),
    }
}

pub(super) fn highlighted(statement: &Statement, mark: impl Fn(usize) -> Option<Mark>) -> String {
    let mut html = String::from("<pre><code>");
    for (text, clause) in text_of(statement).iter() {
        let (class, style) = match mark(*clause).filter(|_| !text.trim().is_empty()) {
            None => {
                html += &escaped(text);
                continue;
            }
            Some(Mark::True) => ("true", "background-color:#d6f2dc;color:#14451f;border-bottom:1px solid"),
            Some(Mark::Covered) => ("covered", "background-color:#dbe8fb;color:#12335e;border-bottom:1px solid"),
            Some(Mark::False) => ("false", RED),
            Some(Mark::Uncovered) => ("uncovered", RED),
        };
        _ = write!(html, "<span class=\"{class}\" style=\"{style}\">{}</span>", escaped(text));
    }
    html + "</code></pre>"
}

const RED: &str = "background-color:#fbdedb;color:#7a1710;border-bottom:3px double";
