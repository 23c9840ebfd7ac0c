//! The work that takes too long for a page, and so runs as a job.

use std::sync::atomic::{AtomicUsize, Ordering};

use payerd_davinci::benefits::Kept;
use payerd_davinci::cases::Report;
use payerd_davinci::deqm::{self, Output, Sink};
use payerd_davinci::{policies, vbpr};
use payerd_fhir::{DateTime, Fault, FaultKind, Parameters, resource_type};
use serde::{Deserialize, Serialize};

use crate::kept::{ContractInputs, GAPS_A_PAGE, Gaps, Metrics, PolicyChange, Proposal, Rates, gaps_owner, page_id};
use crate::words::path;
use crate::{Area, Sources, Upload};

/// Is told that so much of so much is done. An error ends the work.
pub type Progress<'p> = dyn Fn(usize, usize) -> Result<(), Fault> + Sync + 'p;

/// It is stored with its job.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "task", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Task {
    /// With no measure named, all of them.
    Rates {
        measure: Option<String>,
        year: i16,
    },
    Metrics {
        year: i16,
    },
    CheckPolicies {
        user: String,
        file: Upload,
    },
    PublishPolicies {
        user: String,
        proposal: String,
    },
    Scorecard {
        contract: String,
        inputs: Option<Upload>,
    },
}

impl Task {
    pub fn title(&self) -> String {
        match self {
            Self::Rates { year, .. } => format!("Rates and care gaps for {year}"),
            Self::Metrics { year } => format!("Prior authorization metrics for {year}"),
            Self::CheckPolicies { .. } => "Checking a sheet of policies".to_owned(),
            Self::PublishPolicies { .. } => "Publishing policies".to_owned(),
            Self::Scorecard { .. } => "A contract's scorecard".to_owned(),
        }
    }

    pub fn run(&self, sources: Sources<'_>, progress: &Progress<'_>) -> Result<(), Fault> {
        let store = sources.context.store;
        match self {
            Self::Rates { measure, year } => rates(sources, measure.as_deref(), *year, progress),
            Self::Metrics { year } => {
                let report = Report::of(store, *year)?;
                let tables = report.tables().map(|(title, rows)| (title.to_owned(), rows.to_vec())).collect();
                let metrics =
                    Metrics { computed: sources.context.now, tables, csv: report.to_csv(), html: report.to_html() };
                store.write(|it| metrics.keep(it, "", &year.to_string()))
            }
            Self::CheckPolicies { user, file } => {
                let proposal = check(sources, file, progress)?;
                store.write(|it| proposal.keep(it, user, ""))
            }
            Self::PublishPolicies { user, proposal } => publish(sources, user, proposal),
            Self::Scorecard { contract, inputs } => scorecard(sources, contract, inputs.as_ref()),
        }
    }

    pub(crate) fn area(&self) -> Area {
        match self {
            Self::Rates { .. } => Area::Quality,
            Self::Metrics { .. } => Area::Metrics,
            Self::CheckPolicies { .. } | Self::PublishPolicies { .. } => Area::Policies,
            Self::Scorecard { .. } => Area::Contracts,
        }
    }

    /// The page that shows what it has done.
    pub(crate) fn result(&self) -> String {
        match self {
            Self::Rates { measure: Some(id), year } => format!("{}?year={year}", path(&["quality", id])),
            Self::Rates { year, .. } => format!("quality?year={year}"),
            Self::Metrics { year } => format!("metrics?year={year}"),
            Self::CheckPolicies { .. } | Self::PublishPolicies { .. } => "policies/proposal".to_owned(),
            Self::Scorecard { contract, .. } => path(&["contracts", contract]),
        }
    }
}

/// Counts the subjects of all passes together.
struct Counter<'c> {
    done: AtomicUsize,
    total: usize,
    progress: &'c Progress<'c>,
}

impl Sink for Counter<'_> {
    fn add(&self, _: String) -> Result<(), Fault> {
        Ok(())
    }

    fn advance(&self, subjects: usize) -> Result<(), Fault> {
        (self.progress)((self.done.fetch_add(subjects, Ordering::Relaxed) + subjects).min(self.total), self.total)
    }
}

