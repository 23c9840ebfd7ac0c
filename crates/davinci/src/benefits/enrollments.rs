//! Enrolling a member, and showing what a choice would come to.

use payerd_coverage::sales::{Choice, EnrollmentQuote, Purchase};
use payerd_fhir::build::{concept, reference};
use payerd_fhir::{Fault, FaultKind, Json, object};
use payerd_pricing::Money;
use serde::{Deserialize, Serialize};

use super::records::{Kept, shown};
use super::{check_name, members, purchases, put};
use crate::{Context, stable_id};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trial {
    choice: Choice,
    /// The choice before the latest change.
    previous: Option<Choice>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Application {
    /// Sending it again enrolls nobody twice.
    request_id: String,
    /// The number on the member's card.
    member_id: String,
    /// Shared by a household. None is the member's own number.
    subscriber_id: Option<String>,
    choice: Choice,
}

/// The record for the sponsor's benefits system.
#[derive(Serialize, Deserialize)]
pub(super) struct Enrollment {
    /// The id of the base Coverage.
    coverage: String,
    choice: Choice,
    quote: EnrollmentQuote,
}

impl Kept for Enrollment {
    const KIND: &str = "enrollment";
}

pub fn quote(trial: &Trial, context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    let quote = catalog.quote_enrollment(&trial.choice)?;
    let earlier = trial.previous.as_ref().map(|it| catalog.quote_enrollment(it)).transpose()?;
    let change = earlier.map(|earlier| {
        let of = |part: fn(&EnrollmentQuote) -> Money| (part(&quote).dollars() - part(&earlier).dollars()).to_string();
        object! { "total": of(|it| it.payroll.total), "deduction": of(|it| it.payroll.deduction), "hraBalance": of(|it| it.payroll.hra_balance) }
    });
    Ok(object! { "quote": shown(&quote)?, "change": change })
}

/// Gives the enrollment's record, and whether this call made it.
pub fn enroll(member: &str, application: Application, context: Context<'_>) -> Result<(Json, bool), Fault> {
    let Application { request_id, member_id, subscriber_id, choice } = application;
    let subscriber_id = subscriber_id.unwrap_or_else(|| member_id.clone());
    [("requestId", &request_id), ("memberId", &member_id), ("subscriberId", &subscriber_id)]
        .iter()
        .try_for_each(|(what, it)| check_name(what, it))?;
    let (catalog, id) = (context.payer.catalog(context.store)?, stable_id(&["enrollment", member, &request_id]));
    let conflict = |message: String| Err(Fault::new(FaultKind::Conflict, message));
    context.store.write_together(|transaction| {
        match Enrollment::find(transaction, member, &id)? {
            Some(earlier) if earlier.choice == choice => return Ok((shown(&earlier)?, false)),
            Some(_) => return conflict("the requestId was used for another choice".into()),
            None => {}
        }
        let quote = catalog.quote_enrollment(&choice)?;
        if let Some(other) = members::load(transaction, &catalog, member)?.overlapping(choice.start, choice.last_day())
        {
            return conflict(format!("the member is enrolled on some of these days already, by Coverage/{other}"));
        }
        let number =
            object! { "type": concept("http://terminology.hl7.org/CodeSystem/v2-0203", "MB"), "value": member_id };
        let coverage = catalog
            .coverage_for(&choice)?
            .with("id", &id)
            .with("identifier", [number])
            .with("subscriberId", subscriber_id);
        put(transaction, &coverage.with("beneficiary", reference(format!("Patient/{member}"))))?;
        for (add_in, cost) in &quote.add_in_costs {
            let own_id = stable_id(&[&id, add_in]);
            let purchase = Purchase {
                id: &own_id,
                add_in,
                provider: None,
                practitioner: None,
                quoted: None,
                enrolled_at: Some(*cost),
                day: choice.start,
            };
            let coverage = catalog.sell(&members::load(transaction, &catalog, member)?, &purchase)?;
            purchases::complete(transaction, &catalog, member, &coverage, context.today())?;
        }
        let record = Enrollment { coverage: id.clone(), choice, quote };
        record.keep(transaction, member, &id)?;
        Ok((shown(&record)?, true))
    })
}
