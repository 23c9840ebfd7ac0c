//! A subject's part in a composite: <https://hl7.org/fhir/us/cqfmeasures/composite-measures.html>.

use payerd_cql::{Evaluator, RunError, Value};
use payerd_fhir::Decimal;

use crate::datum::Datum;
use crate::definition::PopulationKind::{
    Denominator, DenominatorException, DenominatorExclusion, Initial, MeasurePopulation, Numerator, Observation,
};
use crate::definition::{Component, CompositeMethod, Group, PopulationKind, Scoring};
use crate::membership::{Case, cases};
use crate::score::score;
use crate::tally::Counts;

/// The subject as one case, if it is in some component's initial population.
pub(crate) fn case<'a>(
    group: &Group,
    method: CompositeMethod,
    subject: Value<'a>,
    evaluator: &mut Evaluator<'a, '_>,
) -> Result<Option<Case<'a>>, RunError> {
    let mut parts = Vec::new();
    for component in &group.components {
        let mut counts = Counts::default();
        cases(&component.group, subject, evaluator)?.iter().for_each(|it| counts.add(&it.counts));
        parts.push(counts);
    }
    let each = || group.components.iter().zip(&parts);
    let having = |kind| each().filter(|(component, counts)| counts.of(&component.group, kind) > 0).count() as u64;
    if having(Initial) == 0 {
        return Ok(None);
    }
    let results = each()
        .filter_map(|(component, counts)| result(component, counts).transpose())
        .collect::<Result<Vec<_>, _>>()?;
    let (eligible, met) = (results.len() as u64, results.iter().filter(|it| **it == Decimal::ONE).count() as u64);

    let mut counts = Counts::default();
    let mut set = |kind: PopulationKind, count: u64| group.position(kind).map(|at| counts.members[at] = count);
    set(Initial, 1);
    match method {
        CompositeMethod::AllOrNothing => {
            let excluded = having(DenominatorExclusion) > 0;
            let meets_all = !excluded && eligible > 0 && met == eligible;
            set(Denominator, having(Denominator).min(1));
            set(DenominatorExclusion, excluded.into());
            set(Numerator, meets_all.into());
            set(DenominatorException, (!excluded && !meets_all && having(DenominatorException) > 0).into());
        }
        CompositeMethod::Opportunity => {
            let is_excluded = |(it, counts): &(&Component, &Counts)| {
                counts.effective(&it.group).0 == 0 && counts.of(&it.group, DenominatorExclusion) > 0
            };
            let excluded = each().filter(is_excluded).count() as u64;
            set(Initial, having(Initial));
            set(Denominator, having(Denominator));
            set(DenominatorExclusion, excluded);
            set(DenominatorException, having(Denominator) - excluded - eligible);
            set(Numerator, met);
        }
        CompositeMethod::Linear if eligible > 0 => {
            set(MeasurePopulation, 1);
            set(Observation, 1);
            let sum = results.iter().fold(Decimal::ZERO, |sum, it| sum.saturating_add(*it));
            counts
                .observed
                .extend(group.position(Observation).map(|at| ((at, Datum::Decimal(sum / Decimal::from(eligible))), 1)));
        }
        CompositeMethod::Linear => {}
        CompositeMethod::Weighted => counts.components = parts,
    }
    Ok(Some(Case { item: subject, counts }))
}

/// How far the subject meets a component, with 1 for wholly. None if it is not eligible. A subject with several
/// episodes meets a component only if each does.
fn result(component: &Component, counts: &Counts) -> Result<Option<Decimal>, RunError> {
    if component.group.scoring == Scoring::ContinuousVariable {
        let value = score(&component.group, counts).map_err(RunError::new)?.map(|it| it.0);
        return Ok(value.map(|it| if component.flipped { Decimal::ONE.saturating_sub(it) } else { it }));
    }
    let (eligible, in_numerator) = counts.effective(&component.group);
    let is_met = if component.flipped { in_numerator == 0 } else { in_numerator >= eligible };
    Ok((eligible > 0).then(|| u8::from(is_met).into()))
}
