//! Who is in each population. A criterion is evaluated only if something could meet it.

use payerd_cql::{Evaluator, RunError, Value};

use crate::datum::Datum;
use crate::definition::PopulationKind::{
    DenominatorException, DenominatorExclusion, Initial, MeasurePopulationExclusion, Numerator, NumeratorExclusion,
    Observation,
};
use crate::definition::{Criterion, Group, Population, PopulationKind, Scoring};
use crate::tally::Counts;

/// The subject, or one of its episodes, with the populations that it is in.
pub(crate) struct Case<'a> {
    pub item: Value<'a>,
    pub counts: Counts,
}

/// The cases in some initial population.
pub(crate) fn cases<'a>(
    group: &Group,
    subject: Value<'a>,
    evaluator: &mut Evaluator<'a, '_>,
) -> Result<Vec<Case<'a>>, RunError> {
    let mut cases = initial_cases(group, subject, evaluator)?;
    if cases.is_empty() {
        return Ok(cases);
    }
    let mut order: Vec<_> = group.populations.iter().enumerate().filter(|it| it.1.kind != Initial).collect();
    order.sort_by_key(|it| it.1.kind);
    for (at, population) in order {
        let barred: [_; 2] = barring_kinds(group, population).map(|it| group.position(it?));
        let is_in = |case: &Case<'_>, at: Option<usize>| at.is_some_and(|it| case.counts.members[it] > 0);
        let mut candidates: Vec<_> = cases
            .iter_mut()
            .filter(|it| is_in(it, population.source) && !barred.iter().any(|at| is_in(it, *at)))
            .collect();
        let Some(Criterion::Logic(entry)) = population.criterion.as_ref().filter(|_| !candidates.is_empty()) else {
            continue;
        };
        if population.kind == Observation {
            candidates.into_iter().try_for_each(|case| observe(case, at, *entry, evaluator))?;
            continue;
        }
        let result = evaluator.evaluate(*entry, Value::Null)?;
        let items: Vec<_> = candidates.iter().map(|it| it.item).collect();
        for (case, meets) in candidates.iter_mut().zip(meets(group, population, result, &items, evaluator)?) {
            case.counts.members[at] = meets.into();
        }
    }
    Ok(cases)
}

/// A ratio may have two initial populations, and an episode may be in both.
fn initial_cases<'a>(
    group: &Group,
    subject: Value<'a>,
    evaluator: &mut Evaluator<'a, '_>,
) -> Result<Vec<Case<'a>>, RunError> {
    let mut cases: Vec<Case<'a>> = Vec::new();
    for (at, population) in group.populations.iter().enumerate().filter(|it| it.1.kind == Initial) {
        let Some(Criterion::Logic(entry)) = population.criterion else { continue };
        let result = evaluator.evaluate(entry, Value::Null)?;
        let members = match result {
            Value::List(items) if group.counts_episodes => {
                evaluator.distinct(items).iter().copied().filter(|it| !it.is_null()).collect()
            }
            Value::Boolean(_) if group.counts_episodes => return Err(wrong_basis(population, result, "a list")),
            _ if group.counts_episodes => result.items().to_vec(),
            _ => Vec::from_iter(meets(group, population, result, &[subject], evaluator)?[0].then_some(subject)),
        };
        let known: Vec<_> = cases.iter().map(|it| it.item).collect();
        cases
            .iter_mut()
            .zip(evaluator.among(&known, &members))
            .for_each(|(case, is_in)| case.counts.members[at] = is_in.into());
        for (item, _) in members.iter().zip(evaluator.among(&members, &known)).filter(|(_, is_known)| !is_known) {
            let mut counts = Counts::default();
            counts.members[at] = 1;
            cases.push(Case { item: *item, counts });
        }
    }
    Ok(cases)
}

/// The populations whose members cannot be in this one. An exclusion beats the numerator, which beats an exception.
pub(crate) fn barring_kinds(group: &Group, population: &Population) -> [Option<PopulationKind>; 2] {
    match (population.kind, group.observed_kind(population)) {
        (Numerator, _) if group.scoring == Scoring::Proportion => [Some(DenominatorExclusion), None],
        (DenominatorException, _) => [Some(DenominatorExclusion), Some(Numerator)],
        (_, Some(PopulationKind::Denominator)) => [Some(DenominatorExclusion), None],
        (_, Some(Numerator)) => [Some(NumeratorExclusion), None],
        (_, Some(_)) => [Some(MeasurePopulationExclusion), None],
        _ => [None, None],
    }
}

/// Whether each item meets a criterion's result. Null is false, and a Boolean speaks for all episodes.
fn meets<'a>(
    group: &Group,
    population: &Population,
    result: Value<'a>,
    items: &[Value<'a>],
    evaluator: &Evaluator<'a, '_>,
) -> Result<Vec<bool>, RunError> {
    match evaluator.to_system(result)? {
        verdict @ (Value::Boolean(_) | Value::Null) => Ok(vec![verdict.is_true(); items.len()]),
        _ if group.counts_episodes => Ok(evaluator.among(items, result.items()).collect()),
        _ => Err(wrong_basis(population, result, "true or false")),
    }
}

/// A null is no observation; a zero is one.
fn observe<'a>(
    case: &mut Case<'a>,
    population: usize,
    entry: usize,
    evaluator: &mut Evaluator<'a, '_>,
) -> Result<(), RunError> {
    let value = evaluator.evaluate(entry, case.item)?;
    match Datum::of(value, evaluator)? {
        Datum::Null => {}
        datum if datum.amount().is_some() => {
            case.counts.members[population] = 1;
            case.counts.observed.insert((population, datum), 1);
        }
        _ => {
            return Err(RunError::new(format!(
                "an observation gave {}, not a number or a quantity",
                value.type_name()
            )));
        }
    }
    Ok(())
}

fn wrong_basis(population: &Population, result: Value<'_>, wanted: &str) -> RunError {
    RunError::new(format!(
        "the {} gave a {}, but the group's population basis calls for {wanted}",
        population.kind.code(),
        result.type_name()
    ))
}
