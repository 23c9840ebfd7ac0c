//! Which clauses some subject has made true.

use std::collections::BTreeSet;
use std::fmt::Write;

use payerd_cql::{Clause, Statement};
use payerd_fhir::build::{self, parameter, parts, text};
use payerd_fhir::markup::escaped;
use payerd_fhir::{Decimal, Json};

use super::html::{Mark, division, highlighted};
use super::{Explainer, Explanation, State, group_name};

/// Gathers over the subjects of one measure, for any periods.
#[derive(Debug, Clone, Default)]
pub struct Coverage {
    /// By group and clause.
    covered: BTreeSet<(usize, usize)>,
}

/// One group's part.
struct Covered<'c> {
    name: String,
    statements: Vec<&'c Statement>,
    total: usize,
    uncovered: Vec<(&'c Statement, &'c Clause)>,
}

impl Coverage {
    /// A clause that can never be true counts once it is reached.
    pub fn add(&mut self, explanation: &Explanation<'_>) {
        let statements = explanation.explainer.calculator.plan.statements();
        for trace in &explanation.groups {
            for number in &trace.reached {
                let counts = |it: &&Clause| match trace.state(*number, it.number) {
                    State::True => true,
                    State::False => it.is_never_true,
                    State::Unhit | State::NotApplicable => false,
                };
                self.covered.extend(statements[*number].clauses.iter().filter(counts).map(|it| (trace.at, it.number)));
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.covered.extend(&other.covered);
    }

    /// For each group a line with its figures, and one for each clause that is not covered.
    pub fn text(&self, explainer: &Explainer) -> String {
        let mut out = String::new();
        for group in self.groups(explainer) {
            _ = writeln!(out, "{}", group.heading());
            for (statement, clause) in group.uncovered {
                let own =
                    statement.text.iter().filter(|it| it.1 == clause.number).flat_map(|it| it.0.split_whitespace());
                let own = Vec::from_iter(own).join(" ");
                _ = writeln!(
                    out,
                    "  {}, \"{}\", localId {}: {own:.80}",
                    statement.library, statement.name, clause.local_id
                );
            }
        }
        out
    }

    /// A `div` with each group's logic: what is covered in blue, and the rest in red.
    pub fn html(&self, explainer: &Explainer) -> String {
        let mut body = String::new();
        for (at, group) in self.groups(explainer).enumerate() {
            _ = write!(body, "<h2>{}</h2>", escaped(&group.heading()));
            let mark =
                |clause| Some(if self.covered.contains(&(at, clause)) { Mark::Covered } else { Mark::Uncovered });
            body.extend(group.statements.iter().map(|it| highlighted(it, mark)));
        }
        division(&format!("Clause coverage of {}", explainer.measure().title), &body)
    }

    pub fn to_json(&self, explainer: &Explainer) -> Json {
        let groups = self.groups(explainer).map(|group| {
            let uncovered = group.uncovered.iter().map(|(statement, clause)| {
                let place =
                    [("library", &statement.library), ("statement", &statement.name), ("localId", &clause.local_id)];
                parts("uncovered", place.map(|it| text(it.0, it.1)))
            });
            let figures = [
                text("id", &group.name),
                parameter("percentage", "valueDecimal", group.percentage()),
                parameter("clauses", "valueInteger", group.total as u64),
                parameter("covered", "valueInteger", (group.total - group.uncovered.len()) as u64),
            ];
            parts("group", figures.into_iter().chain(uncovered))
        });
        let measure = parameter("measure", "valueCanonical", &explainer.measure().canonical);
        build::parameters([measure].into_iter().chain(groups).chain([text("html", &self.html(explainer))]))
    }

    fn groups<'c>(&'c self, explainer: &'c Explainer) -> impl Iterator<Item = Covered<'c>> {
        let (measure, plan) = (explainer.measure(), &explainer.calculator.plan);
        measure.groups.iter().enumerate().map(move |(at, group)| {
            let entries = super::with_components(group).flat_map(|it| &it.populations).filter_map(|it| it.entry());
            let own: Vec<_> =
                plan.statements_behind(entries).0.into_iter().map(|it| &plan.statements()[it].library).collect();
            let mut statements: Vec<_> = explainer.statements(group, false).into_iter().map(|it| it.1).collect();
            // A statement with no text among others that have some, such as Patient, is the translator's own.
            let has_text = statements.iter().any(|it| !it.text.is_empty());
            statements.retain(|it| {
                (explainer.tracing.covers_includes || own.contains(&&it.library)) && it.text.is_empty() != has_text
            });
            let clauses = statements.iter().flat_map(|it| it.clauses.iter().map(move |clause| (*it, clause)));
            let uncovered = clauses.clone().filter(|it| !self.covered.contains(&(at, it.1.number))).collect();
            Covered { name: group_name(measure, at), total: clauses.count(), uncovered, statements }
        })
    }
}

impl Covered<'_> {
    /// Rounded down, so that only full coverage shows as 100.
    fn percentage(&self) -> Decimal {
        let tenths = ((self.total - self.uncovered.len()) * 1000).checked_div(self.total).unwrap_or(1000);
        Decimal::new(tenths as i64, 1).normalize()
    }

    fn heading(&self) -> String {
        let covered = self.total - self.uncovered.len();
        format!("Group {}: {}% covered, {covered} of {} clauses", self.name, self.percentage(), self.total)
    }
}
