//! From counts to a group's score.

use payerd_cql::{Quantity, units};
use payerd_fhir::Decimal;

use crate::definition::{Aggregate, CompositeMethod, Group, PopulationKind, Scoring};
use crate::tally::Counts;

/// The fewest decimal places that a score is rounded to.
const PLACES: u32 = 12;

/// A number and its UCUM unit.
pub(crate) type Amount = (Decimal, String);

/// None if there is nothing to divide by, or nothing was observed. The error says why no score can be given.
type Scored = Result<Option<Amount>, String>;

/// The score in the group's unit and to its precision.
pub(crate) fn reported_score(group: &Group, counts: &Counts) -> Scored {
    let Some((mut value, mut unit)) = score(group, counts)? else { return Ok(None) };
    if let Some(wanted) = &group.scoring_unit {
        let converted =
            units::convert(Quantity { value, unit: &unit }, wanted).or_else(|| per_multiple(value, &unit, wanted));
        value = converted.ok_or_else(|| format!("a score in {unit} cannot be given in {wanted}"))?;
        unit.clone_from(wanted);
    }
    value = value.round_dp(PLACES.max(group.scoring_precision)).normalize();
    value.rescale(value.scale().max(group.scoring_precision));
    Ok(Some((value, unit)))
}

pub(crate) fn score(group: &Group, counts: &Counts) -> Scored {
    let plain = |count: u64| Some((count.into(), "1".to_owned()));
    let observation = |of| group.populations.iter().position(|it| group.observed_kind(it) == Some(of));
    let aggregated = |at: usize| aggregate(group.populations[at].aggregate, at, counts);
    match group.scoring {
        Scoring::Cohort => Ok(None),
        Scoring::Composite(CompositeMethod::Weighted) => weighted(group, counts),
        Scoring::ContinuousVariable | Scoring::Composite(CompositeMethod::Linear) => {
            observation(PopulationKind::MeasurePopulation).map_or(Ok(None), aggregated)
        }
        Scoring::Proportion | Scoring::Ratio | Scoring::Composite(_) => {
            let (below, above) = counts.effective(group);
            let side = |of, count| observation(of).map_or(Ok(plain(count)), aggregated);
            let Some(below) = side(PopulationKind::Denominator, below)? else { return Ok(None) };
            Ok(quotient(side(PopulationKind::Numerator, above)?.or(plain(0).filter(|_| above == 0)), below))
        }
    }
}

fn quotient(above: Option<Amount>, (below, below_unit): Amount) -> Option<Amount> {
    let (above, above_unit) = above?;
    let (above, unit) = match units::convert(Quantity { value: above, unit: &above_unit }, &below_unit) {
        Some(converted) => (converted, "1".to_owned()),
        None if below_unit == "1" => (above, above_unit),
        None if below_unit.contains(['.', '/']) => (above, format!("{above_unit}/({below_unit})")),
        None => (above, format!("{above_unit}/{below_unit}")),
    };
    Some((above.checked_div(below)?, unit))
}

/// Components without a score are left out, weight and all.
fn weighted(group: &Group, counts: &Counts) -> Scored {
    let (mut sum, mut weights) = (Decimal::ZERO, Decimal::ZERO);
    for (component, counts) in group.components.iter().zip(&counts.components) {
        if let Some((value, _)) = score(&component.group, counts)? {
            let value = if component.flipped { Decimal::ONE.saturating_sub(value) } else { value };
            sum = sum.saturating_add(value.saturating_mul(component.weight));
            weights = weights.saturating_add(component.weight);
        }
    }
    Ok(sum.checked_div(weights).map(|it| (it, "1".to_owned())))
}

/// Repeats count, and units are converted to one of those observed.
fn aggregate(method: Aggregate, population: usize, counts: &Counts) -> Scored {
    let total = counts.members[population];
    if method == Aggregate::Count {
        return Ok(Some((total.into(), "1".to_owned())));
    }
    let observed = counts.observed.iter().filter(|it| it.0.0 == population);
    let observed: Vec<_> = observed.filter_map(|((_, datum), count)| Some((datum.amount()?, *count))).collect();
    let Some(unit) = observed.iter().map(|it| it.0.1).min() else { return Ok(None) };
    let converted = observed.iter().map(|((value, from), count)| {
        match units::convert(Quantity { value: *value, unit: from }, unit) {
            Some(value) => Ok((value, *count)),
            None => Err(format!("observations in {from} and in {unit} cannot be aggregated")),
        }
    });
    let mut values = converted.collect::<Result<Vec<_>, _>>()?;
    values.sort_unstable();
    let nth = |index: u64| {
        let mut passed = 0;
        values
            .iter()
            .find(|it| {
                passed += it.1;
                passed > index
            })
            .map(|it| it.0)
    };
    let sum = || {
        values
            .iter()
            .try_fold(Decimal::ZERO, |sum, (value, count)| sum.checked_add(value.checked_mul((*count).into())?))
    };
    let value = match method {
        Aggregate::Minimum => nth(0),
        Aggregate::Maximum => nth(total - 1),
        Aggregate::Median => {
            nth((total - 1) / 2).zip(nth(total / 2)).and_then(|(a, b)| Some(a.checked_add(b)? / Decimal::TWO))
        }
        Aggregate::Average => sum().map(|it| it / Decimal::from(total)),
        Aggregate::Sum | Aggregate::Count => sum(),
    };
    value
        .map(|it| Some((it, unit.to_owned())))
        .ok_or_else(|| "the observations add up to more than a Decimal holds".to_owned())
}

/// Observations are often bare numbers that stand for minutes or days. The scoring unit then names what they are,
/// and only a multiple in it, as in `/1000.d`, changes the score.
fn per_multiple(value: Decimal, unit: &str, wanted: &str) -> Option<Decimal> {
    let divisor = wanted.split_once('/').map_or("", |it| it.1.trim_start_matches('('));
    let digits = divisor.split(|it: char| !it.is_ascii_digit()).next().unwrap_or_default();
    value.checked_mul(digits.parse().unwrap_or(Decimal::ONE)).filter(|_| unit == "1")
}
