//! The formula of each metric. Those that settle a payment are in [`crate::settlement`].

use rust_decimal::Decimal;

use crate::figure::Figure;
use crate::inputs::Name;
use crate::settlement::Fee;
use crate::{Amount, Facts, Inputs, Lacks, Metric, Rules, Span, Standing, Stratum, Term, Unit, quality};

/// Each total, with its amount per member per month. Either may be given, and gives the other.
const PER_MONTH: [(Metric, Metric); 15] = {
    use Metric::*;
    [
        (PaidClaim, PaidClaimPmpm),
        (MedCost, MedCostPmpm),
        (RxCost, RxCostPmpm),
        (MedRxCost, MedRxCostPmpm),
        (DrgExpense, DrgExpensePmpm),
        (Revenue, RevenuePmpm),
        (Capitation, CapitationPmpm),
        (DentalCapitation, DentalCapitationPmpm),
        (ReinsuranceCapitation, ReinsuranceCapitationPmpm),
        (Subrogation, SubrogationPmpm),
        (ProviderQualityExpense, ProviderQualityExpensePmpm),
        (NurseHotline, NurseHotlinePmpm),
        (MedRxIbnr, IbnrPmpm),
        (MedCostTarget, MedCostPmpmTarget),
        (RxCostTarget, RxCostPmpmTarget),
    ]
};

/// All that is known of everyone in a contract, or of one stratum, for one period.
#[derive(Debug, Clone)]
pub struct Ledger<'a> {
    pub(crate) inputs: &'a Inputs,
    pub(crate) facts: Facts,
    pub(crate) standings: Vec<Standing<'a>>,
    period: Span,
    /// In its plain form.
    stratum: Stratum,
    /// Everyone's. A stratum may truly have no claims of a kind, but if nobody has any they have not been loaded.
    whole: Facts,
}

impl<'a> Ledger<'a> {
    pub fn new(inputs: &'a Inputs, period: Span, facts: Facts, standings: Vec<Standing<'a>>) -> Self {
        Self { inputs, facts, standings, period, stratum: Stratum::default(), whole: facts }
    }

    /// A stratum is worked out as if it were the whole contract.
    #[must_use]
    pub fn of_stratum(&self, stratum: &Stratum, facts: Facts, standings: Vec<Standing<'a>>) -> Self {
        Self { facts, standings, stratum: stratum.plain(), ..*self }
    }

    /// Whether a metric could rest on members' risk, which takes time to work out.
    pub fn needs_risk(metric: Metric, rules: &Rules) -> bool {
        use Metric::*;
        match metric {
            AvgRiskScore | ActualHccRaf | ConditionCount | OneGapClosed | TwoGapsClosed | QualityPmtChronic => true,
            EarnedIncentive | EarningsQip | PerformanceQip | PotentialUpsideQip => true,
            Ccf | EarningsCcf | PerformanceCcf | PotentialUpsideCcf | PotentialDownsideCcf => rules.is_fee_by_risk,
            _ => false,
        }
    }

    /// Only the result is rounded.
    pub fn amount(&self, metric: Metric) -> Result<Amount, Lacks> {
        self.get(metric).0.map(|it| Amount::new(it, self.inputs.rules.unit(metric)))
    }

    pub(crate) fn get(&self, metric: Metric) -> Figure {
        let is_own = |it: Metric| self.inputs.is_given_for(&Name::Metric(it), &self.stratum);
        let total = PER_MONTH.iter().find(|it| it.1 == metric).map(|it| it.0);
        let rate = PER_MONTH.iter().find(|it| it.0 == metric).and_then(|it| self.given(it.1));
        match (self.given(metric), total, rate) {
            // A stratum's own total wins over a rate from around it.
            (Some(given), total, _) if is_own(metric) || !total.is_some_and(is_own) => given,
            (_, Some(total), _) => self.per(self.get(total), Metric::MemberMonths),
            (_, _, Some(rate)) => rate * self.get(Metric::MemberMonths),
            _ => self.computed(metric),
        }
    }

    pub(crate) fn given(&self, metric: Metric) -> Option<Figure> {
        self.inputs.get(&Name::Metric(metric), &self.stratum).map(Figure::of)
    }

