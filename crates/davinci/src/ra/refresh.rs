//! Keeping the stored reports in step with the members' records.

use std::collections::BTreeSet;

use jiff::civil::Date;
use payerd_fhir::{Fault, Issue, IssueType, Resource};
use payerd_risk::{Gap, Kind, Status};
use payerd_store::{Draft, Store, View};

use super::codes::Coded;
use super::digital::Digital;
use super::models::{ModelName, Models};
use super::record::{Facts, Record};
use super::shape::{Group, Heading, agree_but_for, cite, group_for, is_computed, status_date};
use super::submission::Submitted;
use super::{Days, Risk, payment_year};

/// How many members' reports go in one transaction.
const AT_ONCE: usize = 64;

/// Which reports are wanted.
pub(super) struct Order<'a> {
    pub risk: &'a Risk,
    pub models: &'a Models,
    /// If none is named: the payment year's models, and any other that has a loaded report.
    pub named: &'a [ModelName],
    pub digital: Option<&'a Digital>,
    pub period: &'a Days,
    pub today: Date,
}

/// One member's reports, as they now stand.
pub(super) struct Reports {
    pub record: Record,
    pub reports: Vec<Resource>,
    pub issues: Vec<Issue>,
    /// The positions of the reports that differ from what is stored, with their models.
    changed: Vec<(usize, ModelName)>,
}

