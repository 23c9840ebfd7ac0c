//! What the contract and the payer say, because claims cannot.

use std::collections::{BTreeMap, BTreeSet};

use payerd_sheet::{DecimalMark, plain};
use rust_decimal::Decimal;

use crate::number::Number;
use crate::{Amount, Level, Metric, Origin, Rules, Span, Stratum, Term, Thresholds, Unit};

/// What is set later takes the place of what was set before, so a sheet's values win over the contract's.
#[derive(Debug, Clone, Default)]
pub struct Inputs {
    pub rules: Rules,
    values: BTreeMap<Name, BTreeMap<Stratum, Number>>,
    baselines: BTreeMap<Name, Baseline>,
    /// Each with the names that a sheet may call it by.
    measures: Vec<(Vec<String>, Thresholds)>,
    own_metrics: BTreeSet<String>,
}

/// What a metric is to be compared with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Baseline {
    pub amount: Amount,
    pub period: Option<Span>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Name {
    Metric(Metric),
    Term(Term),
    /// A metric that the contract lists and the guide does not have.
    Own(String),
}

impl Inputs {
    /// Gives the measure's place.
    pub fn add_measure(&mut self, names: Vec<String>) -> usize {
        self.measures.push((names, Thresholds::default()));
        self.measures.len() - 1
    }

    /// Lets a sheet give a metric that the guide does not have.
    pub fn add_own_metric(&mut self, code: &str) -> Result<(), String> {
        if Metric::of(code).is_some() || Term::of(code).is_some() {
            return Err(format!(
                "\"{code:.60}\" is a name of the guide's or a term's; give it the guide's system, or rename it"
            ));
        }
        self.own_metrics.insert(plain(code));
        Ok(())
    }

    /// Sets a rule or a rate. A total is refused: it would be held against the costs of any period.
    pub fn set_term(&mut self, name: &str, text: &str) -> Result<(), String> {
        let mark = Some(DecimalMark::Point);
        if self.rules.set(name, text, mark)? {
            return Ok(());
        }
        match self.name(name)? {
            name if name.origin() == Origin::Rate => self.set(name, &Stratum::default(), text, mark),
            _ => Err("it belongs to one period, so it comes from the sheet of inputs".to_owned()),
        }
    }

    pub fn set_threshold(&mut self, measure: usize, level: &str, text: &str) -> Result<(), String> {
        let level = crate::rules::one_of(level, Level::ALL, Level::code)?;
        self.set_level(measure, level, Number::read(text, Some(DecimalMark::Point), Unit::Number)?)
    }

    pub fn thresholds(&self, measure: usize) -> &Thresholds {
        &self.measures[measure].1
    }

    pub fn baseline(&self, code: &str) -> Option<Baseline> {
        self.baselines.get(&self.name(code).ok()?).copied()
    }

    /// The value of a metric that the guide does not have, in the unit that its sign gives.
    pub fn own_metric(&self, code: &str, stratum: &Stratum) -> Option<Amount> {
        let number = self.values.get(&Name::Own(plain(code)))?.get(&stratum.plain())?;
        Some(Amount::new(number.value, number.sign.unwrap_or(Unit::Number)))
    }

    /// The metrics that could have been computed, and were given instead.
    pub fn overridden(&self) -> impl Iterator<Item = Metric> {
        let given = Metric::ALL.iter().copied().filter(|it| self.values.contains_key(&Name::Metric(*it)));
        given.filter(|it| it.origin() == Origin::Computed)
    }

