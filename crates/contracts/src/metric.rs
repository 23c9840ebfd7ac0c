//! The metrics of <http://hl7.org/fhir/us/davinci-vbpr/CodeSystem/vbp-performance-metric>, and their units.

use rust_decimal::{Decimal, RoundingStrategy};

use self::Origin::{Computed, Rate, Total};
use self::Unit::{Days, Dollars, Number, PerThousand, Percent};

/// A metric's value as it is reported.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Amount {
    pub value: Decimal,
    pub unit: Unit,
}

crate::codes! {
    /// The two rates are of members over a year.
    Unit { Dollars "USD", Number "number", Percent "percent", Days "days", PerThousand "per-1000", PerHundred "per-100" }
}

/// Where a value comes from. A sheet may give any of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Computed,
    /// Supplied for one period, and for the whole or for one stratum.
    Total,
    /// Supplied, and true of any period and any stratum, so the contract may hold it.
    Rate,
}

crate::codes! {
    Metric: (Unit, Origin) {
        MemberMonths "member-months" (Number, Computed),
        MedMemberMonths "med-member-months" (Number, Computed),
        RxMemberMonths "rx-member-months" (Number, Computed),
        EligibleMember "eligible-member" (Number, Computed),
        AvgMembership "avg-membership" (Number, Computed),
        PaidClaim "paid-claim" (Dollars, Computed),
        PaidClaimPmpm "paid-claim-pmpm" (Dollars, Computed),
        AdjustedPaidClaim "adjusted-paid-claim" (Dollars, Computed),
        MedCost "med-cost" (Dollars, Computed),
        MedCostPmpm "med-cost-pmpm" (Dollars, Computed),
        RxCost "rx-cost" (Dollars, Computed),
        RxCostPmpm "rx-cost-pmpm" (Dollars, Computed),
        MedRxCost "med-rx-cost" (Dollars, Computed),
        MedRxCostPmpm "med-rx-cost-pmpm" (Dollars, Computed),
        DrgExpense "drg-expense" (Dollars, Computed),
        DrgExpensePmpm "drg-expense-pmpm" (Dollars, Computed),
        Revenue "revenue" (Dollars, Total),
        RevenuePmpm "revenue-pmpm" (Dollars, Computed),
        Capitation "capitation" (Dollars, Computed),
        CapitationPmpm "capitation-pmpm" (Dollars, Rate),
        DentalCapitation "dental-capitation" (Dollars, Computed),
        DentalCapitationPmpm "dental-capitation-pmpm" (Dollars, Rate),
        ReinsuranceCapitation "reinsurance-capitation" (Dollars, Computed),
        ReinsuranceCapitationPmpm "reinsurance-capitation-pmpm" (Dollars, Rate),
        AdminCost "admin-cost" (Dollars, Total),
        Subrogation "subrogation" (Dollars, Total),
        SubrogationPmpm "subrogation-pmpm" (Dollars, Computed),
        ProviderQualityExpense "provider-quality-expense" (Dollars, Total),
        ProviderQualityExpensePmpm "provider-quality-expense-pmpm" (Dollars, Computed),
        NurseHotline "nurse-hotline" (Number, Total),
        NurseHotlinePmpm "nurse-hotline-pmpm" (Number, Computed),
        MedIbnr "med-ibnr" (Dollars, Total),
        RxIbnr "rx-ibnr" (Dollars, Total),
        MedRxIbnr "med-rx-ibnr" (Dollars, Computed),
        IbnrPmpm "ibnr-pmpm" (Dollars, Computed),
        InterimPmtRate "interim-pmt-rate" (Dollars, Rate),
        AvgRevenuePmpmMarket "avg-revenue-pmpm-market" (Dollars, Rate),
        AvgMedRxCostPmpmMarket "avg-med-rx-cost-pmpm-market" (Dollars, Rate),
        AvgMedCostFundMarket "avg-med-cost-fund-market" (Percent, Computed),
        AvgRiskScoreMarket "avg-risk-score-market" (Number, Rate),
        CostTarget "cost-target" (Dollars, Computed),
        MedCostTarget "med-cost-target" (Dollars, Computed),
        MedCostPmpmTarget "med-cost-pmpm-target" (Dollars, Rate),
        RxCostTarget "rx-cost-target" (Dollars, Computed),
        RxCostPmpmTarget "rx-cost-pmpm-target" (Dollars, Rate),
        MedRxCostTarget "med-rx-cost-target" (Dollars, Computed),
        VarianceCost "variance-cost" (Dollars, Computed),
        MedCostFund "med-cost-fund" (Dollars, Computed),
        MedLossRatio "med-loss-ratio" (Percent, Computed),
        MedLossRatioTarget "med-loss-ratio-target" (Percent, Rate),
        MedExpenseRatio "med-expense-ratio" (Percent, Computed),
        MedExpenseRatioPmpm "med-expense-ratio-pmpm" (Percent, Computed),
        AvgRiskScore "avg-risk-score" (Number, Computed),
        ActualHccRaf "actual-hcc-raf" (Number, Computed),
        GoalHccRaf "goal-hcc-raf" (Number, Rate),
        ConditionCount "condition-count" (Number, Computed),
        OneGapClosed "1-gap-closed" (Number, Computed),
        TwoGapsClosed "2-gap-closed" (Number, Computed),
        InpatientAdmission "inpatient-admission" (PerThousand, Computed),
        InpatientAcute "inpatient-acute" (PerThousand, Computed),
        Readmission "readmission" (PerThousand, Computed),
        SnfAdmission "snf-admission" (PerThousand, Computed),
        EdVisit "ed-visit" (PerThousand, Computed),
        SnfAvgLos "snf-avg-los" (Days, Computed),
        AvgMemberOfficeVisit "avg-member-office-visit" (Percent, Computed),
        WeightedAvgStar "weighted-avg-star" (Number, Computed),
        QualityGatePercentage "quality-gate-percentage" (Percent, Rate),
        QualityGatePerformancePercentage "quality-gate-performance-percentage" (Percent, Computed),
        SharedSavingDeficit "shared-saving-deficit" (Dollars, Computed),
        EarningsSsl "earnings-ssl" (Dollars, Computed),
        PerformanceSsl "performance-ssl" (Percent, Computed),
        PotentialUpsideSsl "potential-upside-ssl" (Dollars, Computed),
        PotentialDownsideSsl "potential-downside-ssl" (Dollars, Computed),
        Ccf "ccf" (Dollars, Computed),
        EarningsCcf "earnings-ccf" (Dollars, Computed),
        PerformanceCcf "performance-ccf" (Percent, Computed),
        PotentialUpsideCcf "potential-upside-ccf" (Dollars, Computed),
        PotentialDownsideCcf "potential-downside-ccf" (Dollars, Computed),
        EarningsCap "earnings-cap" (Dollars, Computed),
        PerformanceCap "performance-cap" (Percent, Computed),
        PotentialUpsideCap "potential-upside-cap" (Dollars, Computed),
        PotentialDownsideCap "potential-downside-cap" (Dollars, Computed),
        AnnualCareVisitBonus "annual-care-visit-bonus" (Dollars, Computed),
        QualityPmtOfficeVisit "quality-pmt-office-visit" (Dollars, Computed),
        QualityPmtChronic "quality-pmt-chronic" (Dollars, Computed),
        AvgStarRatingBonus "avg-star-rating-bonus" (Dollars, Computed),
        AvgStarRatingImprovementBonus "avg-star-rating-improvement-bonus" (Dollars, Computed),
        QualityMetricPerformanceIncentive "quality-metric-performance-incentive" (Dollars, Computed),
        EarnedIncentive "earned-incentive" (Dollars, Computed),
        EarningsQip "earnings-qip" (Dollars, Computed),
        PerformanceQip "performance-qip" (Percent, Computed),
        PotentialUpsideQip "potential-upside-qip" (Dollars, Computed),
        PotentialDownsideQip "potential-downside-qip" (Dollars, Computed),
    }
}

impl Metric {
    /// Unless the contract's rules choose another.
    pub fn usual_unit(self) -> Unit {
        self.about().0
    }

    pub fn origin(self) -> Origin {
        self.about().1
    }
}

impl Amount {
    /// Rounded half away from zero. A percentage comes as a fraction.
    pub(crate) fn new(value: Decimal, unit: Unit) -> Self {
        let value = if unit == Percent { value.saturating_mul(Decimal::ONE_HUNDRED) } else { value };
        let places = if unit == Number { 4 } else { 2 };
        let mut value = value.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero).normalize();
        if unit == Dollars {
            value.rescale(2);
        }
        Self { value, unit }
    }
}
