//! `Claim/$adjudicate` and `Claim/{id}/$reprocess`: claims, their replacements and their voids.

mod answer;
mod book;
mod read;

use payerd_fhir::{Fault, FaultKind, Json, Node, Reference, Resource, ResourceKey, object, resource_type};
use payerd_store::{Transaction, View};
use serde::{Deserialize, Serialize};

pub(crate) use self::answer::insurer;
pub(super) use self::book::Book;
use super::parties::Parties;
use super::put;
use super::records::Kept;
use crate::hashes::digest;
use crate::{Context, stable_id};

/// Where a claim is kept, by the id that payerd gave it.
#[derive(Clone, Serialize, Deserialize)]
struct Filing {
    sender: String,
    member: String,
    household: String,
    /// Of the Claim that was last sent under this id.
    digest: String,
    /// How many answers it has had. The last stands, unless the claim is withdrawn.
    revision: u32,
    is_withdrawn: bool,
}

/// A request as it came, under its claim and its digest.
#[derive(Serialize, Deserialize)]
struct Received(Box<serde_json::value::RawValue>);

impl Kept for Filing {
    const KIND: &str = "claim-filing";
}

impl Kept for Received {
    const KIND: &str = "claim-received";
}

/// Gives a Bundle of the claim's ClaimResponse and ExplanationOfBenefit, which are stored when this returns.
pub fn adjudicate(body: &Resource, may_read_members: bool, context: Context<'_>) -> Result<Json, Fault> {
    let (parties, catalog) = (Parties::read(body, "Claim", context)?, context.payer.catalog(context.store)?);
    let (stored, (member, card)) =
        context.store.view(|it| Ok((parties.stored_providers(it)?, parties.member(it, may_read_members, context)?)))?;
    let parties = parties.with(&stored);
    let (sent, biller) = (parties.main, read::biller(&parties)?);
    let id_of = |number: &str| stable_id(&["claim", context.sender, biller.as_str(), number]);
    let number = sent.list("identifier").find_map(|it| it.str("value"));
    let id = id_of(number.ok_or_else(|| {
        Fault::unprocessable("the Claim needs an identifier, the provider's own number for it").at("Claim.identifier")
    })?);
    let (digest, is_void) = (digest(&sent.to_string(), context), read::is_void(sent)?);
    context.store.write_together(|transaction| {
        let own = Filing::find(transaction, "", &id)?;
        if own.as_ref().is_some_and(|it| it.digest == digest && it.member == member.id()) {
            return answers(transaction, &id, context);
        }
        let earlier = prior(sent, &id_of).or(is_void.then(|| id.clone()));
        if own.is_some() && earlier.as_ref() != Some(&id) {
            let message = "another Claim came under this identifier; to correct it, name it in related as prior";
            return Err(Fault::new(FaultKind::Conflict, message).at("Claim.identifier"));
        }
        let received =
            serde_json::value::RawValue::from_string(body.to_string()).map_err(|it| Fault::invalid(it.to_string()))?;
        Received(received).keep(transaction, &id, &digest)?;
        let earlier = earlier.map(|it| Ok::<_, Fault>((standing(transaction, &it, context)?, it))).transpose()?;
        let book = |filing: &'_ Filing| (filing.member.clone(), filing.household.clone());
        if let Some((filing, earlier)) = earlier.as_ref().filter(|_| is_void) {
            withdraw(transaction, &catalog, earlier, filing, context)?;
            return answers(transaction, earlier, context);
        }
        if earlier.as_ref().is_some_and(|it| it.0.is_withdrawn && it.1 != id) {
            return Err(Fault::new(FaultKind::Conflict, "the earlier claim has been voided or replaced already")
                .at("Claim.related"));
        }
        let (claim, resource) = read::claim(&parties, member.id(), card.clone(), context.today())?;
        let day = claim.lines.iter().map(|it| it.date).min().unwrap_or(context.today());
        let (coverage, household) = member
            .nearest_coverage(&card, day)
            .ok_or_else(|| Fault::unprocessable("the patient has never had coverage").at("Claim.insurance"))?;
        let mut filing = Filing {
            sender: context.sender.to_owned(),
            member: member.id().to_owned(),
            household,
            digest,
            revision: 0,
            is_withdrawn: false,
        };
        if let Some((moved, earlier)) = earlier.as_ref().filter(|it| book(&it.0) != book(&filing)) {
            withdraw(transaction, &catalog, earlier, moved, context)?;
        }
        filing.revision = own.map_or(0, |it| it.revision);
        filing.keep(transaction, "", &id)?;
        let replaced = earlier.map(|it| it.1).filter(|it| *it != id);
        put(transaction, &answer::complete(resource, &id, coverage, replaced.as_deref()))?;
        let book =
            Book { catalog: &catalog, member: &filing.member, household: &filing.household, today: context.today() };
        book.change(transaction, Some(&id), |ledger| {
            replaced.iter().for_each(|it| ledger.remove(it));
            ledger.put(&id, claim);
        })?;
        answers(transaction, &id, context)
    })
}

