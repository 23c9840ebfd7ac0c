//! The choices that hold for a whole contract.

use payerd_sheet::{DecimalMark, plain};
use rust_decimal::Decimal;

use crate::number::Number;
use crate::{Level, Metric, Stratifier, Unit};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Rules {
    /// The cost that is held against the target.
    pub(crate) cost_basis: Metric,
    pub(crate) counts_ibnr: bool,
    pub(crate) catastrophic_threshold: Option<Decimal>,
    pub(crate) catastrophic: Catastrophic,
    pub(crate) medical_covers_drugs: bool,
    pub(crate) readmission_days: u16,
    /// A measure with fewer gets no stars.
    pub minimum_denominator: u16,
    pub(crate) quality_goal: Option<Level>,
    utilization_unit: Unit,
    emergency_unit: Option<Unit>,
    fund_unit: Unit,
    /// For every metric.
    pub stratifiers: Vec<Stratifier>,
    /// `v24` or `v28`, in place of the payment year's blend.
    pub risk_model: Option<&'static str>,
    /// Whether scores are normalized and adjusted, and not raw.
    pub is_risk_as_paid: bool,
    /// These three follow from the contract's payment streams.
    pub is_gated: bool,
    pub is_one_sided: bool,
    pub is_fee_by_risk: bool,
}

crate::codes! {
    /// What is taken out above the threshold: a claim, all of a member's claims, or the part of them that is above.
    Catastrophic { Claim "claim", Member "member", Excess "excess" }
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            cost_basis: Metric::MedRxCost,
            counts_ibnr: false,
            catastrophic_threshold: None,
            catastrophic: Catastrophic::Claim,
            medical_covers_drugs: true,
            readmission_days: 30,
            minimum_denominator: 1,
            quality_goal: None,
            utilization_unit: Unit::PerThousand,
            emergency_unit: None,
            fund_unit: Unit::Dollars,
            stratifiers: Vec::new(),
            risk_model: None,
            is_risk_as_paid: false,
            is_gated: false,
            is_one_sided: false,
            is_fee_by_risk: false,
        }
    }
}

impl Rules {
    pub(crate) fn unit(&self, metric: Metric) -> Unit {
        match (metric, metric.usual_unit()) {
            (Metric::MedCostFund, _) => self.fund_unit,
            (Metric::EdVisit, _) => self.emergency_unit.unwrap_or(self.utilization_unit),
            (_, Unit::PerThousand) => self.utilization_unit,
            (_, unit) => unit,
        }
    }

    /// False if there is no rule of this name.
    pub(crate) fn set(&mut self, name: &str, text: &str, mark: Option<DecimalMark>) -> Result<bool, String> {
        use Metric::{AdjustedPaidClaim, MedCost, MedRxCost, PaidClaim};
        let flag = || match &*plain(text) {
            "true" | "yes" => Ok(true),
            "false" | "no" => Ok(false),
            _ => Err(format!("\"{text:.40}\" is neither yes nor no")),
        };
        let number = |unit| Number::read(text, mark, unit)?.as_term(unit);
        let whole = || {
            let whole = Some(number(Unit::Number)?).filter(|it| it.fract().is_zero()).and_then(|it| it.try_into().ok());
            whole.ok_or_else(|| format!("\"{text:.40}\" is not a whole number up to 65,535"))
        };
        let rate_unit = || one_of(text, &[Unit::PerThousand, Unit::PerHundred, Unit::Number], Unit::code);
        match &*plain(name) {
            "costbasis" => {
                self.cost_basis = one_of(text, &[MedRxCost, MedCost, PaidClaim, AdjustedPaidClaim], Metric::code)?
            }
            "countsibnr" => self.counts_ibnr = flag()?,
            "catastrophicthreshold" => self.catastrophic_threshold = Some(number(Unit::Dollars)?),
            "catastrophicrule" => {
                self.catastrophic = Catastrophic::of(text).ok_or("it must be claim, member or excess")?
            }
            "medicalcoversdrugs" => self.medical_covers_drugs = flag()?,
            "readmissiondays" => self.readmission_days = whole()?,
            "minimumdenominator" => self.minimum_denominator = whole()?,
            "qualitygoal" => self.quality_goal = Some(one_of(text, Level::ALL, Level::code)?),
            "utilizationunit" => self.utilization_unit = rate_unit()?,
            "edvisitunit" => self.emergency_unit = Some(rate_unit()?),
            "medcostfundunit" => self.fund_unit = one_of(text, &[Unit::Dollars, Unit::Percent], Unit::code)?,
            "riskmodel" => self.risk_model = Some(one_of(text, &["v24", "v28"], |it| it)?),
            "riskscore" => self.is_risk_as_paid = one_of(text, &["raw", "payment"], |it| it)? == "payment",
            "stratifyby" => {
                self.stratifiers.push(Stratifier::new(text.split(['+', ',', ' ']).filter(|it| !it.is_empty()))?)
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

pub(crate) fn one_of<T: Copy>(text: &str, choices: &[T], code: fn(T) -> &'static str) -> Result<T, String> {
    choices.iter().copied().find(|it| plain(code(*it)) == plain(text)).ok_or_else(|| {
        format!("\"{text:.40}\" is not one of {}", Vec::from_iter(choices.iter().map(|it| code(*it))).join(", "))
    })
}