    /// The strata whose inputs reach none of those that are reported.
    pub fn unused_strata<'a>(&self, reported: impl IntoIterator<Item = &'a Stratum>) -> BTreeSet<&Stratum> {
        let reported = BTreeSet::from_iter(reported.into_iter().map(Stratum::plain));
        let given = self.values.iter().flat_map(|(name, values)| values.keys().map(move |it| (name, it)));
        let is_used = |name: &Name, given: &Stratum| {
            reported.contains(given) || (name.origin() == Origin::Rate && reported.iter().any(|it| it.lies_in(given)))
        };
        given.filter(|(name, it)| !it.is_everyone() && !is_used(name, it)).map(|it| it.1).collect()
    }

    /// `stratum` is in its plain form. A rate that is not given for it is that of the narrowest stratum around it.
    pub(crate) fn get(&self, name: &Name, stratum: &Stratum) -> Option<Decimal> {
        let values = self.values.get(name)?;
        let wider = || {
            let around = values.iter().filter(|it| name.origin() == Origin::Rate && stratum.lies_in(it.0));
            around.max_by_key(|it| it.0.values().count()).map(|it| it.1)
        };
        values.get(stratum).or_else(wider).map(|it| it.value)
    }

    pub(crate) fn is_given_for(&self, name: &Name, stratum: &Stratum) -> bool {
        self.values.get(name).is_some_and(|it| it.contains_key(stratum))
    }

    pub(crate) fn name(&self, text: &str) -> Result<Name, String> {
        let own = || self.own_metrics.get(&plain(text)).cloned().map(Name::Own);
        let known = Metric::of(text).map(Name::Metric).or_else(|| Term::of(text).map(Name::Term)).or_else(own);
        known.ok_or_else(|| format!("\"{text:.60}\" is not a metric, a term, a rule or a threshold"))
    }

    pub(crate) fn set(
        &mut self,
        name: Name,
        stratum: &Stratum,
        text: &str,
        mark: Option<DecimalMark>,
    ) -> Result<(), String> {
        let number = self.number(&name, text, mark)?;
        self.values.entry(name).or_default().insert(stratum.plain(), number);
        Ok(())
    }

    pub(crate) fn set_baseline(
        &mut self,
        name: Name,
        (text, mark): (&str, Option<DecimalMark>),
        period: Option<Span>,
    ) -> Result<(), String> {
        let number = self.number(&name, text, mark)?;
        let unit = match name {
            Name::Metric(metric) => self.rules.unit(metric),
            Name::Own(_) => number.sign.unwrap_or(Unit::Number),
            Name::Term(_) => return Err("only a metric has a baseline".to_owned()),
        };
        self.baselines.insert(name, Baseline { amount: Amount::new(number.value, unit), period });
        Ok(())
    }

    pub(crate) fn set_level(&mut self, measure: usize, level: Level, number: Number) -> Result<(), String> {
        if number.sign == Some(Unit::Dollars) || number.value < Decimal::ZERO {
            return Err("a threshold is a percentage or a plain number, and is not negative".to_owned());
        }
        self.measures[measure].1.0.insert(level, number.value);
        Ok(())
    }

    pub(crate) fn measure_called(&self, text: &str) -> Result<usize, String> {
        let is_called = |at: &usize| self.measures[*at].0.iter().any(|it| plain(it) == plain(text));
        match Vec::from_iter((0..self.measures.len()).filter(is_called))[..] {
            [only] => Ok(only),
            [] => Err(format!("the contract has no measure \"{text:.100}\"")),
            _ => Err(format!("several of the contract's measures are called \"{text:.100}\"; give the URL")),
        }
    }

    fn number(&self, name: &Name, text: &str, mark: Option<DecimalMark>) -> Result<Number, String> {
        use Metric::{CostTarget, MedCostTarget, MedRxCostTarget, QualityGatePercentage, RxCostTarget};
        let unit = match name {
            Name::Metric(metric) => self.rules.unit(*metric),
            Name::Term(term) => term.unit(),
            Name::Own(_) => {
                return Number::read(text, mark, if text.contains('$') { Unit::Dollars } else { Unit::Number });
            }
        };
        let number = Number::read(text, mark, unit)?;
        // A workbook keeps 85% as 0.85.
        let is_share =
            number.sign.map_or(number.value <= Decimal::ONE && !number.value.is_zero(), |it| it == Unit::Percent);
        match name {
            Name::Metric(CostTarget | MedCostTarget | MedRxCostTarget | RxCostTarget) if is_share => {
                Err("it is in dollars; a share of revenue is target-share, med-target-share or rx-target-share"
                    .to_owned())
            }
            Name::Term(_) | Name::Metric(QualityGatePercentage) => number.as_term(unit).map(|_| number),
            _ => number.in_unit(unit).map(|_| number),
        }
    }
}

impl Name {
    fn origin(&self) -> Origin {
        match self {
            Self::Metric(metric) => metric.origin(),
            Self::Term(term) => term.origin(),
            Self::Own(_) => Origin::Total,
        }
    }
}
