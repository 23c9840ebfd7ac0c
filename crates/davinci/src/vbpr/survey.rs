//! Going through a contract's members on all cores.

use std::collections::{BTreeMap, HashMap};

use jiff::civil::Date;
use payerd_contracts::{Dimension, Facts, Span, Stratifier, Stratum};
use payerd_fhir::{DateTime, Fault, ResourceKey};
use payerd_measure::{Total, Workspace};
use payerd_store::{Store, View};
use rayon::prelude::*;

use super::attribution::{Attributed, Attribution, target};
use super::contract::Contract;
use super::member::{Doubts, Record, practice};
use crate::deqm::Panel;
use crate::ra::Assessor;

/// How many members one thread takes at a time.
const CHUNK: usize = 64;

/// One report's work.
pub(super) struct Survey<'a> {
    pub store: &'a Store,
    pub contract: &'a Contract<'a>,
    pub attribution: &'a Attribution,
    pub panel: &'a Panel,
    /// None if no metric rests on risk.
    pub assessor: Option<Assessor<'a>>,
    pub period: Span,
    pub paid_through: Date,
    pub now: DateTime,
}

/// What has been counted of some members.
#[derive(Default)]
pub(super) struct Counted {
    pub facts: Facts,
    /// For each of the panel's measures, or none if there are no members.
    pub totals: Vec<Total>,
}

#[derive(Default)]
pub(super) struct Findings {
    /// By the values of all the dimensions that some stratifier has.
    cells: BTreeMap<Stratum, Counted>,
    pub doubts: Doubts,
    pub workspaces: Vec<Workspace>,
    practices: HashMap<ResourceKey, Vec<(Dimension, String)>>,
}

impl Survey<'_> {
    pub fn run(&self) -> Result<Findings, Fault> {
        let stratifiers = self.contract.stratifiers_of(&self.contract.metrics);
        let dimensions = Vec::from_iter(stratifiers.iter().flat_map(|it| it.dimensions()).copied());
        let chunks = self.attribution.members.par_chunks(CHUNK).try_fold(Findings::default, |mut found, members| {
            let mut workspace = found.workspaces.pop().unwrap_or_default();
            members.iter().try_for_each(|it| self.add(it, &dimensions, &mut found, &mut workspace))?;
            found.workspaces.push(workspace);
            Ok(found)
        });
        chunks.try_reduce(Findings::default, |one, other| Ok(one.merged(other)))
    }

    fn add(
        &self,
        (key, attributed): &(ResourceKey, Attributed),
        dimensions: &[Dimension],
        found: &mut Findings,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let Some(record) = self.store.view(|view| Record::read(view, key, &self.contract.payers))? else {
            found.doubts.absent += 1;
            return Ok(());
        };
        // Outside a view: reading claims uses the thread pool, where this thread may take up another member.
        let (mut member, cohort) = record.member(attributed, self.paid_through, &mut found.doubts)?;
        if !member.is_eligible(self.period) {
            found.doubts.uncovered += 1;
            return Ok(());
        }
        self.store.view(|view| {
            if let Some(assessor) = &self.assessor {
                let (risk, is_undecided) =
                    assessor.assess(view, &key.id, self.contract.inputs.rules.is_risk_as_paid)?;
                found.doubts.unscored += usize::from(risk.score.is_none());
                found.doubts.undecided += usize::from(is_undecided);
                member.risk = Some(risk);
            }
            let mut values = Vec::from_iter(cohort.map(|it| (Dimension::Cohort, it)));
            values.extend(record.geography().map(|it| (Dimension::Geography, it)));
            if dimensions.iter().any(|it| *it < Dimension::Geography) {
                let own = record.patient.root().list("generalPractitioner").filter_map(|it| target(Some(it)));
                let named = attributed.provider.iter().map(|it| it.1.clone());
                values.extend(found.first_practice(view, named.chain(own).chain(self.attribution.provider.clone()))?);
            }
            let cell =
                found.cells.entry(values.into_iter().filter(|it| dimensions.contains(&it.0)).collect()).or_default();
            cell.facts += &member.facts(self.period, &self.contract.inputs.rules);
            self.panel.count(view, key, self.now, (workspace, &mut cell.totals))
        })
    }
}

impl Counted {
    fn add(&mut self, other: &Self) {
        self.facts += &other.facts;
        self.totals.resize_with(self.totals.len().max(other.totals.len()), Total::default);
        self.totals.iter_mut().zip(&other.totals).for_each(|(own, other)| own.merge(other));
    }
}

impl Findings {
    pub fn whole(&self) -> Counted {
        let mut whole = Counted::default();
        self.cells.values().for_each(|it| whole.add(it));
        whole
    }

    pub fn strata(&self, stratifier: &Stratifier) -> BTreeMap<Stratum, Counted> {
        let mut strata = BTreeMap::<Stratum, Counted>::new();
        self.cells.iter().for_each(|(cell, counted)| strata.entry(stratifier.stratum(cell)).or_default().add(counted));
        strata
    }

    fn first_practice(
        &mut self,
        view: &mut View<'_>,
        providers: impl Iterator<Item = ResourceKey>,
    ) -> Result<Vec<(Dimension, String)>, Fault> {
        for provider in providers {
            if !self.practices.contains_key(&provider) {
                self.practices.insert(provider.clone(), practice(view, &provider)?);
            }
            if let Some(found) = self.practices.get(&provider).filter(|it| !it.is_empty()) {
                return Ok(found.clone());
            }
        }
        Ok(Vec::new())
    }

    fn merged(mut self, other: Self) -> Self {
        other.cells.into_iter().for_each(|(cell, counted)| self.cells.entry(cell).or_default().add(&counted));
        self.doubts.merge(other.doubts);
        self.workspaces.extend(other.workspaces);
        self
    }
}
