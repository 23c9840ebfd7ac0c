//! A measure's results for one subject, statement by statement and clause by clause.

mod coverage;
mod html;
mod parameters;

use std::collections::BTreeSet;
use std::sync::Arc;

use payerd_cql::{Mode, RunError, Seen, Statement, Value};
use payerd_fhir::{DateTime, Fault};

use crate::calculator::cases;
use crate::datum::resource_key;
use crate::definition::codes;
use crate::membership::{Case, barring_kinds};
use crate::tally::Counts;
use crate::{Calculator, Group, Measure, Options, PopulationKind, Subject, Workspace};
pub use coverage::Coverage;
pub use html::{MarkedLogic, Run};

/// How many characters of a value are shown in its readable form.
const MOST_SHOWN: usize = 400;

/// One measure, compiled to be traced.
pub struct Explainer {
    calculator: Arc<Calculator>,
    tracing: Tracing,
}

#[derive(Debug, Clone, Default)]
pub struct Tracing {
    pub depth: Depth,
    /// The name of the only statement to show.
    pub statement: Option<String>,
    /// Lists statements as their libraries' logic first uses them, not populations first.
    pub is_unordered: bool,
    /// Counts the clauses of included libraries in the coverage too.
    pub covers_includes: bool,
}

/// How much an explanation holds. Each has all that those before it have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    Populations,
    Statements,
    #[default]
    Clauses,
    /// With each value in full, resources included.
    Raw,
}

codes!(Depth {
    "populations" => Self::Populations,
    "statements" => Self::Statements,
    "clauses" => Self::Clauses,
    "raw" => Self::Raw,
});

pub struct Explanation<'e> {
    explainer: &'e Explainer,
    subject: String,
    groups: Vec<GroupTrace>,
}

struct GroupTrace {
    /// The group's place in its measure.
    at: usize,
    counts: Counts,
    /// For each population, whether the subject got far enough for it to be evaluated.
    relevant: Vec<bool>,
    episodes: Vec<(String, Counts)>,
    /// Those of each component of a composite.
    components: Vec<Counts>,
    /// The statements behind the relevant populations, and the stratifiers and supplemental data.
    reached: BTreeSet<usize>,
    /// By clause number. None for one that was never evaluated.
    results: Vec<Option<Outcome>>,
}

struct Outcome {
    is_true: bool,
    readable: String,
    raw: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    True,
    False,
    Unhit,
    NotApplicable,
}

impl Explainer {
    /// `compile` is given the options to compile the one measure with.
    pub fn new(
        options: &Options,
        tracing: Tracing,
        compile: impl FnOnce(&Options) -> Result<Arc<Calculator>, Fault>,
    ) -> Result<Self, Fault> {
        let calculator = compile(&Options { mode: Mode::Traced, ..options.clone() })?;
        let statements = calculator.plan.statements();
        match tracing.statement.as_ref().filter(|name| statements.iter().all(|it| it.name != **name)) {
            Some(name) => Err(Fault::not_found(format!("the measure uses no statement \"{name:.200}\""))),
            None => Ok(Self { calculator, tracing }),
        }
    }

    pub fn calculator(&self) -> &Calculator {
        &self.calculator
    }

