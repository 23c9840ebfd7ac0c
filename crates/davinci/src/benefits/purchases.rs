//! Buying an add-in, and cancelling one.

use jiff::civil::Date;
use payerd_coverage::sales::{Holding, Purchase};
use payerd_coverage::{Catalog, Member, Npi, Term, Terms};
use payerd_fhir::{Fault, FaultKind, Json, ResourceKey, object, resource_type};
use payerd_pricing::Money;
use payerd_store::{Transaction, View};
use serde::Deserialize;

use super::records::shown;
use super::{check_name, claims, members, put, search};
use crate::{Context, cases, stable_id};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Order {
    /// The buyer's own name for this request. Sending it again buys nothing more.
    request_id: String,
    add_in: String,
    provider: Option<String>,
    practitioner: Option<String>,
    /// The id of a quote, or of a coverage assertion, that offered the add-in.
    quote: Option<String>,
    /// What the member was shown and agreed to. Any other price is refused.
    price: Option<Money>,
    /// The member certifies being eligible.
    #[serde(default)]
    certified: bool,
}

/// Gives the add-in, and whether this call bought it.
pub fn buy(member: &str, order: &Order, context: Context<'_>) -> Result<(Json, bool), Fault> {
    check_name("requestId", &order.request_id)?;
    if !order.certified {
        return Err(Fault::unprocessable("certified must be true: the member must certify being eligible"));
    }
    let (catalog, id) = (context.payer.catalog(context.store)?, stable_id(&["purchase", member, &order.request_id]));
    let (provider, practitioner) = (
        search::npi("provider", order.provider.as_deref())?,
        search::npi("practitioner", order.practitioner.as_deref())?,
    );
    context.store.write_together(|transaction| {
        let buyer = members::load(transaction, &catalog, member)?;
        if transaction.read(&coverage(&id))?.is_some() {
            let is_same = |it: &Holding| {
                it.add_in.eq_ignore_ascii_case(&order.add_in) && (it.provider.is_none() || it.provider == provider)
            };
            let reused = || {
                Fault::new(
                    FaultKind::Conflict,
                    "the requestId was used for another purchase, or for one that is cancelled",
                )
            };
            return Ok((shown(&holding(&buyer, &id).ok().filter(is_same).ok_or_else(reused)?)?, false));
        }
        let quoted = order
            .quote
            .as_ref()
            .map(|it| quoted(transaction, it, member, &order.add_in, provider.as_ref()))
            .transpose()?;
        let purchase = Purchase {
            id: &id,
            add_in: &order.add_in,
            provider,
            practitioner,
            quoted,
            enrolled_at: None,
            day: context.today(),
        };
        complete(transaction, &catalog, member, &catalog.sell(&buyer, &purchase)?, context.today())?;
        let bought = holding(&members::load(transaction, &catalog, member)?, &id)?;
        match bought.copay.unwrap_or_default() + bought.payroll {
            price if order.price.is_some_and(|it| it != price) => {
                Err(Fault::new(FaultKind::Conflict, format!("the price is now {price}; nothing was bought")))
            }
            _ => Ok((shown(&bought)?, true)),
        }
    })
}

/// Only an add-in that no claim has used can be cancelled. All of its payroll amount is refunded.
pub fn cancel(member: &str, id: &str, context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    context.store.write_together(|transaction| {
        let holder = members::load(transaction, &catalog, member)?;
        let held = holding(&holder, id)?;
        if !held.used.is_zero() {
            return Err(Fault::new(FaultKind::Conflict, "a claim has used the add-in, so it cannot be cancelled"));
        }
        let stored = transaction.read(&coverage(id))?.map(|it| it.root().to_json());
        stored.iter().try_for_each(|it| put(transaction, &it.clone().with("status", "cancelled")))?;
        reconsider(transaction, &catalog, &holder, &held, context.today())?;
        Ok(object! { "id": id, "addIn": &held.add_in, "refund": shown(&held.payroll)? })
    })
}

/// Stores the add-in's Coverage, and processes again the claims that may gain from it.
pub(super) fn complete(
    transaction: &mut Transaction<'_>,
    catalog: &Catalog,
    member: &str,
    coverage: &Json,
    today: Date,
) -> Result<(), Fault> {
    put(transaction, coverage)?;
    let holder = members::find(transaction, member)?;
    let bought = holding(&holder, coverage.get("id").and_then(Json::as_str).unwrap_or_default())?;
    reconsider(transaction, catalog, &holder, &bought, today)
}

fn reconsider(
    transaction: &mut Transaction<'_>,
    catalog: &Catalog,
    holder: &Member,
    add_in: &Holding,
    today: Date,
) -> Result<(), Fault> {
    let families = Vec::from_iter(add_in.lowers.keys().chain([&add_in.add_in]).map(String::as_str));
    let term = Term { first: add_in.first, last: add_in.last };
    let member = holder.id();
    for household in holder.households() {
        let book = claims::Book { catalog, member, household: &household, today };
        book.change(transaction, None, |ledger| ledger.reopen_families(member, term, &families))?;
    }
    Ok(())
}

fn quoted(
    view: &mut View<'_>,
    id: &str,
    member: &str,
    add_in: &str,
    provider: Option<&Npi>,
) -> Result<(Terms, Date), Fault> {
    let stored = view.determination(id)?.filter(|it| it.member.as_deref() == Some(member));
    let stored = stored.ok_or_else(|| Fault::unprocessable(format!("the member has no quote \"{id:.64}\"")))?;
    let says = |name: &str, value: &str| {
        stored.answer.get(name).and_then(Json::as_str).is_some_and(|it| it.eq_ignore_ascii_case(value))
    };
    let quote = cases::quote_of(&stored)?.filter(|_| says("family", add_in) && says("covered", "not-covered"));
    let is_there = |theirs: &[Npi]| provider.map_or(theirs.is_empty(), |it| theirs.first() == Some(it));
    let quote = quote.filter(|it| is_there(&it.service.provider));
    quote
        .map(|it| (it.terms, it.made))
        .ok_or_else(|| Fault::unprocessable("the quote is not an offer of this add-in at this provider"))
}

fn holding(member: &Member, id: &str) -> Result<Holding, Fault> {
    member
        .holdings()
        .into_iter()
        .find(|it| it.id == id)
        .ok_or_else(|| Fault::not_found(format!("the member holds no add-in \"{id:.64}\"")))
}

fn coverage(id: &str) -> ResourceKey {
    ResourceKey::new(resource_type!(Coverage), id)
}
