//! The groups of a `vbp-performance-measurereport`.

use payerd_contracts::{Amount, Baseline, Dimension, Lacks, Ledger, Metric, Stratifier, Stratum, Unit};
use payerd_fhir::{Json, build, object};

use super::contract::Listed;
use super::survey::Survey;
use super::{Line, guide_url};

pub(super) const UCUM: &str = "http://unitsofmeasure.org";
const DIMENSIONS: &str = guide_url!("CodeSystem/measure-stratifier-example");

pub(super) struct Performance<'a> {
    pub survey: &'a Survey<'a>,
    pub whole: Ledger<'a>,
    pub strata: Vec<(&'a Stratifier, Vec<(&'a Stratum, Ledger<'a>)>)>,
}

impl Performance<'_> {
    /// None if the metric lacks an input, which a note then names. The same goes for each of its strata.
    pub fn group(&self, listed: &Listed, lines: &mut Vec<Line>, notes: &mut Vec<String>) -> Option<Json> {
        let (contract, code) = (self.survey.contract, &listed.code);
        let mut value = |ledger: &Ledger<'_>, stratum: &Stratum| {
            let own = || {
                contract.inputs.own_metric(code, stratum).ok_or_else(|| Lacks::new("a value in the sheet of inputs"))
            };
            let amount = listed.metric.map_or_else(own, |it| ledger.amount(it))?;
            lines.push(Line { code: code.clone(), stratum: stratum.clone(), amount });
            Ok::<_, Lacks>(score(amount))
        };
        let whole = value(&self.whole, &Stratum::default());
        let whole = whole.inspect_err(|lacks| notes.push(format!("{code} is left out: it lacks {lacks}"))).ok()?;
        let (wanted, mut lacking) = (contract.stratifiers_of([listed]), Vec::new());
        let stratifiers =
            Json::from_iter(self.strata.iter().filter(|it| wanted.contains(&it.0)).filter_map(|(by, strata)| {
                let scored = Vec::from_iter(strata.iter().filter_map(|(stratum, ledger)| {
                    let score = value(ledger, stratum).map_err(|it| lacking.push((*stratum, it))).ok()?;
                    Some((*stratum, object! { "measureScore": score }))
                }));
                (!scored.is_empty()).then(|| stratifier(by, scored.into_iter()))
            }));
        notes.extend(lacking.first().map(|(stratum, lacks)| {
            format!("{code} is left out of {} of its strata: for {stratum} it lacks {lacks}", lacking.len())
        }));
        let (period, streams) = (self.survey.period, listed.metric.map_or(&[][..], streams));
        let own = [
            build::extension(
                guide_url!("StructureDefinition/service-period"),
                "valuePeriod",
                build::period(period.first, period.last),
            ),
            build::extension(
                guide_url!("StructureDefinition/paid-through-date"),
                "valueDate",
                self.survey.paid_through,
            ),
            contract.inputs.baseline(code).map(baseline).into(),
        ];
        Some(object! {
            "id": &listed.id,
            "extension": Json::from_iter(contract.streams().filter(|it| streams.contains(&it.0)).map(|it| it.1.to_json()).chain(own)),
            "code": listed.concept.clone(),
            "measureScore": whole,
            "stratifier": stratifiers,
        })
    }
}

/// A single stratifier has a code, and the strata of a compound one have components.
pub(super) fn stratifier<'s>(by: &Stratifier, strata: impl Iterator<Item = (&'s Stratum, Json)>) -> Json {
    let single = if let [only] = by.dimensions() { Some(build::concept(DIMENSIONS, only.code())) } else { None };
    let value = |(dimension, value): (Dimension, &str)| match (dimension, value) {
        (Dimension::Cohort, "hmo" | "ppo") => build::concept(guide_url!("CodeSystem/vbp-cohort"), value),
        _ => object! { "text": value },
    };
    let component =
        |it: (Dimension, &str)| object! { "code": build::concept(DIMENSIONS, it.0.code()), "value": value(it) };
    let strata = Json::from_iter(strata.map(|(stratum, body)| match single {
        Some(_) => body.with("value", stratum.values().next().map(value)),
        None => body.with("component", Json::from_iter(stratum.values().map(component))),
    }));
    object! { "code": [single], "stratum": strata }
}

fn score(amount: Amount) -> Json {
    match typed(amount) {
        (name @ "valueMoney", money) => {
            object! { "extension": [build::extension(guide_url!("StructureDefinition/alternate-measurescore"), name, money)] }
        }
        (_, quantity) => quantity,
    }
}

fn baseline(Baseline { amount, period }: Baseline) -> Json {
    let (name, value) = typed(amount);
    let period = build::extension("period", "valuePeriod", period.map(|it| build::period(it.first, it.last)));
    build::extension(
        guide_url!("StructureDefinition/baseline"),
        "extension",
        [build::extension("baseline", name, value), period],
    )
}

fn typed(Amount { value, unit }: Amount) -> (&'static str, Json) {
    let code = match unit {
        Unit::Dollars => return ("valueMoney", build::usd(value)),
        Unit::Number => return ("valueQuantity", object! { "value": value }),
        Unit::Percent => "%",
        Unit::Days => "d",
        Unit::PerThousand => "/10*3",
        Unit::PerHundred => "/100",
    };
    ("valueQuantity", build::quantity(value, UCUM, code))
}

/// The payment streams that a metric bears on.
fn streams(metric: Metric) -> &'static [&'static str] {
    use Metric::*;
    match metric {
        Ccf | EarningsCcf | PerformanceCcf | PotentialUpsideCcf | PotentialDownsideCcf => &["ccf", "ccf-with-risk"],
        Capitation | CapitationPmpm | EarningsCap | PerformanceCap | PotentialUpsideCap | PotentialDownsideCap => {
            &["pcpcp"]
        }
        InpatientAdmission | InpatientAcute | Readmission | SnfAdmission | SnfAvgLos | EdVisit => &["ubip"],
        AnnualCareVisitBonus | QualityPmtOfficeVisit | AvgMemberOfficeVisit => &["qip", "aha"],
        QualityPmtChronic | OneGapClosed | TwoGapsClosed | ConditionCount | InterimPmtRate => &["qip", "cdm"],
        AvgStarRatingBonus | AvgStarRatingImprovementBonus => &["qip", "sst"],
        QualityMetricPerformanceIncentive => &["qip", "p4p", "sip"],
        EarnedIncentive | EarningsQip | PerformanceQip | PotentialUpsideQip | PotentialDownsideQip => {
            &["qip", "aha", "cdm", "p4r", "p4p", "sip", "sst"]
        }
        WeightedAvgStar => &["ssq", "qip", "sst"],
        MemberMonths | MedMemberMonths | RxMemberMonths | EligibleMember | AvgMembership => &[],
        DrgExpense | DrgExpensePmpm => &["eoc", "tcoc"],
        _ => &["ssq", "ssl", "ssp", "tcoc"],
    }
}
