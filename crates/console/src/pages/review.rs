//! The queue of requests that wait for a decision.

use jiff::{SignedDuration, Timestamp};
use payerd_coverage::{Case, Item, Status};
use payerd_fhir::Fault;

use super::people;
use crate::view::{Block, Cell, Page, Tone};
use crate::words::{moment, number, path, span};
use crate::{Answer, Call};

const A_PAGE: u32 = 50;
const SOON: SignedDuration = SignedDuration::from_hours(24);

pub(crate) fn queue(call: &Call<'_>) -> Result<Answer, Fault> {
    let ((figures, total), page) = (figures(call)?, call.page_number());
    let table = table(call, &call.desk().waiting(page * A_PAGE, A_PAGE)?)?;
    let blocks = [table].into_iter().chain(Block::pages("review?", page, total, A_PAGE as usize));
    Ok(Page::new("Review queue").plain([figures]).section("Least time left first", blocks).into())
}

/// With the number of requests that wait.
pub(crate) fn figures(call: &Call<'_>) -> Result<(Block, usize), Fault> {
    let context = call.sources.context;
    let times = [Timestamp::MAX, context.now + SOON, context.now];
    let [all, soon, late] = context.store.view(|view| {
        Ok([view.prior_auths_due(times[0])?, view.prior_auths_due(times[1])?, view.prior_auths_due(times[2])?])
    })?;
    let figures = [("Requests waiting", all), ("Due within 24 hours", soon - late), ("Overdue", late)];
    Ok((Block::figures(figures.map(|(label, count)| (label, number(count).into()))), all.unsigned_abs() as usize))
}

pub(crate) fn table(call: &Call<'_>, cases: &[Case]) -> Result<Block, Fault> {
    let members = people::links(call, cases.iter().filter_map(|it| it.member.as_deref()))?;
    let row = |case: &Case| {
        let open = || case.items.iter().filter(|it| it.is_open());
        let turn = open().find(|it| it.status == Status::InReview).or(open().next());
        let is_urgent = open().any(|it| it.clocks.last().is_some_and(|it| it.is_expedited));
        vec![
            time_left(case, call.sources.context.now),
            Cell::link(&case.id, path(&["review", &case.id])).noted(if is_urgent { "Expedited" } else { "" }),
            case.member
                .as_ref()
                .and_then(|it| members.get(it).cloned())
                .unwrap_or_else(|| "Not confirmed as a member".into()),
            Cell::from(Vec::from_iter(open().map(codes)).join(", ")).noted(turn.map(policies).unwrap_or_default()),
            turn.map(|it| status(&it.status)).unwrap_or_default(),
        ]
    };
    let empty =
        "No request waits for a decision. Those that a provider submits and software cannot approve will appear here.";
    Ok(Block::table(&["Time left", "Request", "Member", "Service", "Status"], cases.iter().map(row), empty))
}

/// Empty once nothing is open.
pub(crate) fn time_left(case: &Case, now: Timestamp) -> Cell {
    let left = |due: Timestamp| match due.duration_since(now) {
        left if left.is_negative() => Cell::badge(Tone::Bad, format!("{} overdue", span(left))),
        left => Cell::badge(if left < SOON { Tone::Warning } else { Tone::Plain }, span(left)),
    };
    case.due().map(|due| left(due).noted(moment(due))).unwrap_or_default()
}

pub(crate) fn codes(item: &Item) -> String {
    let codes = Vec::from_iter(item.service.alternatives.iter().flatten().map(|it| it.spelled()));
    if codes.is_empty() { "No code".to_owned() } else { codes.join(" / ") }
}

/// The titles of the policies whose criteria it is held to.
pub(crate) fn policies(item: &Item) -> String {
    Vec::from_iter(std::collections::BTreeSet::from_iter(item.review.findings.iter().map(|it| it.policy.as_str())))
        .join(", ")
}

pub(crate) fn status(status: &Status) -> Cell {
    match status {
        Status::Approved(_) => Cell::badge(Tone::Good, "Approved"),
        Status::Modified { .. } => Cell::badge(Tone::Good, "Approved with changes"),
        Status::Denied { .. } => Cell::badge(Tone::Bad, "Denied"),
        Status::Waiting { .. } => Cell::badge(Tone::Plain, "Waiting for the provider"),
        Status::InReview => Cell::badge(Tone::Warning, "Needs a reviewer"),
        Status::NotNeeded { .. } => Cell::badge(Tone::Plain, "No authorization needed"),
        Status::Moved { .. } => Cell::badge(Tone::Plain, "Passed to another request"),
        _ => Cell::badge(Tone::Plain, "Cancelled"),
    }
}

/// What the provider has been told of an item.
pub(crate) fn told(item: &Item) -> String {
    let grant = item.grant().map(|it| {
        let (first, last) = (crate::words::day(it.first), crate::words::day(it.last));
        format!("Authorization {}: {} of {} units used, from {first} to {last}.", it.number, item.used, it.units)
    });
    let text = match &item.status {
        Status::Modified { text, .. }
        | Status::Denied { text, .. }
        | Status::Waiting { text, .. }
        | Status::NotNeeded { text } => Some(text.clone()),
        _ => None,
    };
    Vec::from_iter(grant.into_iter().chain(text)).join("\n")
}
