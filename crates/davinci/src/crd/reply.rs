//! From the judgements to the response, and the record to keep of it.

use std::sync::Arc;

use payerd_coverage::guidance::SignalKind;
use payerd_coverage::{Authorization, Card, Catalog, Grant};
use payerd_fhir::{Fault, Json, Node, object};
use payerd_store::Determination;

use super::answer::Answer;
use super::cards::Cards;
use super::envelope::Call;
use super::hook::Hook;
use super::information::{Information, Statement};
use super::options::Topic;
use crate::benefits::signals::Pending;
use crate::cases::{self, Assertion};
use crate::contents::name_of;
use crate::slips::Slips;
use crate::{Context, Version};

pub(crate) struct Reply {
    pub response: Json,
    pub determinations: Vec<Determination>,
    pub signals: Vec<Pending>,
}

impl Reply {
    /// Issues the authorizations that are due.
    pub fn to(
        call: &Call<'_>,
        answers: Vec<Answer<'_>>,
        catalog: &Arc<Catalog>,
        context: Context<'_>,
    ) -> Result<Self, Fault> {
        let warnings = slips(call, &answers, context).settle(context)?;
        let mut cards = Cards::new(call, catalog, context, answers.len() > 1);
        let (mut actions, mut determinations, mut signals) = (Vec::new(), Vec::new(), Vec::new());
        let kind = if call.hook == Hook::AppointmentBook { SignalKind::Appointment } else { SignalKind::Order };
        for mut answer in answers {
            answer.judgement.answer.member.iter().for_each(|it| (context.on_member)(&it.id));
            cards.add(&answer);
            // An order that is only being looked at is no cause to write to the member.
            let asked = answer.service.as_ref().filter(|_| call.hook.is_primary());
            signals
                .extend(asked.and_then(|it| Pending::of_check(kind, it, &answer.judgement.answer, catalog, context)));
            if !call.options.wants(Topic::COVERAGE) {
                continue;
            }
            let (order, assertion) = (answer.order.resource, assertion(&answer, context));
            let grant = grant(call, &answer, assertion.as_ref(), context)?;
            if grant.is_some() {
                answer.judgement.answer.satisfy();
            }
            let statement = Statement {
                answer: &answer.judgement.answer,
                grant: grant.as_ref(),
                may_ask_for_documents: call.hook.is_primary(),
                catalog,
                version: context.version,
            };
            let information = Information::new(statement, answer.coverage);
            let mut record = cases::record_of(&answer.judgement.answer, assertion.as_ref(), grant.as_ref(), context)?;
            record.order = name_of(order);
            record.answer = record.answer.with("hook", call.hook.name()).with("hookInstance", call.instance);
            if was_given(information.already_on(order), &record, context)? {
                continue;
            }
            let date = answer.service.as_ref().map_or(context.today(), |it| it.today);
            actions.push(object! {
                "type": "update",
                "description": "Add coverage information",
                "resource": information.put_on(order, date, &record.assertion_id),
            });
            // As text it is one allocation for the thread that stores it to free, and not hundreds.
            determinations.push(Determination { answer: Json::verbatim(record.answer.to_string()), ..record });
        }
        let mut response = object! { "systemActions": actions };
        // The one member that CDS Hooks wants even when it is empty.
        response.insert("cards", Json::Array(cards.finish()));
        let warnings = object! { "payerd.warnings": Json::from_iter(warnings.iter().map(ToString::to_string)) };
        Ok(Self { response: response.with("extension", warnings), determinations, signals })
    }
}

fn slips(call: &Call<'_>, answers: &[Answer<'_>], context: Context<'_>) -> Slips {
    let mut slips = Slips::default();
    if let Some(other) = call.requested_version.filter(|it| Version::parse(it).is_none()) {
        let message = format!("version {other:.20} is not served, so the answer is in {}", context.version.name());
        slips.add("extension.davinci-crd.requestedVersion", message);
    }
    let holder = answers.iter().find_map(|it| it.holder).into_iter().flat_map(<[Node<'_>; 2]>::from);
    for resource in answers.iter().map(|it| it.order.resource).chain(holder) {
        let name = resource.str("resourceType").unwrap_or_default().to_lowercase();
        let profile = format!("http://hl7.org/fhir/us/davinci-crd/StructureDefinition/profile-{name}");
        slips.check(resource, Some(profile), context);
    }
    slips
}

fn assertion(answer: &Answer<'_>, context: Context<'_>) -> Option<Assertion> {
    Some(Assertion {
        sender: context.sender.to_owned(),
        member: answer.judgement.answer.member.as_ref().map(|it| it.id.clone()),
        card: answer.holder.map(|it| Card::read(it.1)).unwrap_or_default(),
        order: name_of(answer.order.resource),
        service: answer.service.clone()?,
        findings: answer.judgement.review.findings.clone(),
    })
}

/// The authorization that the order has, or may now be given.
fn grant(
    call: &Call<'_>,
    answer: &Answer<'_>,
    assertion: Option<&Assertion>,
    context: Context<'_>,
) -> Result<Option<Grant>, Fault> {
    let is_needed = answer.judgement.answer.authorization == Some(Authorization::Needed);
    let Some(assertion) = assertion.filter(|_| is_needed && call.options.wants(Topic::AUTHORIZATION)) else {
        return Ok(None);
    };
    if call.hook.is_primary() && answer.judgement.approves() {
        return assertion.authorize(&answer.judgement, context);
    }
    context.store.glance(|view| assertion.grant(view))
}

/// An answer on the order spares an action (resp-35) only if we gave it, to this member for this service.
fn was_given(assertion_id: Option<&str>, new: &Determination, context: Context<'_>) -> Result<bool, Fault> {
    let earlier = assertion_id.map(|it| context.store.determination(it)).transpose()?.flatten();
    Ok(earlier.is_some_and(|it| {
        (&it.member, &it.order, &it.service) == (&new.member, &new.order, &new.service)
            && ["provider", "units"].into_iter().all(|name| it.answer.get(name) == new.answer.get(name))
    }))
}