impl Order<'_> {
    /// Stores the reports that have changed, and hands over each member's. None stands for an unknown Patient.
    pub fn refresh(
        &self,
        store: &Store,
        patients: &[String],
        mut take: impl FnMut(&str, Option<Reports>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        for patients in patients.chunks(AT_ONCE) {
            let mut all: Vec<_> = store.view(|view| patients.iter().map(|it| self.work_out(view, it)).collect())?;
            let is_stale = |it: &Option<Reports>| it.as_ref().is_some_and(|it| !it.changed.is_empty());
            if all.iter().any(is_stale) {
                store.write(|transaction| {
                    for (id, found) in patients.iter().zip(&mut all).filter(|it| is_stale(it.1)) {
                        // A remark may have come since.
                        *found = self.work_out(transaction, id)?;
                        let Some(Reports { reports, changed, .. }) = found else { continue };
                        for (at, model) in changed {
                            model.store(transaction)?;
                            let stored = transaction.update(&Draft::of(&reports[*at])?)?;
                            reports[*at] = Resource::parse(stored.content.unwrap_or_default())?;
                        }
                    }
                    Ok(())
                })?;
            }
            patients.iter().zip(all).try_for_each(|(id, found)| take(id, found))?;
        }
        Ok(())
    }

    /// A report that the plan has loaded is its word on that model, and none is computed beside it. Nothing is stored.
    pub fn work_out(&self, view: &mut View<'_>, patient: &str) -> Result<Option<Reports>, Fault> {
        let Some(record) = Record::read(view, patient)? else { return Ok(None) };
        let stored = Vec::from_iter(record.reports(self.period).map(|it| (self.models.of_report(it.root()), it)));
        let (computed, loaded): (Vec<_>, Vec<_>) = stored.into_iter().partition(|it| is_computed(it.1.root()));
        let (mut reports, mut issues, mut changed, mut facts) = (Vec::new(), Vec::new(), Vec::new(), None);
        for model in self.wanted(loaded.iter().map(|it| it.0.clone()))? {
            let on_model = |it: &&(ModelName, &Resource)| it.0.identity() == model.identity();
            let (theirs, person) = (loaded.iter().filter(on_model), record.person(payment_year(self.period)));
            let groups = match (self.digital.and_then(|it| it.groups(patient, &model)), model.version, person) {
                _ if theirs.clone().next().is_some() => {
                    reports.extend(theirs.map(|it| it.1.clone()));
                    continue;
                }
                (Some(groups), ..) => Ok(groups),
                (_, None, _) => {
                    let message = format!(
                        "payerd computes CMS-HCC 24 and 28, and model Measures that have logic; \
                         no report on {} has been loaded for this period",
                        model.measure
                    );
                    Err(Issue::error(IssueType::NotSupported, message))
                }
                (.., Err(cause)) => Err(Issue::error(IssueType::Required, cause.to_string())),
                (_, Some(version), Ok(person)) => {
                    let facts = match &mut facts {
                        Some(facts) => facts,
                        None => facts.insert(record.facts(view, self.risk)?),
                    };
                    let review = facts.review(self.risk, version, person, self.period);
                    issues.extend(facts.warnings(&(review.earliest..=*self.period.end())));
                    Ok(review.gaps().iter().map(|it| group(it, facts)).collect())
                }
            };
            let Ok(groups) = groups.map_err(|it| issues.push(it)) else { continue };
            let heading = Heading { record: &record, model: &model, period: self.period };
            let earlier = Vec::from_iter(computed.iter().filter(on_model).map(|it| it.1));
            let (report, is_changed) = self.report(heading, groups, &earlier)?;
            changed.extend(is_changed.then(|| (reports.len(), model.clone())));
            reports.push(report);
        }
        let mut seen = BTreeSet::new();
        issues.retain(|it| seen.insert(it.message.clone()));
        Ok(Some(Reports { record, reports, issues, changed }))
    }

    fn wanted(&self, loaded: impl Iterator<Item = ModelName>) -> Result<Vec<ModelName>, Fault> {
        if !self.named.is_empty() {
            return Ok(self.named.to_vec());
        }
        let year = payment_year(self.period);
        let blend = self.risk.settings.of_year(year).blend(year).map_err(|it| Fault::invalid(it.to_string()))?;
        Ok(super::models::distinct(loaded.chain(blend.into_iter().map(|it| self.models.of_version(it.0)))))
    }

    /// With whether it differs from the stored one.
    fn report(
        &self,
        heading: Heading<'_>,
        mut groups: Vec<Group>,
        earlier: &[&Resource],
    ) -> Result<(Resource, bool), Fault> {
        let key = heading.key();
        let stored = earlier.iter().copied().find(|it| it.id() == Some(&key.id));
        let submitted = Submitted::read(self.models, heading);
        for group in &mut groups {
            let sent = submitted.for_group(Some(&group.id()), &group.code);
            if group.status == Some(Status::Open) && !sent.is_empty() {
                (group.status, group.since) = (Some(Status::Pending), Some(self.today));
            }
            group.evidence.extend(sent.into_iter().cloned());
            if let Some(before) = stored.and_then(|it| group_for(it.root(), &group.code)) {
                group.since = status_date(before).filter(|_| Status::read(before) == group.status).or(Some(self.today));
                // The suspicion may be gone from the record, as when its Condition is the one that was confirmed.
                if group.kind == Kind::NetNew && Kind::read(before) == Some(Kind::Suspected) {
                    group.kind = Kind::Suspected;
                }
            }
            group.since.get_or_insert(self.today);
        }
        let mut report = heading.report(self.risk, &groups, earlier, Some("computed"), self.today);
        submitted.keys().for_each(|it| cite(&mut report, it, None));
        let report = Resource::from_json(&report)?;
        let same = stored.filter(|it| agree_but_for(it.root(), report.root(), &["meta", "date"]));
        Ok(same.map_or((report, true), |it| (it.clone(), false)))
    }
}

fn group(gap: &Gap<'_>, facts: &Facts) -> Group {
    Group {
        code: gap.category.number.to_string(),
        kind: gap.kind,
        status: Some(gap.status),
        since: Some(gap.since),
        hierarchy: Some(gap.hierarchy),
        finding: gap.finding,
        diagnoses: gap.evidence.iter().map(|it| it.diagnosis).collect(),
        evidence: gap.evidence.iter().map(|it| facts.sources[it.source].clone()).collect(),
    }
}
