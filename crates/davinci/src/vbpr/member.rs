//! What a member's record says of their enrollment, their claims and their strata.

use std::collections::BTreeSet;

use jiff::civil::Date;
use payerd_claims::paid::Payments;
use payerd_contracts::{Dimension, Member, Span};
use payerd_coverage::{Card, Term, own_url};
use payerd_fhir::{Coding, Fault, Node, Resource, ResourceKey, ResourceType, resource_type};
use payerd_store::View;

use super::attribution::{Attributed, span, target};
use crate::submitters::Source;

const ADD_IN: &str = own_url!("StructureDefinition/base-coverage");

/// One member's own resources. What others have submitted of them is no part of what the plan paid.
pub(super) struct Record {
    pub patient: Resource,
    coverages: Vec<Resource>,
    explanations: Vec<Resource>,
}

/// What was doubtful in the records that have been read.
#[derive(Default)]
pub(super) struct Doubts {
    pub absent: usize,
    pub uncovered: usize,
    pub unpriced: usize,
    pub unscored: usize,
    pub undecided: usize,
    pub unreadable: BTreeSet<String>,
    pub payers: BTreeSet<ResourceKey>,
}

impl Record {
    /// With the Coverage and claims of these payers only, if any are given. None if the Patient is not stored.
    pub fn read(view: &mut View<'_>, key: &ResourceKey, payers: &[ResourceKey]) -> Result<Option<Self>, Fault> {
        let types = [resource_type!(Patient), resource_type!(Coverage), resource_type!(ExplanationOfBenefit)];
        let all = view.patient_resources(&key.id, &types)?;
        let own = |of: ResourceType, member: &str| {
            let is_counted = |it: Node<'_>| {
                target(it.get(member)).as_ref() == Some(key)
                    && !Source::is_kept_apart(it)
                    && (payers.is_empty() || payers_of(it).any(|it| payers.contains(&it)))
            };
            Vec::from_iter(all.iter().filter(|it| it.resource_type() == of && is_counted(it.root())).cloned())
        };
        let (coverages, explanations) = (own(types[1], "beneficiary"), own(types[2], "patient"));
        let patient = all.iter().find(|it| it.key().as_ref() == Some(key)).cloned();
        Ok(patient.map(|patient| Self { patient, coverages, explanations }))
    }

    /// With the cohort of the last medical Coverage that they held while attributed.
    pub fn member(
        &self,
        attributed: &Attributed,
        paid_through: Date,
        doubts: &mut Doubts,
    ) -> Result<(Member, Option<String>), Fault> {
        let (mut member, mut last) =
            (Member { attributed: attributed.days.clone(), ..Member::default() }, None::<(Span, _)>);
        for coverage in self.coverages.iter().map(Resource::root) {
            if coverage.str("status") != Some("active") || coverage.extensions(ADD_IN).next().is_some() {
                continue;
            }
            let days = match Term::read(coverage.get("period")) {
                Ok(term) if attributed.days.meets(span(term)) => span(term),
                Ok(_) => continue,
                Err(cause) => {
                    doubts.unreadable.insert(format!("Coverage/{}: {cause}", coverage.str("id").unwrap_or_default()));
                    continue;
                }
            };
            if has_type(coverage, &["DENTAL", "DENTPRG", "VISPOL", "pay"]) {
                continue;
            } else if has_type(coverage, &["DRUGPOL"]) {
                member.drugs.add(days);
            } else {
                member.medical.add(days);
                last = last.filter(|it| (it.0.last, it.0.first) > (days.last, days.first)).or(Some((days, coverage)));
            }
            doubts.payers.extend(payers_of(coverage));
        }
        let payments = Payments::read(&self.explanations, paid_through.into())
            .map_err(|it| Fault::unprocessable(it.to_string()))?;
        doubts.unpriced +=
            payments.lines.iter().filter(|it| it.cents.is_none() && attributed.days.contains(it.start.date())).count();
        doubts.unreadable.extend(payments.faults);
        member.payments = payments.lines;
        Ok((member, last.and_then(|it| cohort(it.1))))
    }

    /// Five digits of the ZIP code of the address that is not an old one.
    pub fn geography(&self) -> Option<String> {
        let current = self.patient.root().list("address").filter(|it| it.str("use") != Some("old"));
        current.filter_map(|it| it.str("postalCode")).find_map(payerd_claims::Provider::zip)
    }
}