/// Rules on a claim again by today's plans, prices and authorizations, and replaces its answer.
pub fn reprocess(id: &str, context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    context.store.write_together(|transaction| {
        let filing = Filing::find(transaction, "", id)?.filter(|it| !it.is_withdrawn);
        let filing =
            filing.ok_or_else(|| Fault::not_found(format!("no adjudicated claim stands under the id \"{id:.64}\"")))?;
        let book =
            Book { catalog: &catalog, member: &filing.member, household: &filing.household, today: context.today() };
        book.change(transaction, Some(id), |ledger| ledger.reopen(id))?;
        answers(transaction, id, context)
    })
}

/// The id of the claim that this one replaces or voids: by the provider's number for it, or by payerd's id.
fn prior(claim: Node<'_>, id_of: &dyn Fn(&str) -> String) -> Option<String> {
    let is_prior =
        |it: &Node<'_>| it.at("relationship.coding.code").is_none_or(|it| matches!(it.text(), "prior" | "replaces"));
    let related = claim.list("related").find(is_prior)?;
    let number = related.at("reference.value").or(related.at("claim.identifier.value")).map(|it| id_of(it.text()));
    number.or_else(|| Some(Reference::read(related.get("claim")?)?.key()?.id)).or(Some(String::new()))
}

/// The sender's own claim.
fn standing(view: &mut View<'_>, id: &str, context: Context<'_>) -> Result<Filing, Fault> {
    let unknown = || {
        Fault::unprocessable("no earlier claim of yours has that identifier; send the original first")
            .at("Claim.related")
    };
    Filing::find(view, "", id)?.filter(|it| it.sender == context.sender).ok_or_else(unknown)
}

fn withdraw(
    transaction: &mut Transaction<'_>,
    catalog: &payerd_coverage::Catalog,
    id: &str,
    filing: &Filing,
    context: Context<'_>,
) -> Result<(), Fault> {
    let book = Book { catalog, member: &filing.member, household: &filing.household, today: context.today() };
    book.change(transaction, None, |ledger| ledger.remove(id))
}

/// The latest, which are cancelled if the claim is withdrawn.
fn answers(view: &mut View<'_>, id: &str, context: Context<'_>) -> Result<Json, Fault> {
    let filing = Filing::find(view, "", id)?;
    filing.iter().for_each(|it| (context.on_member)(&it.member));
    let answer_id = format!("{id}-{}", filing.map_or(0, |it| it.revision));
    let mut entries = Vec::new();
    for of in [resource_type!(ClaimResponse), resource_type!(ExplanationOfBenefit)] {
        let key = ResourceKey::new(of, &answer_id);
        entries.extend(
            view.read(&key)?.map(|it| object! { "fullUrl": format!("{}/{key}", context.base), "resource": &it }),
        );
    }
    Ok(object! { "resourceType": "Bundle", "type": "collection", "timestamp": context.now, "entry": entries })
}
