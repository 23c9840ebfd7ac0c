//! One request, with all that a reviewer decides by.

use payerd_coverage::{Case, Finding, Item, Standing};
use payerd_fhir::{Fault, FaultKind};

use super::evidence::Evidence;
use super::{decision, people, review};
use crate::view::{Block, Cell, Page, Tone};
use crate::words::{day, moment, written_day};
use crate::{Answer, Call};

/// Why a decision was not taken.
pub(crate) struct Refusal {
    pub item: u32,
    pub kind: FaultKind,
    /// The field that it is about, or an empty name, and what to do.
    pub error: (&'static str, String),
}

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    page(call, None)
}

pub(crate) fn page(call: &Call<'_>, refusal: Option<&Refusal>) -> Result<Answer, Fault> {
    let case = call.desk().case(call.id)?;
    let mut page = Page::new(format!("Request {}", case.id)).under(Cell::link("Review queue", "review".into()));
    if let Some(Refusal { error: (field, message), .. }) = refusal {
        let text =
            if field.is_empty() { message } else { "The decision was not recorded. Correct the marked field below." };
        page = page.plain([Block::Notice(Tone::Bad, text.to_owned())]);
    }
    let evidence = Evidence::of(call, &case.id)?;
    page = page.half("Summary", [summary(call, &case)?]).half("Attachments", [evidence.attachments(&case.id)]);
    page = page.section("The form's answers", evidence.answers());
    // What waits for a decision comes first.
    for item in case.items.iter().filter(|it| it.is_open()).chain(case.items.iter().filter(|it| !it.is_open())) {
        let (mut blocks, refused) = (describe(call, item)?, refusal.filter(|it| it.item == item.sequence));
        if item.is_open() {
            let form = decision::form(&case, item);
            let form = if let Some(refusal) = refused { form.refilled(call, Some(&refusal.error)) } else { form };
            blocks.extend([Block::Heading("Your decision".into()), Block::Form(form)]);
        } else if refused.is_some() && !call.field("text").is_empty() {
            blocks.push(Block::Notice(Tone::Warning, format!("Your note was not sent: {}", call.field("text"))));
        }
        page = page.section(format!("Item {}: {}", item.sequence, review::codes(item)), blocks);
    }
    let event = |it: &payerd_coverage::Event| {
        vec![moment(it.at).into(), (if it.by.is_empty() { "The provider" } else { &it.by }).into(), (&it.text).into()]
    };
    let history =
        Block::table(&["When", "Who", "What"], case.events.iter().rev().map(event), "It was issued at order time.");
    Ok(page.section("History", [history]).refusing(refusal.map(|it| it.kind)).into())
}

fn summary(call: &Call<'_>, case: &Case) -> Result<Block, Fault> {
    let link = people::links(call, case.member.as_deref().into_iter())?.into_values().next();
    let patient = case.member.as_ref().and_then(|it| people::patient(call, it).ok());
    let born = patient.as_ref().and_then(|it| it.root().str("birthDate")).map(|it| format!("Born {}", written_day(it)));
    let is_urgent = case.items.iter().any(|it| it.clocks.last().is_some_and(|it| it.is_expedited));
    Ok(Block::facts([
        ("Member", link.unwrap_or_else(|| "Not confirmed as a member".into()).noted(born.unwrap_or_default())),
        ("Received", moment(case.received).into()),
        ("Priority", (if is_urgent { "Expedited" } else { "Standard" }).into()),
        ("Time left", review::time_left(case, call.sources.context.now)),
    ]))
}

fn describe(call: &Call<'_>, item: &Item) -> Result<Vec<Block>, Fault> {
    let service = &item.service;
    let days =
        Vec::from_iter([service.date].into_iter().chain(service.last_day.filter(|it| *it > service.date)).map(day));
    let mut blocks = vec![Block::facts([
        ("Status", review::status(&item.status).noted(review::told(item))),
        ("Asked for", format!("Quantity {}, {}", service.units, days.join(" to ")).into()),
        ("Provider", people::provider(call, service.provider.first())?),
        ("Diagnoses", Vec::from_iter(service.diagnoses.iter().map(|it| it.spelled())).join(", ").into()),
        ("Coverage", item.reasons.join(" ").into()),
    ])];
    let referrals = item.review.referrals.iter().filter(|_| item.is_open());
    blocks.extend(referrals.map(|it| Block::Notice(Tone::Warning, it.clone())));
    let missing = item.review.missing_documents.iter().filter(|_| item.is_open());
    blocks.extend(missing.map(|it| Block::Notice(Tone::Warning, format!("A document is missing: {}.", it.label()))));
    blocks.push(criteria(&item.review.findings));
    Ok(blocks)
}

pub(crate) fn criteria(findings: &[Finding]) -> Block {
    let row = |finding: &Finding| {
        let standing = match finding.standing {
            Standing::Met => Cell::badge(Tone::Good, "Met"),
            Standing::Unmet => Cell::badge(Tone::Bad, "Not met"),
            Standing::Missing => Cell::badge(Tone::Warning, "Unknown"),
        };
        let group =
            finding.group.as_ref().map(|it| format!("; any one of the group {it} is enough")).unwrap_or_default();
        let evidence = Vec::from_iter(finding.evidence.iter().map(|it| crate::words::sentence(it))).join(". ");
        let evidence =
            if evidence.is_empty() { "Nothing in the request or the plan's record says.".to_owned() } else { evidence };
        vec![Cell::from(&finding.criterion).noted(format!("{}{group}", finding.policy)), standing, evidence.into()]
    };
    Block::table(&["Criterion", "Standing", "Evidence"], findings.iter().map(row), "No policy has criteria for this.")
}