impl Doubts {
    pub fn merge(&mut self, other: Self) {
        self.absent += other.absent;
        self.uncovered += other.uncovered;
        self.unpriced += other.unpriced;
        self.unscored += other.unscored;
        self.undecided += other.undecided;
        self.unreadable.extend(other.unreadable);
        self.payers.extend(other.payers);
    }

    /// Counts only: the provider reads these.
    pub fn messages(&self) -> impl Iterator<Item = String> {
        let counts = [
            (self.absent, "attributed members who are not stored, and count for nothing".to_owned()),
            (
                self.uncovered,
                "attributed members with no active Coverage in that time, who count for nothing".to_owned(),
            ),
            (self.unpriced, "claim lines that state no paid amount, and are in no cost".to_owned()),
            (self.unscored, "members who cannot be scored, and are not in the risk score".to_owned()),
            (
                self.undecided,
                "members with claims that may or may not count for risk, and are left out of it".to_owned(),
            ),
            (self.unreadable.len(), "records that cannot be read, and are left out".to_owned()),
            (
                if self.payers.len() > 1 { self.payers.len() } else { 0 },
                "payers whose Coverage and claims are all counted, unless the contract names its contract-payer"
                    .to_owned(),
            ),
        ];
        counts.into_iter().filter(|it| it.0 > 0).map(|(count, what)| format!("{what}: {count}"))
    }
}

/// The name and tax id of the Organization that a provider is or works for, and the name of the one that it is part of.
pub(super) fn practice(view: &mut View<'_>, provider: &ResourceKey) -> Result<Vec<(Dimension, String)>, Fault> {
    let mut follow = |key: Option<ResourceKey>| key.map_or(Ok(None), |it| view.read(&it));
    let mut found = follow(Some(provider.clone()))?;
    if provider.resource_type != resource_type!(Organization) {
        found = follow(
            found.and_then(|it| target(it.root().get("organization").or(it.root().get("managingOrganization")))),
        )?;
    }
    let Some(own) = found else { return Ok(Vec::new()) };
    let parent = follow(target(own.root().get("partOf")))?;
    let name = |it: &Resource| it.root().str("name").or(it.id()).map(str::to_owned);
    let tin = [Some(&own), parent.as_ref()].into_iter().flatten().find_map(|it| payerd_claims::tax_id(it.root()));
    let group = name(parent.as_ref().unwrap_or(&own));
    let values = [(Dimension::Facility, name(&own)), (Dimension::TaxId, tin), (Dimension::Group, group)];
    Ok(values.into_iter().filter_map(|it| Some((it.0, it.1?))).collect())
}

fn payers_of(resource: Node<'_>) -> impl Iterator<Item = ResourceKey> {
    let all = resource.list("payor").chain(resource.get("insurer")).filter_map(|it| target(Some(it)));
    all.filter(|it| it.resource_type == resource_type!(Organization))
}

fn has_type(coverage: Node<'_>, codes: &[&str]) -> bool {
    coverage.get("type").into_iter().flat_map(Coding::all).any(|it| codes.contains(&it.code))
}

/// The guide's `hmo` or `ppo`, or else the plan. The numbers are those of the Source of Payment Typology.
fn cohort(coverage: Node<'_>) -> Option<String> {
    let kinds = [("hmo", ["HMO", "hmo", "111", "211", "511"]), ("ppo", ["PPO", "ppo", "112", "212", "512"])];
    let kind = kinds.iter().find(|it| has_type(coverage, &it.1)).map(|it| it.0.to_owned());
    kind.or_else(|| Card::read(coverage).plan().map(str::to_owned))
}
