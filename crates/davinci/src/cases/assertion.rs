//! What a coverage assertion rests on, kept for the form that follows it, and authorizations issued at order time.

use payerd_coverage::claims::Quote;
use payerd_coverage::{
    Asked, Authorization, Card, Covered, Determination, Finding, Grant, Item, Npi, Service, Terms, utc_day,
};
use payerd_fhir::{Fault, Json};
use payerd_store::View;
use serde::{Deserialize, Serialize};

use super::{File, Key, decode, encode};
use crate::{Context, Judgement, order};

const BASIS: &str = "basis";
const TERMS: &str = "terms";

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Assertion {
    pub sender: String,
    pub member: Option<String>,
    pub card: Card,
    pub order: Option<String>,
    pub service: Service,
    pub findings: Vec<Finding>,
}

/// The record of an answer, under a new assertion id.
pub(crate) fn record_of(
    answer: &Determination,
    assertion: Option<&Assertion>,
    grant: Option<&Grant>,
    context: Context<'_>,
) -> Result<payerd_store::Determination, Fault> {
    let service = assertion.map(|it| &it.service);
    let codes = Vec::from_iter(service.iter().flat_map(|it| it.alternatives.iter().flatten()).map(ToString::to_string));
    let is_quote = answer.covered == Covered::Yes && service.is_some_and(|it| !it.provider.is_empty());
    Ok(payerd_store::Determination {
        // In order of time, so that a new one lies beside the last in the index.
        assertion_id: uuid::Uuid::now_v7().to_string(),
        made: context.now,
        member: answer.member.as_ref().map(|it| it.id.clone()),
        coverage: answer.coverage.as_ref().map(|it| it.id.clone()),
        order: assertion.and_then(|it| it.order.clone()),
        quoted: answer.terms.as_ref().filter(|_| is_quote).map(|it| it.benefit.clone()),
        service: (!codes.is_empty()).then(|| codes.join(" ")),
        answer: (answer.to_json().with("serviceDate", service.map(|it| it.date)))
            .with("units", service.map(|it| it.units.normalize()))
            .with("provider", service.map(|it| Json::from_iter(it.provider.iter().map(Npi::as_str))))
            .with("diagnoses", service.map(|it| Json::from_iter(it.diagnoses.iter().map(ToString::to_string))))
            .with("authorizationNumber", grant.map(|it| &it.number))
            .with(TERMS, answer.terms.as_ref().map(encode).transpose()?.map(Json::verbatim))
            .with(BASIS, assertion.map(encode).transpose()?.map(Json::verbatim)),
    })
}

/// None for an answer that gave no terms.
pub(crate) fn quote_of(stored: &payerd_store::Determination) -> Result<Option<Quote>, Fault> {
    let (Some(terms), Some(assertion)) = (stored.answer.get(TERMS), Assertion::of(stored)?) else { return Ok(None) };
    Ok(Some(Quote {
        id: stored.assertion_id.clone(),
        // An order may be signed in a time zone where the day has not yet turned.
        made: assertion.service.today.min(utc_day(stored.made)),
        terms: decode::<Terms>(&terms.to_string())?,
        needs_no_authorization: stored.answer.get("authorization").and_then(Json::as_str)
            == Some(Authorization::NotNeeded.code()),
        service: assertion.service,
    }))
}

impl Assertion {
    pub fn of(stored: &payerd_store::Determination) -> Result<Option<Self>, Fault> {
        stored.answer.get(BASIS).map(|it| decode(&it.to_string())).transpose()
    }

    /// The authorization that this very order has, by whichever way it came.
    pub fn grant(&self, view: &mut View<'_>) -> Result<Option<Grant>, Fault> {
        Ok(self.grant_in(&self.files(view)?))
    }

    /// Issues the authorization for an order whose criteria are met, unless it has one. None if a limit stands in the
    /// way, if the order has no id to know it by again, or if it has gone to PAS, which then has the say.
    pub fn authorize(&self, judgement: &Judgement, context: Context<'_>) -> Result<Option<Grant>, Fault> {
        let Some(order) = self.order.as_ref().filter(|_| self.member.is_some()) else { return Ok(None) };
        context.store.write_together(|transaction| {
            let mut files = self.files(transaction)?;
            let held = self.grant_in(&files);
            if held.is_some() || files.iter().any(|it| it.echo.is_some()) {
                return Ok(held);
            }
            let mut file = files.pop().unwrap_or_else(|| File::new(self.member.clone(), self.card.clone(), context));
            let asked = Asked {
                sequence: 1,
                is_drug: self.service.alternatives.iter().flatten().any(order::is_drug),
                service: self.service.clone(),
                is_expedited: false,
                answer: judgement.answer.clone(),
                review: judgement.review.clone(),
            };
            file.ask(transaction, asked, context)?;
            let Some(grant) = file.case.item(1).and_then(Item::grant).cloned() else { return Ok(None) };
            file.orders.insert(1, order.clone());
            file.case.note(context.now, context.sender, "Approved at order time.");
            file.save(transaction).map(|()| Some(grant))
        })
    }

    fn files(&self, view: &mut View<'_>) -> Result<Vec<File>, Fault> {
        let Some((member, order)) = self.member.as_ref().zip(self.order.as_ref()) else { return Ok(Vec::new()) };
        File::with(view, &Key::Order(&self.sender, member, order))
    }

    fn grant_in(&self, files: &[File]) -> Option<Grant> {
        let in_file = |file: &File| {
            let is_ours = |it: &&Item| file.orders.get(&it.sequence) == self.order.as_ref();
            file.case.items.iter().filter(is_ours).find(|it| it.covers(&self.service))?.grant().cloned()
        };
        files.iter().find_map(in_file)
    }
}