    pub(crate) fn optional(&self, term: Term) -> Option<Figure> {
        self.inputs.get(&Name::Term(term), &self.stratum).map(Figure::of)
    }

    pub(crate) fn term(&self, term: Term) -> Figure {
        self.optional(term).unwrap_or_else(|| Figure::lacking(term.code()))
    }

    pub(crate) fn per(&self, amount: Figure, divisor: Metric) -> Figure {
        amount.over(self.get(divisor), divisor.code())
    }

    pub(crate) fn by_medical_claims(&self, number: impl Into<Decimal>) -> Figure {
        Figure::or_lacking((self.whole.medical_lines > 0).then_some(number), "paid medical claims")
    }

    pub(crate) fn by_risk_model(&self, number: impl Into<Decimal>) -> Figure {
        match self.whole.lacking_list {
            0 => Figure::or_lacking((self.whole.assessed > 0).then_some(number), "members to score"),
            _ => Figure::lacking("the list of procedures that are eligible for risk adjustment"),
        }
    }

    fn computed(&self, metric: Metric) -> Figure {
        use Metric::*;
        let (facts, whole, rules, get) = (&self.facts, &self.whole, &self.inputs.rules, |it| self.get(it));
        let of_revenue = |share: Term| self.optional(share).map(|it| it * get(Revenue));
        let lacking_either = |one: Metric, other: Term| Figure::lacking(format!("{} or {}", one.code(), other.code()));
        match metric {
            MemberMonths => Figure::of(facts.months),
            MedMemberMonths => Figure::of(facts.medical_months),
            RxMemberMonths => Figure::of(facts.drug_months),
            EligibleMember => Figure::of(facts.members),
            AvgMembership => get(MemberMonths).over(Figure::of(self.period.months().count()), "months"),

            PaidClaim => {
                Figure::or_lacking((whole.medical_lines + whole.drug_lines > 0).then_some(facts.paid), "paid claims")
            }
            AdjustedPaidClaim => {
                let catastrophic = rules.catastrophic_threshold.map(|_| facts.catastrophic);
                get(PaidClaim) - Figure::or_lacking(catastrophic, "catastrophic-threshold")
            }
            MedCost => self.by_medical_claims(facts.medical_paid),
            RxCost => {
                let is_known = whole.drug_lines > 0 || (whole.drug_months == 0 && whole.months > 0);
                Figure::or_lacking(is_known.then_some(facts.drugs_paid), "paid pharmacy claims")
            }
            MedRxCost => get(MedCost) + get(RxCost),
            DrgExpense if whole.drg_lines == 0 && whole.acute_stays > 0 => Figure::lacking("claims that name a DRG"),
            DrgExpense => self.by_medical_claims(facts.drg_paid),
            MedRxIbnr => get(MedIbnr) + get(RxIbnr),

            MedCostTarget => of_revenue(Term::MedTargetShare)
                .unwrap_or_else(|| lacking_either(MedCostPmpmTarget, Term::MedTargetShare)),
            RxCostTarget => {
                of_revenue(Term::RxTargetShare).unwrap_or_else(|| lacking_either(RxCostPmpmTarget, Term::RxTargetShare))
            }
            MedRxCostTarget => {
                of_revenue(Term::TargetShare).unwrap_or_else(|| match (get(MedCostTarget), get(RxCostTarget)) {
                    (Figure(Err(_)), Figure(Err(_))) => lacking_either(MedRxCostTarget, Term::TargetShare),
                    (medical, drugs) => medical + drugs,
                })
            }
            CostTarget => match self.optional(Term::TargetPmpm) {
                Some(rate) => rate * get(MemberMonths),
                None => get(if rules.cost_basis == MedCost { MedCostTarget } else { MedRxCostTarget }),
            },
            VarianceCost => get(CostTarget) - self.actual_cost(),
            MedCostFund if rules.unit(metric) == Unit::Percent => self.per(self.actual_cost(), Revenue),
            MedCostFund => get(CostTarget),
            AvgMedCostFundMarket => self.per(get(AvgMedRxCostPmpmMarket), AvgRevenuePmpmMarket),
            MedLossRatio => {
                let premiums = self.optional(Term::PremiumRevenue).unwrap_or_else(|| get(Revenue));
                (get(MedRxCost) + self.term(Term::QualityImprovementCost)).over(premiums, "revenue")
            }
            MedExpenseRatio => self.per(get(MedCost), Revenue),
            MedExpenseRatioPmpm => self.per(get(MedCostPmpm), RevenuePmpm),

            AvgRiskScore | ActualHccRaf => {
                let other = self.given(if metric == AvgRiskScore { ActualHccRaf } else { AvgRiskScore });
                let months = self.by_risk_model(facts.scored_months);
                other.unwrap_or_else(|| Figure::of(facts.score_months).over(months, "months of scored members"))
            }
            ConditionCount => self.by_risk_model(facts.conditions),
            OneGapClosed => self.by_risk_model(facts.with_one_gap_closed),
            TwoGapsClosed => self.by_risk_model(facts.with_two_gaps_closed),

            InpatientAdmission => self.utilization(metric, facts.admissions),
            InpatientAcute => self.utilization(metric, facts.acute_stays),
            Readmission => self.utilization(metric, facts.readmissions),
            SnfAdmission => self.utilization(metric, facts.nursing_stays),
            EdVisit => self.utilization(metric, facts.emergency_visits),
            SnfAvgLos => {
                self.by_medical_claims(facts.nursing_days).over(Figure::of(facts.nursing_stays), "nursing stays")
            }
            AvgMemberOfficeVisit => self.per(self.by_medical_claims(facts.with_office_visit), EligibleMember),

            WeightedAvgStar => quality::weighted_stars(&self.standings),
            QualityGatePerformancePercentage => self.share_after_gate(),
            SharedSavingDeficit => self.shared(),
            EarningsSsl => get(SharedSavingDeficit),
            PerformanceSsl => self.per(get(VarianceCost), CostTarget),
            PotentialUpsideSsl => self.term(Term::SavingsCap) * get(CostTarget),
            PotentialDownsideSsl => self.worst_loss(),

            Ccf if rules.is_fee_by_risk => self.term(Term::CcfRate) * get(MemberMonths) * get(AvgRiskScore),
            Ccf => self.term(Term::CcfRate) * get(MemberMonths),
            EarningsCcf => self.earned(Fee::COORDINATION),
            PerformanceCcf => self.per(get(EarningsCcf), PotentialUpsideCcf),
            PotentialUpsideCcf => get(Ccf),
            PotentialDownsideCcf => self.guaranteed(Fee::COORDINATION),
            EarningsCap => self.earned(Fee::CAPITATION),
            PerformanceCap => self.per(get(EarningsCap), PotentialUpsideCap),
            PotentialUpsideCap => get(Capitation),
            PotentialDownsideCap => self.guaranteed(Fee::CAPITATION),

            AnnualCareVisitBonus | QualityPmtOfficeVisit | QualityPmtChronic => self.incentive(metric),
            AvgStarRatingBonus | AvgStarRatingImprovementBonus | QualityMetricPerformanceIncentive => {
                self.incentive(metric)
            }
            EarnedIncentive => self.all_incentives(|it| get(it.metric)),
            EarningsQip => get(EarnedIncentive),
            PerformanceQip => self.per(get(EarningsQip), PotentialUpsideQip),
            PotentialUpsideQip => self.all_incentives(|it| self.best_of(it)),
            PotentialDownsideQip => self.all_incentives(|_| Figure::of(0)),

            _ => Figure::lacking(metric.code()),
        }
    }

    fn actual_cost(&self) -> Figure {
        let basis = self.inputs.rules.cost_basis;
        let unreported = if basis == Metric::MedCost { Metric::MedIbnr } else { Metric::MedRxIbnr };
        self.get(basis) + if self.inputs.rules.counts_ibnr { self.get(unreported) } else { Figure::of(0) }
    }

    fn utilization(&self, metric: Metric, count: u64) -> Figure {
        let yearly =
            |members: u32| self.per(self.by_medical_claims(count) * Figure::of(12 * members), Metric::MemberMonths);
        match self.inputs.rules.unit(metric) {
            Unit::PerThousand => yearly(1000),
            Unit::PerHundred => yearly(100),
            _ => self.by_medical_claims(count),
        }
    }
}
