//! The numbers that formulas need, and that are no metrics themselves.

use crate::Origin::{self, Rate, Total};
use crate::Unit::{self, Dollars, Number, Percent};

crate::codes! {
    /// None is negative, and no percentage is above 100.
    Term: (Unit, Origin) {
        TargetShare "target-share" (Percent, Rate),
        MedTargetShare "med-target-share" (Percent, Rate),
        RxTargetShare "rx-target-share" (Percent, Rate),
        TargetPmpm "target-pmpm" (Dollars, Rate),
        SavingsShare "savings-share" (Percent, Rate),
        LossShare "loss-share" (Percent, Rate),
        MinimumSavingsRate "minimum-savings-rate" (Percent, Rate),
        MinimumLossRate "minimum-loss-rate" (Percent, Rate),
        SavingsCap "savings-cap" (Percent, Rate),
        LossCap "loss-cap" (Percent, Rate),
        QualityGate "quality-gate" (Number, Rate),
        CcfRate "ccf-rate" (Dollars, Rate),
        CcfAtRisk "ccf-at-risk" (Percent, Rate),
        CapitationAtRisk "capitation-at-risk" (Percent, Rate),
        AnnualVisitRate "annual-visit-rate" (Dollars, Rate),
        OfficeVisitRate "office-visit-rate" (Dollars, Rate),
        ClosedGapRate "closed-gap-rate" (Dollars, Rate),
        StarBonusRate "star-bonus-rate" (Dollars, Rate),
        StarBonusThreshold "star-bonus-threshold" (Number, Rate),
        StarImprovementRate "star-improvement-rate" (Dollars, Rate),
        StarImprovement "star-improvement" (Number, Rate),
        QualityGoalRate "quality-goal-rate" (Dollars, Rate),
        PriorStar "prior-star" (Number, Total),
        PremiumRevenue "premium-revenue" (Dollars, Total),
        QualityImprovementCost "quality-improvement-cost" (Dollars, Total),
    }
}

impl Term {
    pub fn unit(self) -> Unit {
        self.about().0
    }

    pub fn origin(self) -> Origin {
        self.about().1
    }
}