/// A measure that cannot run keeps its reason, and does not stop the others.
fn rates(sources: Sources<'_>, only: Option<&str>, year: i16, progress: &Progress<'_>) -> Result<(), Fault> {
    let Sources { context, measures, .. } = sources;
    let current = measures.current(context.store)?;
    let ids = only.map_or_else(|| Vec::from_iter(current.iter().filter_map(|it| it.id())), |it| vec![it]);
    let members = context.store.view(|view| view.count(resource_type!(Patient), &[]))?;
    let counter =
        Counter { done: AtomicUsize::new(0), total: 2 * ids.len() * members.unsigned_abs() as usize, progress };
    let parameters = Parameters::from_query(&["periodStart", "periodEnd"].map(|it| (it.to_owned(), year.to_string())))?;
    for id in ids {
        let call = deqm::Call {
            measures,
            store: context.store,
            validator: context.validator,
            base: context.base,
            on: resource_type!(Measure),
            instance: Some(id),
            parameters: &parameters,
            may_read: &|_, _| Ok(()),
            fetch: &|_, _| Err(Fault::not_supported("the console reads no other server")),
            output: Output::Lines(&counter),
            zone: Default::default(),
            now: DateTime::now(),
        };
        let (report, gaps) = match deqm::evaluate_measure(&call).and_then(|it| Ok((it, deqm::outreach(&call)?))) {
            Ok((report, gaps)) => (Ok(report.to_string()), gaps),
            Err(fault) if matches!(fault.kind, FaultKind::Gone | FaultKind::Unavailable) => return Err(fault),
            Err(fault) => (Err(fault.to_string()), None),
        };
        let (rates, owner) =
            (Rates { year, computed: context.now, report, gaps: gaps.as_ref().map(Vec::len) }, gaps_owner(id, year));
        context.store.write(|transaction| {
            let earlier = Rates::find(transaction, id, &year.to_string())?.and_then(|it| it.gaps).unwrap_or_default();
            (0..earlier.div_ceil(GAPS_A_PAGE)).try_for_each(|at| Gaps::discard(transaction, &owner, &page_id(at)))?;
            for (at, rows) in gaps.iter().flat_map(|it| it.chunks(GAPS_A_PAGE)).enumerate() {
                Gaps(rows.to_vec()).keep(transaction, &owner, &page_id(at))?;
            }
            rates.keep(transaction, id, &year.to_string())
        })?;
    }
    Ok(())
}

fn policy_counter(sources: Sources<'_>) -> Result<i64, Fault> {
    sources.context.store.change_counter(&[resource_type!(PlanDefinition)])
}

fn check(sources: Sources<'_>, file: &Upload, progress: &Progress<'_>) -> Result<Proposal, Fault> {
    let placed =
        |all: &[payerd_sheet::SheetError]| all.iter().map(|it| (it.place.clone(), it.message.clone())).collect();
    let (errors, remarks, changes, replay, published) = Default::default();
    let (id, seen) = (uuid::Uuid::new_v4().to_string(), policy_counter(sources)?);
    let empty = Proposal { id, file: file.clone(), seen, errors, remarks, changes, unchanged: 0, replay, published };
    let import = match policies::import(sources.context.store, &file.name, &file.bytes, true)? {
        Ok(import) => import,
        Err(errors) => return Ok(Proposal { errors: placed(&errors), ..empty }),
    };
    let change = |it: &policies::Change| PolicyChange {
        title: format!("{}, version {}", it.title, it.version),
        is_new: it.is_new,
        removed: it.removed.clone(),
        added: it.added.clone(),
    };
    Ok(Proposal {
        remarks: placed(&import.remarks),
        changes: import.changes.iter().map(change).collect(),
        unchanged: import.unchanged,
        replay: (!import.changes.is_empty())
            .then(|| policies::replay(&import, sources.context, progress))
            .transpose()?,
        ..empty
    })
}

/// Only what the user has seen the effect of is published.
fn publish(sources: Sources<'_>, user: &str, id: &str) -> Result<(), Fault> {
    let store = sources.context.store;
    let stale = |cause: &str| {
        Fault::new(FaultKind::Conflict, format!("{cause}, so nothing was published; upload the sheet again"))
    };
    let proposal = store.view(|view| Proposal::find(view, user, ""))?.filter(|it| it.id == id);
    let proposal = proposal.ok_or_else(|| stale("another sheet has been uploaded since"))?;
    if proposal.published.is_some() {
        return Ok(());
    }
    if proposal.seen != policy_counter(sources)? {
        return Err(stale("the stored policies have changed since the sheet was checked"));
    }
    policies::import(store, &proposal.file.name, &proposal.file.bytes, false)?
        .map_err(|_| stale("the sheet has errors"))?;
    store.write(|it| Proposal { published: Some(sources.context.now), ..proposal }.keep(it, user, ""))
}

/// Without a new sheet, the last one is used again.
fn scorecard(
    Sources { context, measures, risk }: Sources<'_>,
    contract: &str,
    new: Option<&Upload>,
) -> Result<(), Fault> {
    let last = || context.store.view(|view| ContractInputs::find(view, contract, ""));
    let inputs = new.map_or_else(last, |it| Ok(Some(ContractInputs(it.clone()))))?;
    let mut request = vbpr::Request::new(contract);
    request.sheets.extend(inputs.iter().map(|it| (it.0.name.clone(), it.0.bytes.clone())));
    vbpr::Reports::compute(vbpr::Sources { store: context.store, measures, risk }, &request)?.store(context.store)?;
    context.store.write(|transaction| inputs.iter().try_for_each(|it| it.keep(transaction, contract, "")))
}
