//! Taking in signals, and sending the notices that they lead to.

use std::sync::Arc;

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_coverage::guidance::{Notice, NoticeKind, Signal, SignalKind};
use payerd_coverage::sales::Purchase;
use payerd_coverage::{Catalog, Determination, Member, ReasonCode, Service};
use payerd_fhir::{Fault, FaultKind, Json, object};
use payerd_store::Transaction;
use serde::{Deserialize, Serialize};
use url::Url;

use super::records::{Kept, shown};
use super::{check_name, members, purchases};
use crate::cases::{decode, encode};
use crate::outbox::{Attempt, Letter, Receipt};
use crate::{Context, stable_id};

pub(crate) const ERRAND: &str = "notice";
/// After this many hours a notice that the webhook has not taken is given up.
const PATIENCE: i64 = 72;

/// A signal that waits to be stored with the answer that caused it.
#[derive(Clone)]
pub struct Pending {
    catalog: Arc<Catalog>,
    member: String,
    signal: Signal,
    today: Date,
}

/// A notice as it is kept and sent.
#[derive(Serialize, Deserialize)]
pub(super) struct Sent {
    id: String,
    member: String,
    made: Timestamp,
    signal: String,
    #[serde(flatten)]
    notice: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
struct Delivery {
    webhook: String,
    body: String,
}

impl Kept for Signal {
    const KIND: &str = "signal";
}

impl Kept for Sent {
    const KIND: &str = "notice";
}

/// Takes a signal from one of the plan's own systems.
pub fn receive(member: &str, mut signal: Signal, context: Context<'_>) -> Result<Json, Fault> {
    check_name("id", &signal.id)?;
    if [signal.codes.len(), signal.families.len(), signal.uncovered.len(), signal.measures.len()]
        .iter()
        .any(|it| *it > 100)
    {
        return Err(Fault::new(FaultKind::TooLarge, "a signal may have at most 100 codes, families and measures"));
    }
    let catalog = context.payer.catalog(context.store)?;
    let graph = catalog.graph(context.today()).0;
    let is_known = |it: &&String| {
        graph.conditions.contains_key(*it) || graph.treatments.values().any(|known| known.family == **it)
    };
    if let Some(unknown) = signal.families.iter().chain(&signal.uncovered).find(|it| !is_known(it)) {
        return Err(Fault::unprocessable(format!("\"{unknown:.64}\" is neither a family nor a condition")));
    }
    if signal.families.is_empty() && signal.kind != SignalKind::Problem {
        signal.families = catalog.families_of(&signal.codes);
    }
    signal.id = format!("feed:{}", signal.id);
    let pending = Pending { catalog, member: member.to_owned(), signal, today: context.today() };
    let notices = context.store.write_together(|transaction| pending.store(transaction))?;
    Ok(object! { "isNew": notices.is_some(), "notices": shown(&notices.unwrap_or_default())? })
}

impl Pending {
    pub(super) fn new(catalog: Arc<Catalog>, member: &str, signal: Signal, today: Date) -> Self {
        Self { catalog, member: member.to_owned(), signal, today }
    }

    /// For a provider's question, unless it could change nothing. The same question on one day is one signal.
    pub(crate) fn of_check(
        kind: SignalKind,
        service: &Service,
        answer: &Determination,
        catalog: &Arc<Catalog>,
        context: Context<'_>,
    ) -> Option<Self> {
        let member = &answer.member.as_ref()?.id;
        let mut signal = Signal::new(String::new(), kind, context.today());
        signal.codes = service.alternatives.iter().flatten().chain(&service.diagnoses).cloned().collect();
        signal.families = Vec::from_iter(answer.family.clone());
        signal.uncovered =
            Vec::from_iter(answer.family.clone().filter(|_| answer.has_reason(ReasonCode::AddInRequired)));
        signal.provider = service.provider.first().cloned();
        if !catalog.heeds(&signal) {
            return None;
        }
        signal.id = format!("check:{}", stable_id(&[context.sender, &encode(&signal).ok()?]));
        Some(Self::new(Arc::clone(catalog), member, signal, context.today()))
    }

    /// Gives the notices, or None if the signal has been seen before.
    pub fn store(&self, transaction: &mut Transaction<'_>) -> Result<Option<Vec<Notice>>, Fault> {
        if Signal::find(transaction, &self.member, &self.signal.id)?.is_some() {
            return Ok(None);
        }
        self.signal.keep(transaction, &self.member, &self.signal.id)?;
        if self.signal.kind == SignalKind::Search {
            super::setup::count_uses(transaction, &self.catalog, &self.signal.families, self.today)?;
        }
        if self.catalog.heeds(&self.signal) {
            let member = members::load(transaction, &self.catalog, &self.member)?;
            hear(transaction, &self.catalog, member, &self.signal, self.today).map(Some)
        } else {
            Ok(Some(Vec::new()))
        }
    }
}

/// The member must be as [`members::load`] would now give it.
pub(super) fn hear(
    transaction: &mut Transaction<'_>,
    catalog: &Catalog,
    mut member: Member,
    signal: &Signal,
    today: Date,
) -> Result<Vec<Notice>, Fault> {
    let mut notices = catalog.listen(&mut member, signal, today);
    members::save(transaction, &member)?;
    for notice in &mut notices {
        if let Some(offered) = notice.recommendation.as_ref().filter(|_| notice.kind == NoticeKind::Enrolled) {
            let id = stable_id(&["automatic", member.id(), &signal.id, &offered.add_in]);
            let purchase = Purchase {
                id: &id,
                add_in: &offered.add_in,
                provider: None,
                practitioner: None,
                quoted: None,
                enrolled_at: None,
                day: today,
            };
            // One that cannot be sold without the member's choices is only offered.
            match catalog.sell(&members::load(transaction, catalog, member.id())?, &purchase) {
                Ok(coverage) => purchases::complete(transaction, catalog, member.id(), &coverage, today)?,
                Err(_) => notice.kind = NoticeKind::Offer,
            }
        }
        send(transaction, member.id(), &signal.id, notice)?;
    }
    Ok(notices)
}

fn send(transaction: &mut Transaction<'_>, member: &str, signal: &str, notice: &Notice) -> Result<(), Fault> {
    let id = uuid::Uuid::now_v7().to_string();
    let sent = Sent {
        id,
        member: member.to_owned(),
        made: Timestamp::now(),
        signal: signal.to_owned(),
        notice: decode(&encode(notice)?)?,
    };
    sent.keep(transaction, member, &sent.id)?;
    let Some(webhook) = notice.webhook.clone() else { return Ok(()) };
    transaction.add_errand(&format!("notices:{member}"), ERRAND, &encode(&Delivery { webhook, body: encode(&sent)? })?)
}

pub(crate) fn deliver(attempt: Attempt<'_>) -> Result<(), Fault> {
    let Delivery { webhook, body } = decode(&attempt.errand.content)?;
    let url = Url::parse(&webhook).map_err(|it| Fault::new(FaultKind::Forbidden, it.to_string()));
    let sent = url.and_then(|url| {
        attempt.courier.send("", Letter { url, headers: Vec::new(), body: Some(body), is_plain_json: true })
    });
    if let Err(fault) = sent.and_then(Receipt::if_successful) {
        tracing::warn!(errand = attempt.errand.number, attempts = attempt.errand.attempts + 1, kind = ?fault.kind, "the webhook did not take a notice");
        if fault.kind != FaultKind::Forbidden && !attempt.is_older_than(PATIENCE) {
            return attempt.try_later();
        }
    }
    attempt.store.write_together(|it| it.finish_errand(attempt.errand).map(drop))
}
