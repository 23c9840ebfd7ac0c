//! Which strata each case falls in.

use payerd_cql::{Evaluator, Plan, Quantity, RunError, Value, units};

use crate::Subject;
use crate::datum::Datum;
use crate::definition::{Criterion, Group, Stratifier, StratifierPart};
use crate::membership::Case;
use crate::tally::{GroupTally, Tally};

/// The most strata that one case may fall in under one stratifier.
const MAX_COMBINATIONS: usize = 1000;

impl Stratifier {
    /// Whether it picks out one stratum by a criterion. Any other sorts cases by their values.
    pub(crate) fn is_criterion(&self, plan: &Plan) -> bool {
        let is_criterion = |it: &StratifierPart| matches!(it.criterion, Criterion::Logic(entry) if plan.gives_boolean_or_list(entry) && !plan.takes_operand(entry));
        !self.has_components && self.parts.iter().all(is_criterion)
    }
}

pub(crate) struct Sorter<'s, 'a, 'd> {
    pub plan: &'s Plan,
    pub subject: Subject<'a>,
    pub evaluator: &'s mut Evaluator<'a, 'd>,
    /// Takes the warnings.
    pub tally: &'s mut Tally,
}

impl<'a> Sorter<'_, 'a, '_> {
    pub fn sort(&mut self, group: &Group, cases: &[Case<'a>], into: &mut GroupTally) -> Result<(), RunError> {
        for (at, stratifier) in group.stratifiers.iter().enumerate() {
            let is_criterion = stratifier.is_criterion(self.plan);
            for case in cases {
                let mut combinations = vec![Vec::new()];
                for part in &stratifier.parts {
                    let values = self.values(group, part, case.item)?;
                    if combinations.len() * values.len() > MAX_COMBINATIONS {
                        return Err(RunError::new(format!(
                            "a stratifier puts one case in more than {MAX_COMBINATIONS} strata"
                        )));
                    }
                    let extended = |known: &Vec<Datum>| {
                        values.iter().map(|it| [known, std::slice::from_ref(it)].concat()).collect::<Vec<_>>()
                    };
                    combinations = combinations.iter().flat_map(extended).collect();
                }
                let is_outside =
                    |values: &[Datum]| is_criterion && matches!(values, [Datum::Boolean(false) | Datum::Null]);
                for values in combinations.into_iter().filter(|it| !is_outside(it)) {
                    into.strata.entry((at, values)).or_default().add(&case.counts);
                }
            }
        }
        Ok(())
    }

    /// One value, or several if the part gives a list of them. A list of episodes says whether the case is in it.
    fn values(&mut self, group: &Group, part: &StratifierPart, item: Value<'a>) -> Result<Vec<Datum>, RunError> {
        if let Criterion::Logic(entry) = part.criterion
            && group.counts_episodes
            && !self.plan.takes_operand(entry)
            && let Value::List(episodes) = self.evaluator.evaluate(entry, item)?
            && episodes.iter().all(|it| it.type_name() == item.type_name() || it.is_null())
        {
            return Ok(self.evaluator.among(&[item], episodes).map(Datum::Boolean).collect());
        }
        let mut values: Vec<Datum> = Vec::new();
        for value in part.criterion.datum(self.evaluator, self.subject, item)?.into_items() {
            let value = in_unit(value, part.unit.as_deref())?;
            self.check_membership(part, &value);
            if !values.contains(&value) {
                values.push(value);
            }
        }
        Ok(if values.is_empty() { vec![Datum::Null] } else { values })
    }

    fn check_membership(&mut self, part: &StratifierPart, value: &Datum) {
        let Some((url, codes)) = &part.value_set else { return };
        let is_member = match value {
            Datum::Text(code) => codes.contains_code(code),
            _ => value.codes().iter().any(|it| {
                it.system.as_ref().zip(it.code.as_ref()).is_some_and(|(system, code)| codes.contains(system, code))
            }),
        };
        if !is_member {
            self.tally.warn(format!("the stratum value {} is not in the value set {url}", value.text()));
        }
    }
}

/// A bare number is taken to be in the unit already.
fn in_unit(value: Datum, unit: Option<&str>) -> Result<Datum, RunError> {
    let Some(unit) = unit else { return Ok(value) };
    let amount = match &value {
        Datum::Quantity(amount, own) => units::convert(Quantity { value: *amount, unit: own }, unit)
            .ok_or_else(|| RunError::new(format!("a stratum value in '{own}' cannot be given in '{unit}'")))?,
        Datum::Integer(amount) => (*amount).into(),
        Datum::Decimal(amount) => *amount,
        _ => return Ok(value),
    };
    Ok(Datum::Quantity(amount.normalize(), unit.to_owned()))
}
