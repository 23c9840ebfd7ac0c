//! The "is it covered?" search and add-in recommendations, from an operation's parameters.

use payerd_coverage::Npi;
use payerd_coverage::guidance::{Area, Findings, Query, Signal, SignalKind};
use payerd_fhir::{Fault, Json, Parameters, object};
use payerd_pricing::Position;

use super::members;
use super::records::shown;
use super::signals::Pending;
use crate::Context;

const MAX_PROVIDERS: usize = 100;

/// The search is also a signal, which must be stored before the answer is given.
pub fn for_member(id: &str, parameters: &Parameters, context: Context<'_>) -> Result<(Json, Pending), Fault> {
    let (query, catalog) = (query(parameters, context)?, context.payer.catalog(context.store)?);
    let member = context.store.view(|view| members::load(view, &catalog, id))?;
    let found = catalog.search(&member, &query)?;
    let mut signal = Signal::new(format!("search:{}", uuid::Uuid::now_v7()), SignalKind::Search, context.today());
    let families = found.results.iter().map(|it| it.summary.family.clone());
    // Looking up a condition is not asking for each of its treatments.
    signal.families = if found.conditions.is_empty() { families.collect() } else { found.conditions.clone() };
    signal.provider = query.provider;
    Ok((shown(&found)?, Pending::new(catalog, id, signal, context.today())))
}

/// For the plan's staff. It is no signal, since it is not the member who looks.
pub fn on_behalf(id: &str, parameters: &Parameters, context: Context<'_>) -> Result<Findings, Fault> {
    let (query, catalog) = (query(parameters, context)?, context.payer.catalog(context.store)?);
    catalog.search(&context.store.view(|view| members::load(view, &catalog, id))?, &query)
}

/// For somebody who is not enrolled.
pub fn for_plan(plan: &str, parameters: &Parameters, context: Context<'_>) -> Result<Json, Fault> {
    let (query, catalog) = (query(parameters, context)?, context.payer.catalog(context.store)?);
    shown(&catalog.search_plan(plan, &query)?)
}

/// The term is the id of a condition or a family.
pub fn recommend(id: &str, parameters: &Parameters, context: Context<'_>) -> Result<Json, Fault> {
    let (query, catalog) = (query(parameters, context)?, context.payer.catalog(context.store)?);
    let member = context.store.view(|view| members::load(view, &catalog, id))?;
    Ok(object! { "recommendation": shown(&catalog.recommend(&member, &query)?)? })
}

pub(super) fn npi(name: &str, text: Option<&str>) -> Result<Option<Npi>, Fault> {
    let is_npi = |it: &Npi| it.as_str().len() == 10 && it.as_str().bytes().all(|it| it.is_ascii_digit());
    let read = |text| {
        Some(Npi::new(text))
            .filter(is_npi)
            .ok_or_else(|| Fault::invalid(format!("{name} must be an NPI of ten digits")))
    };
    text.map(read).transpose()
}

fn query<'a>(parameters: &'a Parameters, context: Context<'_>) -> Result<Query<'a>, Fault> {
    parameters.refuse_others(&[
        "term",
        "provider",
        "zip",
        "latitude",
        "longitude",
        "miles",
        "sort",
        "count",
        "date",
    ])?;
    let term = parameters.text("term")?.unwrap_or_default().trim();
    super::check_name("the parameter term", term)?;
    let middle = match (parameters.parsed("latitude")?, parameters.parsed("longitude")?) {
        (Some(latitude), Some(longitude)) => {
            Some(Position::new(latitude, longitude).map_err(|it| Fault::invalid(it.to_string()))?)
        }
        (None, None) => None,
        _ => return Err(Fault::invalid("latitude and longitude go together")),
    };
    let (miles, usual) = (parameters.parsed::<f64>("miles")?, Query::new(term, context.today()));
    let limit = parameters.parsed("count")?.unwrap_or(usual.limit);
    if miles.is_some_and(|it| !(0.0..=12_500.0).contains(&it)) || limit > MAX_PROVIDERS {
        return Err(Fault::invalid(format!("miles must be from 0 to 12500, and count at most {MAX_PROVIDERS}")));
    }
    Ok(Query {
        provider: npi("provider", parameters.text("provider")?)?,
        area: Area { middle, miles },
        zip: parameters.text("zip")?.map(|it| it.trim().split('-').next().unwrap_or(it)),
        sort: parameters.parsed("sort")?.unwrap_or_default(),
        date: parameters.parsed("date")?.unwrap_or(usual.date),
        limit,
        ..usual
    })
}
