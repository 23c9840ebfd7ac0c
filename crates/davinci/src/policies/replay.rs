//! Which recent requests a sheet of policies would have decided differently.

use jiff::civil::Date;
use payerd_coverage::{Authorization, Catalog, Covered, Item, Member, Record, Service, Term, Verdict};
use payerd_fhir::Fault;
use payerd_store::View;
use serde::{Deserialize, Serialize};

use super::{Import, Overlay};
use crate::benefits::{members, setup};
use crate::cases::{File, decode};
use crate::pas::Dossier;
use crate::payer::{Snapshot, member};
use crate::{Context, judgement};

/// How many of the latest requests are judged again.
const MOST_REQUESTS: u32 = 1_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replay {
    /// The requests are judged as if their service were on this day.
    pub day: Date,
    pub items: usize,
    pub differences: Vec<Difference>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Difference {
    pub request: String,
    pub codes: Vec<String>,
    /// The outcome in words, under the stored policies and under the sheet's.
    pub before: String,
    pub after: String,
}

/// Judges each item under the stored policies and under the sheet's, on the day when all of the sheet is in force. So
/// a difference is the sheet's doing. Authorizations from order time have no evidence on file, and are left out.
pub fn replay(
    import: &Import,
    context: Context<'_>,
    progress: &dyn Fn(usize, usize) -> Result<(), Fault>,
) -> Result<Replay, Fault> {
    let starts = import.writes.iter().filter_map(|it| Term::read(it.root().get("effectivePeriod")).ok()?.first);
    let mut replay = Replay { day: starts.fold(context.today(), Date::max), items: 0, differences: Vec::new() };
    let (after, requests) = context.store.view(|view| {
        let (pricing, requests) = (setup::pricing(view, &Default::default())?, view.latest_prior_auths(MOST_REQUESTS)?);
        let overlay = Overlay { stored: &Snapshot::new(view), policies: &import.writes };
        Ok((Catalog::load_priced(&overlay, &pricing)?, requests))
    })?;
    let before = context.payer.catalog(context.store)?;
    for (at, text) in requests.iter().enumerate() {
        progress(at, requests.len())?;
        let File { case, .. } = decode(text)?;
        let messages = context.store.view(|view| view.messages(&case.id))?;
        let dossier = Dossier::of(messages.iter().map(|it| &it.1))?;
        let Some((id, patient)) = case.member.as_ref().zip(dossier.patient()) else { continue };
        let mut record = Record::new(patient);
        dossier.add_to(&mut record, context);
        context.store.view(|view| {
            let Some(mut member) = member(view, id)? else { return Ok(()) };
            members::complete(view, &before, &mut member)?;
            for item in &case.items {
                let service = moved(item, replay.day);
                let [old, new] =
                    [&*before, &after].map(|it| outcome(view, it, (&member, &case.card), &service, &record));
                let (before, after) = (old?.to_owned(), new?.to_owned());
                let codes = service.alternatives.iter().flatten().map(|it| it.spelled()).collect();
                replay.differences.extend((before != after).then(|| Difference {
                    request: case.id.clone(),
                    codes,
                    before,
                    after,
                }));
                replay.items += 1;
            }
            Ok(())
        })?;
    }
    Ok(replay)
}

fn moved(item: &Item, day: Date) -> Service {
    let last_day = item.service.last_day.map(|last| day.saturating_add(last - item.service.date));
    Service { date: day, today: day, last_day, ..item.service.clone() }
}

fn outcome(
    view: &mut View<'_>,
    catalog: &Catalog,
    (member, card): (&Member, &payerd_coverage::Card),
    service: &Service,
    record: &Record<'_>,
) -> Result<&'static str, Fault> {
    let answer = catalog.determine(&member.membership(card), service);
    Ok(match judgement::review(view, &answer, service, record, &[])?.verdict() {
        _ if answer.covered == Covered::No => "Not covered",
        _ if answer.authorization == Some(Authorization::NotNeeded) => "No authorization needed",
        Verdict::Approve => "Approved",
        Verdict::AskForMore => "Pended for evidence",
        Verdict::Refer => "Sent to a reviewer",
    })
}
