//! The risk of many members in one period, as a value-based contract counts it.

use payerd_fhir::{Decimal, Fault, Node, Resource};
use payerd_risk::{Hierarchy, Kind, Status, Version};
use payerd_store::View;

use super::codes::Coded;
use super::models::Models;
use super::refresh::Order;
use super::{Days, Risk};

pub(crate) struct Assessor<'a> {
    risk: &'a Risk,
    models: Models,
    period: Days,
    /// Without one, the payment year's blend.
    version: Option<Version>,
}

impl<'a> Assessor<'a> {
    pub fn new(risk: &'a Risk, view: &mut View<'_>, period: Days, version: Option<Version>) -> Result<Self, Fault> {
        Ok(Self { risk, models: Models::read(view)?, period, version })
    }

    /// With whether any of the member's claims could not be told to count or not. A net-new category was never a gap,
    /// and a superseded one is not counted. Of several models' reports, the one with the most closed gaps counts.
    pub fn assess(
        &self,
        view: &mut View<'_>,
        patient: &str,
        as_paid: bool,
    ) -> Result<(payerd_contracts::Risk, bool), Fault> {
        let named = Vec::from_iter(self.version.map(|it| self.models.of_version(it)));
        let order = Order {
            risk: self.risk,
            models: &self.models,
            named: &named,
            digital: None,
            period: &self.period,
            today: *self.period.end(),
        };
        let counts = |report: &Resource| {
            let count = |fits: fn(Option<Status>, bool) -> bool| {
                let counted =
                    report.root().list("group").filter(|it| Hierarchy::read(*it) != Some(Hierarchy::Superseded));
                counted.filter(|it: &Node<'_>| fits(Status::read(*it), Kind::read(*it) != Some(Kind::NetNew))).count()
                    as u64
            };
            [
                count(|status, was_gap| was_gap && status == Some(Status::Closed)),
                count(|status, _| status == Some(Status::Closed)),
                count(|status, was_gap| was_gap && matches!(status, Some(Status::Open | Status::Pending))),
            ]
        };
        let reports = order.work_out(view, patient)?.map(|it| it.reports).unwrap_or_default();
        let [closed_gaps, conditions, open_gaps] = reports.iter().map(counts).max().unwrap_or_default();
        let scored = self.risk.member_score(view, patient, &self.period, self.version)?.ok();
        let score = scored.as_ref().and_then(|it| if as_paid { it.payment } else { Some(it.raw) });
        let is_undecided = scored.is_some_and(|it| it.undecided_claims > 0);
        let (score, lacks_list) =
            (score.map(|it| Decimal::new(it.thousandths(), 3)), is_undecided && self.risk.procedures.is_none());
        Ok((payerd_contracts::Risk { score, conditions, closed_gaps, open_gaps, lacks_list }, is_undecided))
    }
}
