//! What the operator sets beside the resources: each plan's design, and changes to the coverage graph.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use payerd_coverage::design::Design;
use payerd_coverage::{Catalog, LiveTables, Pricing};
use payerd_fhir::{Fault, FaultKind, Json, object};
use payerd_pricing::graph::{Action, Graph};
use payerd_pricing::tables::PriceTables;
use payerd_store::{Store, Transaction, View};
use serde::{Deserialize, Serialize};

use super::prices::{self, PriceVersion};
use super::records::{Kept, numbered, shown};
use crate::{Context, Payer};

/// The live price tables that have been read. A version never changes.
#[derive(Default)]
pub(crate) struct Tables(Mutex<BTreeMap<u32, Arc<PriceTables>>>);

/// The present revision is kept with no owner, and each revision under its plan.
#[derive(Serialize, Deserialize)]
struct Revision {
    plan: String,
    revision: u32,
    design: Design,
}

#[derive(Serialize, Deserialize)]
struct Approval {
    version: u32,
    by: String,
    at: jiff::Timestamp,
    action: Action,
}

/// How often a treatment's query of providers has been used.
#[derive(Default, Serialize, Deserialize)]
struct Uses(u32);

impl Kept for Revision {
    const KIND: &str = "plan-design";
}

impl Kept for Approval {
    const KIND: &str = "graph-action";
}

impl Kept for Uses {
    const KIND: &str = "query-uses";
}

pub(crate) fn pricing(view: &mut View<'_>, read: &Tables) -> Result<Pricing, Fault> {
    let (mut read, mut tables) = (read.0.lock().unwrap_or_else(PoisonError::into_inner), BTreeMap::new());
    for (day, &PriceVersion { number, .. }) in prices::schedule(&prices::versions(view)?) {
        let known = read.get(&number).cloned().map_or_else(|| prices::tables(view, number).map(Arc::new), Ok);
        tables.insert(day, LiveTables { number, tables: known? });
    }
    *read = tables.values().map(|it| (it.number, Arc::clone(&it.tables))).collect();
    let designs = Revision::all(view, "")?.into_iter().map(|it| (it.plan, (it.revision, it.design))).collect();
    Ok(Pricing { tables, designs, actions: Approval::all(view, "")?.into_iter().map(|it| it.action).collect() })
}

/// Stores the next revision of the design of the InsurancePlan with this id.
pub fn put_design(plan: &str, design: Design, store: &Store, payer: &Payer) -> Result<Json, Fault> {
    payer.catalog(store)?.check_design(plan, &design, crate::today())?;
    if design
        .listening
        .webhook
        .as_ref()
        .is_some_and(|it| !url::Url::parse(it).is_ok_and(|it| matches!(it.scheme(), "http" | "https")))
    {
        return Err(Fault::unprocessable("listening.webhook must be an http or https URL"));
    }
    store.write(|transaction| {
        let earlier = Revision::find(transaction, "", plan)?;
        if let Some(same) = earlier.as_ref().filter(|it| it.design == design) {
            return shown(same);
        }
        let next = Revision { plan: plan.to_owned(), revision: earlier.map_or(1, |it| it.revision + 1), design };
        next.keep(transaction, "", plan)?;
        next.keep(transaction, plan, &numbered(next.revision))?;
        prices::announce(transaction)?;
        shown(&next)
    })
}

/// With no revision, the present one.
pub fn design(plan: &str, revision: Option<u32>, context: Context<'_>) -> Result<Json, Fault> {
    let found = context.store.view(|view| match revision {
        Some(number) => Revision::find(view, plan, &numbered(number)),
        None => Revision::find(view, "", plan),
    })?;
    shown(&found.ok_or_else(|| Fault::not_found(format!("the plan \"{plan:.64}\" has no such design")))?)
}

/// Today's graph, with the frequent paths and key nodes of each condition.
pub fn graph(context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    let (graph, _, skipped) = catalog.graph(context.today());
    let conditions = graph.conditions.iter().map(|(id, it)| {
        let (paths, keys) = (shown(&graph.paths(id))?, shown(&key_nodes(graph, id))?);
        Ok((id.clone(), object! { "name": &it.name, "within": it.within.as_ref(), "treatments": shown(&it.treatments)?, "paths": paths, "keyNodes": keys }))
    });
    Ok(object! {
        "version": catalog.graph_version(),
        "settings": shown(&graph.settings)?,
        "conditions": Json::Object(conditions.collect::<Result<_, Fault>>()?),
        "treatments": shown(&graph.treatments)?,
        "actions": shown(&context.store.view(|view| Approval::all(view, ""))?)?,
        "skippedActions": shown(&skipped)?,
        "proposals": shown(&graph.proposals())?,
    })
}

/// Applies an action, if it fits today's graph, as the graph's next version.
pub fn act(action: Action, context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    let (graph, tables, _) = catalog.graph(context.today());
    graph.clone().apply(&action, tables).map_err(|it| Fault::unprocessable(it.to_string()))?;
    context.store.write(|transaction| match approve(transaction, action, context.sender)? {
        version if version == catalog.graph_version() + 1 => Ok(object! { "version": version }),
        _ => Err(Fault::new(FaultKind::Conflict, "the graph was changed meanwhile; look at it again")),
    })
}

/// Counts a search of these families, and makes static each query that has now been used often enough.
pub(super) fn count_uses(
    transaction: &mut Transaction<'_>,
    catalog: &Catalog,
    families: &[String],
    day: jiff::civil::Date,
) -> Result<(), Fault> {
    let graph = catalog.graph(day).0;
    for (id, _) in graph.treatments.iter().filter(|(_, it)| it.query.is_some() && families.contains(&it.family)) {
        let Uses(before) = Uses::find(transaction, "", id)?.unwrap_or_default();
        let is_due = before + 1 >= graph.settings.static_after;
        Uses(if is_due { 0 } else { before + 1 }).keep(transaction, "", id)?;
        if is_due {
            approve(transaction, Action::MakeStatic { treatment: id.clone() }, "payerd")?;
        }
    }
    Ok(())
}

fn approve(transaction: &mut Transaction<'_>, action: Action, by: &str) -> Result<u32, Fault> {
    let version = Approval::last(transaction, "")?.map_or(1, |it| it.version + 1);
    Approval { version, by: by.to_owned(), at: jiff::Timestamp::now(), action }.keep(
        transaction,
        "",
        &numbered(version),
    )?;
    prices::announce(transaction).map(|()| version)
}

/// Each as the steps that lead to it.
fn key_nodes<'a>(graph: &'a Graph, condition: &str) -> std::collections::BTreeSet<&'a [String]> {
    let nodes = graph.paths(condition).iter().flat_map(|path| (0..path.steps.len()).map(|at| &path.steps[..at]));
    nodes.filter(|it| graph.is_key(condition, it)).collect()
}
