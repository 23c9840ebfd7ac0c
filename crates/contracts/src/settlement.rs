//! What the provider earns or owes: shared savings, fees that are partly at risk, and incentives.

use crate::figure::Figure;
use crate::{Ledger, Metric, Term, quality};

/// A payment for each member month, of which a share is lost if the quality gate is missed.
#[derive(Clone, Copy)]
pub(crate) struct Fee {
    total: Metric,
    at_risk: Term,
}

impl Fee {
    pub const COORDINATION: Self = Self { total: Metric::Ccf, at_risk: Term::CcfAtRisk };
    pub const CAPITATION: Self = Self { total: Metric::Capitation, at_risk: Term::CapitationAtRisk };
}

/// A rate for each of some units.
#[derive(Clone, Copy)]
pub(crate) struct Incentive {
    pub metric: Metric,
    rate: Term,
    earned: fn(&Ledger<'_>) -> Figure,
    possible: fn(&Ledger<'_>) -> Figure,
}

const INCENTIVES: [Incentive; 6] = [
    Incentive {
        metric: Metric::AnnualCareVisitBonus,
        rate: Term::AnnualVisitRate,
        earned: |it| it.by_medical_claims(it.facts.with_annual_visit),
        possible: members,
    },
    Incentive {
        metric: Metric::QualityPmtOfficeVisit,
        rate: Term::OfficeVisitRate,
        earned: |it| it.by_medical_claims(it.facts.with_office_visit),
        possible: members,
    },
    Incentive {
        metric: Metric::QualityPmtChronic,
        rate: Term::ClosedGapRate,
        earned: |it| it.by_risk_model(it.facts.closed_gaps),
        possible: |it| it.by_risk_model(it.facts.closed_gaps + it.facts.open_gaps),
    },
    Incentive {
        metric: Metric::AvgStarRatingBonus,
        rate: Term::StarBonusRate,
        earned: |it| months(it) * it.get(Metric::WeightedAvgStar).reaches(it.term(Term::StarBonusThreshold)),
        possible: months,
    },
    Incentive {
        metric: Metric::AvgStarRatingImprovementBonus,
        rate: Term::StarImprovementRate,
        earned: |it| {
            months(it)
                * it.get(Metric::WeightedAvgStar).reaches(it.term(Term::PriorStar) + it.term(Term::StarImprovement))
        },
        possible: months,
    },
    Incentive {
        metric: Metric::QualityMetricPerformanceIncentive,
        rate: Term::QualityGoalRate,
        earned: |it| {
            let share = it.inputs.rules.quality_goal.map(|goal| quality::share_meeting(&it.standings, goal));
            months(it) * share.unwrap_or_else(|| Figure::lacking("quality-goal"))
        },
        possible: months,
    },
];

impl Ledger<'_> {
    /// The provider's share of the variance, from the first dollar once the minimum rate is reached. A loss is negative.
    pub(crate) fn shared(&self) -> Figure {
        let (variance, target) = (self.get(Metric::VarianceCost), self.get(Metric::CostTarget));
        let Ok(dollars) = variance.0 else { return variance };
        let (size, of_target) =
            (Figure::of(dollars.abs()), |term: Term| self.optional(term).map(|it| it * target.clone()));
        let is_loss = dollars.is_sign_negative();
        let minimum = of_target(if is_loss { Term::MinimumLossRate } else { Term::MinimumSavingsRate });
        let counted = size.clone() * size.reaches(minimum.unwrap_or(Figure::of(0)));
        if is_loss {
            return Figure::of(0) - (counted * self.loss_share()).at_most(of_target(Term::LossCap));
        }
        let has_gate = self.inputs.rules.is_gated
            || self.optional(Term::QualityGate).or(self.given(Metric::QualityGatePerformancePercentage)).is_some()
            || self.given(Metric::QualityGatePercentage).is_some();
        let kept = if has_gate { self.get(Metric::QualityGatePerformancePercentage) } else { Figure::of(1) };
        (counted * self.term(Term::SavingsShare) * kept).at_most(of_target(Term::SavingsCap))
    }

    pub(crate) fn worst_loss(&self) -> Figure {
        match self.loss_share() {
            share if share.is_zero() => share,
            _ => Figure::of(0) - self.term(Term::LossCap) * self.get(Metric::CostTarget),
        }
    }

    /// The share of its savings that the provider keeps.
    pub(crate) fn share_after_gate(&self) -> Figure {
        self.kept(self.given(Metric::QualityGatePercentage).unwrap_or(Figure::of(1)))
    }

    pub(crate) fn earned(&self, fee: Fee) -> Figure {
        self.get(fee.total) * self.optional(fee.at_risk).map_or(Figure::of(1), |it| self.kept(it))
    }

    pub(crate) fn guaranteed(&self, fee: Fee) -> Figure {
        self.get(fee.total) * (Figure::of(1) - self.optional(fee.at_risk).unwrap_or(Figure::of(0)))
    }

    pub(crate) fn incentive(&self, metric: Metric) -> Figure {
        let found = INCENTIVES.iter().find(|it| it.metric == metric);
        found.map_or_else(|| Figure::lacking(metric.code()), |it| self.term(it.rate) * (it.earned)(self))
    }

    pub(crate) fn best_of(&self, incentive: Incentive) -> Figure {
        self.term(incentive.rate) * (incentive.possible)(self)
    }

    /// The sum over the incentives that the contract has: those with a rate, or with an amount that is given.
    pub(crate) fn all_incentives(&self, amount: impl Fn(Incentive) -> Figure) -> Figure {
        let is_agreed = |it: &Incentive| {
            self.optional(it.rate).is_some() || self.inputs.overridden().any(|given| given == it.metric)
        };
        let sum = INCENTIVES.into_iter().filter(is_agreed).map(amount).reduce(|sum, it| sum + it);
        sum.unwrap_or_else(|| Figure::lacking("the rate of an incentive"))
    }

    fn loss_share(&self) -> Figure {
        let unshared = self.inputs.rules.is_one_sided.then(|| Figure::of(0));
        self.optional(Term::LossShare).or(unshared).unwrap_or_else(|| self.term(Term::LossShare))
    }

    /// All, or what is not tied to the gate if that is missed.
    fn kept(&self, tied: Figure) -> Figure {
        let passed = self.get(Metric::WeightedAvgStar).reaches(self.term(Term::QualityGate));
        Figure::of(1) - tied * (Figure::of(1) - passed)
    }
}

fn members(ledger: &Ledger<'_>) -> Figure {
    ledger.get(Metric::EligibleMember)
}

fn months(ledger: &Ledger<'_>) -> Figure {
    ledger.get(Metric::MemberMonths)
}
