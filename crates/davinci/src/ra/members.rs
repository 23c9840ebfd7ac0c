//! A stored member's score and gaps, for the commands and for value-based contracts.

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_fhir::{Fault, Issue};
use payerd_risk::{Categories, Doubt, Factor, Gap, Hierarchy, Kind, Payment, RiskError, Segment, Status, Version};
use payerd_store::{Store, View};

use super::codes::{Coded, FINDING};
use super::models::Models;
use super::record::{Record, code};
use super::refresh::Order;
use super::shape::status_date;
use super::{Days, Risk, Unscorable, payment_year};

/// Raw scores are blended as the payment year's models are.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemberScore {
    pub segment: Segment,
    /// From the period's eligible claims, as CMS would have it.
    pub raw: Factor,
    /// The same, normalized and adjusted. None if the payment year has no factors.
    pub payment: Option<Factor>,
    /// From the closed gaps that have support.
    pub supported: Factor,
    /// If every open and pending gap were closed too.
    pub potential: Factor,
    /// The period's claims that were left out because it cannot be told whether they count. If there are any, the
    /// scores may be too low.
    pub undecided_claims: usize,
}

/// One group of a report, in the guide's codes. What the report does not say is empty.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct GapRow<'a> {
    pub patient: &'a str,
    pub report: &'a str,
    /// `V28`, or the Measure of a model that payerd does not have.
    pub model: &'a str,
    pub category: &'a str,
    pub label: &'a str,
    pub kind: &'a str,
    pub status: &'a str,
    pub since: Option<Date>,
    pub hierarchy: &'a str,
    pub finding: &'a str,
}

impl Risk {
    /// From the diagnoses of a period, for the payment year after its end. Without a version, by that year's blend.
    pub fn member_score(
        &self,
        view: &mut View<'_>,
        patient: &str,
        period: &Days,
        version: Option<Version>,
    ) -> Result<Result<MemberScore, Unscorable>, Fault> {
        let Some(record) = Record::read(view, patient)? else {
            return Ok(Err(Unscorable::new(patient, "it is not stored")));
        };
        let (year, facts) = (payment_year(period), record.facts(view, self)?);
        let settings = version.into_iter().fold(self.settings.of_year(year), |settings, it| settings.only(it));
        let score = |person| -> Result<MemberScore, RiskError> {
            let (blend, mut scores, mut segment) = (settings.blend(year)?, BTreeMap::new(), Segment::NonDualAged);
            for (version, _) in &blend {
                let review = facts.review(self, *version, person, period);
                let gaps = review.gaps();
                let those = |fits: fn(&&Gap<'_>) -> bool| {
                    Categories::from_iter(gaps.iter().filter(fits).map(|it| it.category.only))
                };
                let supported = those(|it| it.status == Status::Closed && it.finding.is_none());
                let sets = [review.claimed(), supported, those(|it| it.status != Status::Invalid)];
                let [claimed, supported, potential] = sets.map(|it| review.model.score_categories(person, it));
                segment = claimed.clone()?.segment;
                scores.insert(*version, [claimed?.raw(), supported?.raw(), potential?.raw()]);
            }
            let [raw, supported, potential] = [0, 1, 2].map(|at| Factor::blended(&blend, |it| scores[&it][at]));
            let payment = Payment::new(year, &settings).ok().map(|payment| payment.score(|it| scores[&it][0]));
            let undecided_claims =
                facts.undecided(period, Doubt::NoProcedureList) + facts.undecided(period, Doubt::NoBillType);
            Ok(MemberScore { segment, raw, payment, supported, potential, undecided_claims })
        };
        Ok(record.person(year).and_then(|it| score(it).map_err(|it| Unscorable::new(patient, it))))
    }

    /// Brings these members' stored reports up to date, and hands over each group. Gives what stood in the way, by
    /// Patient. Without a version, the reports are those of the payment year's models.
    pub fn report_on(
        &self,
        store: &Store,
        patients: &[String],
        (period, version): (&Days, Option<Version>),
        today: Date,
        take: &mut dyn FnMut(GapRow<'_>),
    ) -> Result<Vec<(String, Issue)>, Fault> {
        let (models, mut issues) = (store.view(Models::read)?, Vec::new());
        let named = Vec::from_iter(version.map(|it| models.of_version(it)));
        Order { risk: self, models: &models, named: &named, digital: None, period, today }.refresh(
            store,
            patients,
            |patient, found| {
                let Some(found) = found else { return Ok(()) };
                for report in &found.reports {
                    let model = models.of_report(report.root()).identity();
                    report.root().list("group").for_each(|group| {
                        take(GapRow {
                            patient,
                            report: report.id().unwrap_or_default(),
                            model: &model,
                            category: code(group.get("code")),
                            label: group
                                .get("code")
                                .and_then(|it| it.list("coding").next()?.str("display"))
                                .unwrap_or_default(),
                            kind: Kind::read(group).map_or("", Kind::code),
                            status: Status::read(group).map_or("", Status::code),
                            since: status_date(group),
                            hierarchy: Hierarchy::read(group).map_or("", Hierarchy::code),
                            finding: code(group.extensions(FINDING).find_map(|it| it.get("valueCodeableConcept"))),
                        });
                    });
                }
                issues.extend(found.issues.into_iter().map(|it| (patient.to_owned(), it)));
                Ok(())
            },
        )?;
        Ok(issues)
    }
}
