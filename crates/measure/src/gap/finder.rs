//! Finds a subject's gaps, and the reason for each that is open.

use std::sync::Arc;

use payerd_cql::analysis::Question;
use payerd_cql::{Evaluator, Plan, RunError, Value};
use payerd_fhir::{DateTime, Fault, Period, Precision, Resource, resource_type};

use super::{Gap, GapStatus, Opening};
use crate::PopulationKind::{Denominator, Initial, Numerator, NumeratorExclusion};
use crate::datum::resource_key;
use crate::{Calculator, Detail, Group, Measure, Notation, Options, Subject, Tally, Workspace, membership};

/// The most episodes of one gap whose reasons are worked out. The others are still named.
const MOST_EXPLAINED: usize = 20;

pub struct GapFinder {
    calculator: Arc<Calculator>,
    /// The same measures through today, if the period has begun and not ended.
    so_far: Option<Arc<Calculator>>,
    now: DateTime,
}

/// A subject's result in one measure, with its gaps of the statuses that were asked for.
pub struct MeasureGaps {
    /// The measure's place in the calculator.
    pub measure: usize,
    pub result: Result<Tally, RunError>,
    pub gaps: Vec<Gap>,
}

type Compile<'c> = dyn Fn(&[&Resource], &Options) -> Result<Arc<Calculator>, Fault> + 'c;

impl GapFinder {
    /// A measure that has no gaps is an error if the measures `were_named`, and is left out otherwise.
    pub fn new(
        measures: &[&Resource],
        were_named: bool,
        options: &Options,
        now: DateTime,
        compile: &Compile<'_>,
    ) -> Result<Self, Fault> {
        let all = compile(measures, options)?;
        let has_gaps =
            |it: &Measure| it.groups.iter().any(|it| it.has_gaps() && it.subject_type == resource_type!(Patient));
        if let Some(unfit) = all.measures().iter().find(|it| were_named && !has_gaps(it)) {
            let cause = "only a proportion or ratio measure of patients has care gaps";
            return Err(Fault::not_supported(format!("{cause}, and {} is not one", unfit.canonical)));
        }
        let kept: Vec<_> = measures.iter().zip(all.measures()).filter(|it| has_gaps(it.1)).map(|it| *it.0).collect();
        if kept.is_empty() {
            return Err(Fault::not_found("no measure that has care gaps is loaded"));
        }
        let calculator = if kept.len() == measures.len() { all } else { compile(&kept, options)? };
        let today = options.zone.local(now).truncate(Precision::Day).with_offset(None);
        let period = calculator.measures()[0].period;
        let is_shared = calculator.measures().iter().all(|it| it.period == period);
        let so_far = (is_shared && period.ends_after(now) && !period.starts_after(now)).then(|| {
            compile(
                &kept,
                &Options { period: Period { start: Some(period.start), end: Some(today) }, ..options.clone() },
            )
        });
        Ok(Self { so_far: so_far.transpose()?, calculator, now })
    }

    pub fn calculator(&self) -> &Calculator {
        &self.calculator
    }

    /// Leaves out a measure in which the subject has no gap of these statuses, unless its evaluation failed.
    pub fn find(
        &self,
        subject: Subject<'_>,
        statuses: &[GapStatus],
        workspaces: &mut [Workspace; 2],
    ) -> Vec<MeasureGaps> {
        let [workspace, spare] = workspaces;
        let results = self.calculator.calculate(subject, Detail::Individual, self.now, workspace);
        let so_far = self.so_far.as_ref().map(|it| it.calculate(subject, Detail::Summary, self.now, spare));
        let plan = &self.calculator.plan;
        let mut evaluator = workspace.evaluator(plan, subject, self.now);
        let mut found = Vec::new();
        for (position, (at, result)) in results.into_iter().enumerate() {
            let measure = &self.calculator.measures()[at];
            let earlier = so_far.as_ref().and_then(|it| it[position].1.as_ref().ok());
            let mut gaps = result.as_ref().map(|tally| self.gaps(measure, tally, earlier)).unwrap_or_default();
            gaps.retain(|it| statuses.contains(&it.status));
            for gap in gaps.iter_mut().filter(|it| GapStatus::OWED.contains(&it.status)) {
                gap.openings = openings(&measure.groups[gap.group], subject.value(), plan, &mut evaluator);
            }
            if result.is_err() || !gaps.is_empty() {
                found.push(MeasureGaps { measure: at, result, gaps });
            }
        }
        found
    }

    /// A gap that is open at the end of a period still running, and is not open today, is prospective.
    fn gaps(&self, measure: &Measure, tally: &Tally, so_far: Option<&Tally>) -> Vec<Gap> {
        let gaps = measure.groups.iter().enumerate().filter_map(|(at, group)| {
            let gap = group.gap(tally, at, self.now)?;
            let is_open_today =
                so_far.and_then(|it| group.gap(it, at, self.now)).map(|it| it.status == GapStatus::Open);
            let has_time = gap.due.is_none() && (is_open_today == Some(false) || measure.period.starts_after(self.now));
            let status = if gap.status == GapStatus::Open && has_time { GapStatus::Prospective } else { gap.status };
            Some(Gap { status, ..gap })
        });
        gaps.collect()
    }
}

/// A composite's are those of its components.
fn openings<'a>(group: &Group, subject: Value<'a>, plan: &'a Plan, evaluator: &mut Evaluator<'a, '_>) -> Vec<Opening> {
    if !group.components.is_empty() {
        return group.components.iter().flat_map(|it| openings(&it.group, subject, plan, evaluator)).collect();
    }
    let entries = |kinds: &[_]| {
        Vec::from_iter(group.populations.iter().filter(|it| kinds.contains(&it.kind)).filter_map(|it| it.entry()))
    };
    let given = entries(&[Initial, Denominator]);
    let cases = membership::cases(group, subject, evaluator).unwrap_or_default();
    let opening = |(at, case): (usize, &membership::Case<'a>)| {
        let is_excluded = group.notation != Some(Notation::Decrease) && case.counts.of(group, NumeratorExclusion) > 0;
        let is_harm = is_excluded || group.notation == Some(Notation::Decrease);
        let entry =
            entries(&[if is_excluded { NumeratorExclusion } else { Numerator }]).pop().filter(|_| at < MOST_EXPLAINED);
        let episode = group.counts_episodes.then_some(case.item);
        let reason = entry.map(|entry| Question { entry, episode, given: &given }).and_then(|question| {
            if is_harm { evaluator.why(plan, question) } else { evaluator.why_not(plan, question) }
        });
        Opening { episode: episode.and_then(resource_key), is_harm, reason }
    };
    // In a ratio, the numerator's cases need not be the denominator's.
    let is_open = |it: &&membership::Case<'a>| match group.notation {
        Some(Notation::Decrease) => it.counts.effective(group).1 > 0,
        _ => group.is_open(&it.counts),
    };
    cases.iter().filter(is_open).enumerate().map(opening).collect()
}