    /// Each group is evaluated afresh, so that its trace shows its own logic alone.
    pub fn explain(
        &self,
        subject: Subject<'_>,
        now: DateTime,
        workspace: &mut Workspace,
    ) -> Result<Explanation<'_>, RunError> {
        let (plan, mut groups) = (&self.calculator.plan, Vec::new());
        for (at, group) in self.measure().groups.iter().enumerate().filter(|it| it.1.subject_type == subject.of) {
            let mut evaluator = workspace.evaluator(plan, subject, now);
            let cases = cases(group, subject.value(), &mut evaluator)?;
            let (mut entries, mut totals) = (Vec::new(), Vec::new());
            for part in with_components(group) {
                let cases = crate::calculator::cases(part, subject.value(), &mut evaluator)?;
                let mut counts = Counts::default();
                cases.iter().for_each(|it| counts.add(&it.counts));
                totals.push(counts);
                let relevant = part.populations.iter().zip(relevance(part, &cases)).filter(|it| it.1);
                entries.extend(relevant.filter_map(|it| it.0.entry()));
            }
            let parts = group.stratifiers.iter().flat_map(|it| &it.parts).filter_map(|it| it.criterion.entry());
            for entry in parts.filter(|_| !cases.is_empty()) {
                cases.iter().try_for_each(|it| evaluator.evaluate(entry, it.item).map(drop))?;
                entries.push(entry);
            }
            // As in a report, an error in supplemental data does not fail the subject. It shows as not reached.
            for entry in self.measure().supplemental.iter().filter_map(|it| it.criterion.entry()) {
                _ = evaluator.evaluate(entry, subject.value());
                entries.push(entry);
            }
            let episodes =
                cases.iter().filter(|_| group.counts_episodes).map(|it| (readable(it.item), it.counts.clone()));
            groups.push(GroupTrace {
                at,
                counts: totals.remove(0),
                components: totals,
                relevant: relevance(group, &cases),
                episodes: episodes.collect(),
                reached: plan.statements_behind(entries).1,
                results: evaluator.trace().iter().map(|it| self.outcome(*it)).collect(),
            });
        }
        Ok(Explanation { explainer: self, subject: subject.reference(), groups })
    }

    fn measure(&self) -> &Measure {
        &self.calculator.measures()[0]
    }

    fn outcome(&self, seen: Seen<'_>) -> Option<Outcome> {
        let (value, depth) = (seen.0?, self.tracing.depth);
        let readable = if depth == Depth::Populations { String::new() } else { readable(value) };
        Some(Outcome { is_true: seen.is_true(), readable, raw: (depth == Depth::Raw).then(|| value.to_string()) })
    }

    /// A group's statements as they are shown: its populations', the other definitions by name, and functions last.
    fn statements(&self, group: &Group, with_supplemental: bool) -> Vec<(usize, &Statement)> {
        let plan = &self.calculator.plan;
        let mut populations: Vec<_> = with_components(group).flat_map(|it| &it.populations).collect();
        populations.sort_by_key(|it| shown_order(it.kind));
        let populations: Vec<_> = populations.iter().filter_map(|it| it.entry()).collect();
        let strata = group.stratifiers.iter().flat_map(|it| &it.parts).map(|it| &it.criterion);
        let supplemental = self.measure().supplemental.iter().map(|it| &it.criterion).filter(|_| with_supplemental);
        let all =
            plan.statements_behind(strata.chain(supplemental).filter_map(|it| it.entry()).chain(populations.clone())).1;
        let mut shown: Vec<_> = all.into_iter().map(|it| (it, &plan.statements()[it])).collect();
        shown.retain(|it| self.tracing.statement.as_ref().is_none_or(|name| it.1.name == *name));
        if !self.tracing.is_unordered {
            let first = plan.statements_behind(populations).0;
            let place = |number| first.iter().position(|it| *it == number).unwrap_or(first.len());
            shown.sort_by_key(|(number, it)| (place(*number), it.is_function, &it.name));
        }
        shown
    }
}

impl GroupTrace {
    fn state(&self, statement: usize, clause: usize) -> State {
        match &self.results[clause] {
            _ if !self.reached.contains(&statement) => State::NotApplicable,
            None => State::Unhit,
            Some(outcome) if outcome.is_true => State::True,
            Some(_) => State::False,
        }
    }
}

fn with_components(group: &Group) -> impl Iterator<Item = &Group> {
    std::iter::once(group).chain(group.components.iter().map(|it| &it.group))
}

/// Whether some case is in the population that each is drawn from, and is not barred from it.
fn relevance(group: &Group, cases: &[Case<'_>]) -> Vec<bool> {
    let each = group.populations.iter().map(|population| {
        let barred = barring_kinds(group, population);
        let is_candidate = |case: &Case<'_>| {
            population.source.is_none_or(|it| case.counts.members[it] > 0)
                && barred.iter().flatten().all(|it| case.counts.of(group, *it) == 0)
        };
        population.kind == PopulationKind::Initial || cases.iter().any(is_candidate)
    });
    each.collect()
}

/// An exception is decided after the numerator, and shown before it.
fn shown_order(kind: PopulationKind) -> (PopulationKind, bool) {
    if kind == PopulationKind::DenominatorException {
        (PopulationKind::DenominatorExclusion, true)
    } else {
        (kind, false)
    }
}

/// A resource goes by its reference.
fn readable(value: Value<'_>) -> String {
    let joined = |parts: Vec<String>| format!("{{{}}}", parts.join(", "));
    let text = match value {
        Value::List(items) => joined(items.iter().take(MOST_SHOWN).map(|it| readable(*it)).collect()),
        Value::Tuple(tuple) => joined(tuple.fields().map(|(name, it)| format!("{name}: {}", readable(it))).collect()),
        Value::Vocabulary(it) => it.name.unwrap_or(it.id).to_owned(),
        Value::String(text) => format!("'{text}'"),
        _ => resource_key(value).unwrap_or_else(|| value.to_string()),
    };
    match text.char_indices().nth(MOST_SHOWN) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

/// The group's id, or else its number.
fn group_name(measure: &Measure, at: usize) -> String {
    measure.groups[at].label.id.clone().unwrap_or_else(|| (at + 1).to_string())
}
