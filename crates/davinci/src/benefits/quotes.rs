//! A member's price for one family or service.

use payerd_coverage::{Card, Code, Determination, Member, ReasonCode, Service};
use payerd_fhir::{Fault, Json, Parameters, object};

use super::records::shown;
use super::{members, search};
use crate::Context;
use crate::cases::{self, Assertion};

/// With `holds`, the answer is stored under an id, and a purchase or a claim is then held to it.
pub fn quote(id: &str, parameters: &Parameters, holds: bool, context: Context<'_>) -> Result<Json, Fault> {
    let (service, catalog) = (service(parameters, context)?, context.payer.catalog(context.store)?);
    let member = context.store.view(|view| {
        let mut member = members::find(view, id)?;
        members::complete(view, &catalog, &mut member).map(|()| member)
    })?;
    let answer = catalog.determine(&member.own_membership(), &service);
    if let Some(family) = service.family.as_ref().filter(|_| answer.has_reason(ReasonCode::UnknownService)) {
        return Err(Fault::unprocessable(format!("\"{family:.64}\" is not a family of the member's plan")));
    }
    let record = holds.then(|| record(&member, Card::default(), service, &answer, context)).transpose()?;
    if let Some(record) = &record {
        context.store.write_together(|it| it.add_determinations(std::slice::from_ref(record)))?;
    }
    Ok(object! {
        "id": record.map(|it| it.assertion_id),
        "price": answer.price().map(|it| it.amount.dollars().to_string()),
        "terms": answer.terms.as_ref().map(shown).transpose()?,
        "answer": answer.to_json(),
    })
}

pub(super) fn record(
    member: &Member,
    card: Card,
    service: Service,
    answer: &Determination,
    context: Context<'_>,
) -> Result<payerd_store::Determination, Fault> {
    let (sender, member) = (context.sender.to_owned(), Some(member.id().to_owned()));
    cases::record_of(
        answer,
        Some(&Assertion { sender, member, card, order: None, service, findings: Vec::new() }),
        None,
        context,
    )
}

fn service(parameters: &Parameters, context: Context<'_>) -> Result<Service, Fault> {
    parameters.refuse_others(&["family", "code", "diagnosis", "provider", "date"])?;
    let codes = |name: &str| -> Result<Vec<Code>, Fault> {
        let texts = parameters.texts(name)?;
        if texts.len() > 100 {
            return Err(Fault::invalid(format!("the parameter {name} may be given at most 100 times")));
        }
        texts.iter().map(|it| it.parse().map_err(|it| Fault::invalid(format!("the parameter {name}: {it}")))).collect()
    };
    let (family, codes, diagnoses) = (parameters.text("family")?, codes("code")?, codes("diagnosis")?);
    if family.is_some() != codes.is_empty() || (family.is_some() && !diagnoses.is_empty()) {
        return Err(Fault::invalid("give either a family, or a code with any diagnoses"));
    }
    Ok(Service {
        family: family.map(str::to_owned),
        alternatives: Vec::from_iter(Some(codes).filter(|it| !it.is_empty())),
        diagnoses,
        provider: Vec::from_iter(search::npi("provider", parameters.text("provider")?)?),
        date: parameters.parsed("date")?.unwrap_or(context.today()),
        ..Service::unspecified(context.today())
    })
}
