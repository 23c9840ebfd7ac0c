//! `Claim/$submit`: a new request, an update or a cancellation.

use payerd_coverage::guidance::SignalKind;
use payerd_coverage::{Asked, ReasonCode, Record, Service, Status, match_member};
use payerd_fhir::{Fault, FaultKind, Node, Resource};
use payerd_store::{Message, Transaction, View};

use super::dossier::{Dossier, SUBMISSION};
use super::echo::{self, Echo};
use super::item::{Line, is_cancelled};
use super::request::Request;
use super::response::Response;
use super::x12::{Cause, Rejection};
use crate::benefits::signals::Pending;
use crate::cases::{File, Key};
use crate::contents::{is, name_of};
use crate::hashes::digest;
use crate::{Context, Judgement, cdex, judgement, order};

/// The subject of the Bundles that became no request.
const REJECTED: &str = "rejected";

/// The answer is on disk with the Bundle when this returns (spec-26).
pub fn submit(body: &Resource, context: Context<'_>) -> Result<String, Fault> {
    let request = Request::read(body)?;
    let content = request.bundle.to_string();
    let digest = digest(&content, context);
    if let Some(answer) = context.store.view(|view| replay(view, &digest, context))? {
        return Ok(answer);
    }
    let warnings = request.check("profile-pas-request-bundle", context)?;
    let echo = Echo::of(&request, context);
    let answer = |file: Option<&File>, rejection: Option<&Rejection>| {
        let response = Response::new(&echo, context.version, context.now);
        Response { file, rejection, warnings: &warnings, ..response }.bundle().to_string()
    };
    let message = |kind: &str, answer: &String| Message {
        kind: kind.to_owned(),
        received: context.now,
        content: content.clone(),
        answer: Some(answer.clone()),
    };
    match Plan::make(&request, &echo, context) {
        Ok(plan) => context.store.write_together(|transaction| {
            if let Some(answer) = replay(transaction, &digest, context)? {
                return Ok(answer);
            }
            let file = plan.apply(transaction, &request, echo.clone(), context)?;
            let answer = answer(Some(&file), None);
            transaction.add_message(&file.case.id, Some(&digest), &message(SUBMISSION, &answer))?;
            Ok(answer)
        }),
        Err(Stop::Fault(fault)) => Err(fault),
        Err(Stop::Rejected(rejection, file)) => {
            let answer = answer(file.as_deref(), Some(&rejection));
            // It has no digest, so that the same Bundle is judged afresh once the cause is put right.
            let subject = file.as_ref().map_or(REJECTED, |it| &it.case.id);
            context.store.write_together(|it| it.add_message(subject, None, &message(REJECTED, &answer)))?;
            Ok(answer)
        }
    }
}

/// What each item would be told, and why. Nothing is stored.
pub fn explain(body: &Resource, context: Context<'_>) -> Result<Vec<Judgement>, Fault> {
    let request = Request::read(body)?;
    request.check("profile-pas-request-bundle", context)?;
    let judgement =
        |it: Asked| Judgement { label: format!("Item {}", it.sequence), answer: it.answer, review: it.review };
    match Plan::make(&request, &Echo::of(&request, context), context) {
        Ok(plan) => Ok(plan.asked.into_iter().map(|it| judgement(it.0)).collect()),
        Err(Stop::Fault(fault)) => Err(fault),
        Err(Stop::Rejected(rejection, _)) => Err(Fault::unprocessable(rejection.text).at(&rejection.path)),
    }
}

enum Stop {
    Fault(Fault),
    /// With the request that stands as it was, if there is one.
    Rejected(Rejection, Option<Box<File>>),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection, None)
    }
}

/// What a Bundle does, worked out before the write begins.
struct Plan {
    file: File,
    /// Each with the name of its order.
    asked: Vec<(Asked, Option<String>)>,
    cancelled: Vec<u32>,
    /// The numbers of the attachments that came before the request.
    held: Vec<i64>,
    signals: Vec<Pending>,
}

impl Plan {
    fn make(request: &Request<'_>, echo: &Echo, context: Context<'_>) -> Result<Self, Stop> {
        request.check_complete()?;
        let missing = || Fault::invalid("the Claim must refer to its Coverage").at("Claim.insurance");
        let coverage = request.coverage.ok_or_else(missing)?;
        let (card, lines) = (request.card(), Line::all(request)?);
        let candidates = context.store.view(|it| context.payer.candidates(it, request.patient, coverage))?;
        let membership = match_member(&request.person(), &card, &candidates);
        if membership.is_nobody() || candidates.is_empty() {
            return Err(request.stranger().into());
        }
        let member = membership.member();
        member.into_iter().for_each(context.on_member);
        let file = match request.prior() {
            Some(related) => earlier(request, related, member, context)?,
            None if lines.is_empty() => {
                return Err(Fault::unprocessable("the Claim has no item").at("Claim.item").into());
            }
            None if is_cancelled(request.claim) || lines.iter().any(|it| is_cancelled(it.node)) => {
                let text = "A cancellation must name the earlier Claim in related.";
                return Err(Rejection::new(Cause::Input, "Claim.related", text).into());
            }
            None => File::new(member.map(str::to_owned), card.clone(), context),
        };
        let (held, messages) = context.store.view(|view| {
            let own = if file.echo.is_some() { view.messages(&file.case.id)? } else { Vec::new() };
            Ok((cdex::held(view, context.sender, echo.tracking_numbers(), request)?, own))
        })?;
        let dossier = Dossier::of(messages.iter().chain(&held).map(|it| &it.1))?;
        let mut record = Record::new(request.patient);
        request.add_evidence(&mut record, context);
        dossier.add_to(&mut record, context);

        let catalog = context.payer.catalog(context.store)?;
        let mut plan = Self {
            file,
            asked: Vec::new(),
            cancelled: Vec::new(),
            held: held.iter().map(|it| it.0).collect(),
            signals: Vec::new(),
        };
        plan.file.case.member = member.map(str::to_owned).or(plan.file.case.member.take());
        if is_cancelled(request.claim) {
            plan.cancelled.extend(plan.file.case.items.iter().map(|it| it.sequence));
            return Ok(plan);
        }
        for line in lines {
            let Some(service) = plan.sort(line, context)? else { continue };
            let answer = line.doubt().unwrap_or_else(|| catalog.determine(&membership, &service));
            if let Some(reason) = answer.reasons.iter().find(|it| it.code == ReasonCode::CoverageNotFound) {
                return Err(Rejection::new(Cause::MemberId, "Claim.insurance.coverage", &reason.text).into());
            }
            plan.signals.extend(Pending::of_check(SignalKind::Authorization, &service, &answer, &catalog, context));
            let asked = Asked {
                sequence: line.sequence,
                is_drug: service.alternatives.iter().flatten().any(order::is_drug),
                is_expedited: request.is_expedited(line.node),
                review: context.store.view(|it| judgement::review(it, &answer, &service, &record, &[]))?,
                service,
                answer,
            };
            plan.asked.push((asked, line.order.and_then(name_of)));
        }
        Ok(plan)
    }

    /// The service to judge, if the item is new, changed or still open. Whether it is marked as changed is not relied on.
    fn sort(&mut self, line: Line<'_, '_>, context: Context<'_>) -> Result<Option<Service>, Stop> {
        let earlier = self.file.case.item(line.sequence);
        if is_cancelled(line.node) {
            earlier.ok_or_else(|| line.reject(Cause::Input, "It was never asked for, and cannot be cancelled."))?;
            self.cancelled.push(line.sequence);
            return Ok(None);
        }
        let Some(item) = earlier else { return Ok(Some(line.service(context.today())?)) };
        let as_then = line.service(item.service.today)?;
        // A doubt that the reviewer had before them does not reopen what they approved.
        let is_new_doubt = line.doubt().is_some_and(|it| it.reasons.iter().any(|it| !item.reasons.contains(&it.text)));
        let is_same = as_then.is_same_as(&item.service) && !(is_new_doubt && item.grant().is_some());
        let refused = |text: &str| Stop::Rejected(line.reject(Cause::Closed, text), Some(Box::new(self.file.clone())));
        match &item.status {
            Status::Denied { .. } if !is_same => Err(refused("It was denied, and cannot be changed.")),
            Status::Cancelled => Err(refused("It was cancelled, and the cancellation stands.")),
            _ if is_same && !item.is_open() => Ok(None),
            _ if is_same => Ok(Some(Service { today: context.today(), ..as_then })),
            _ => Ok(Some(line.service(context.today())?)),
        }
    }

    fn apply(
        self,
        transaction: &mut Transaction<'_>,
        request: &Request<'_>,
        echo: Echo,
        context: Context<'_>,
    ) -> Result<File, Fault> {
        let Self { mut file, asked, cancelled, held, signals } = self;
        for item in file.case.items.iter_mut().filter(|it| cancelled.contains(&it.sequence)) {
            if !matches!(item.status, Status::Denied { .. }) {
                item.status = Status::Cancelled;
            }
        }
        for (asked, order) in asked {
            let (sequence, is_new) = (asked.sequence, file.case.item(asked.sequence).is_none());
            file.orders.extend(order.map(|it| (sequence, it)));
            file.ask(transaction, asked, context)?;
            if is_new {
                inherit(transaction, &mut file, sequence, context)?;
            }
        }
        request.all_npis().iter().for_each(|it| file.case.add_provider(it));
        let event = if file.echo.is_some() { "An update was received." } else { "The request was received." };
        file.case.note(context.now, context.sender, event);
        file.echo = Some(match file.echo.take() {
            Some(earlier) => echo.after(earlier),
            None => echo,
        });
        file.save(transaction)?;
        held.into_iter().try_for_each(|it| transaction.move_message(it, &file.case.id))?;
        signals.iter().try_for_each(|it| it.store(transaction).map(drop))?;
        Ok(file)
    }
}

/// The request that an update is for: the sender's own, for the same person.
fn earlier(request: &Request<'_>, related: Node<'_>, member: Option<&str>, context: Context<'_>) -> Result<File, Stop> {
    let is_other = |it: &Node<'_>| is(*it, "Claim") && it.address() != request.claim.address();
    let named = request.contents.follow(related.get("claim"), request.claim).filter(is_other);
    let prior = named.or_else(|| request.contents.entries.iter().map(|it| it.1).find(is_other));
    let mut numbers = Vec::from_iter(prior.into_iter().chain(related.get("claim")).flat_map(echo::numbers));
    numbers.extend(related.at("reference.value").map(|it| it.text().to_owned()));
    if numbers.is_empty() {
        return Err(Fault::invalid("the earlier Claim must be in the Bundle, with its identifier")
            .at("Claim.related")
            .into());
    }
    let is_theirs = |file: &File| file.echo.is_some() && is_about(file, request, member);
    let found = context.store.view(|view| {
        numbers.iter().find_map(|it| File::tracked(view, context.sender, it, is_theirs).transpose()).transpose()
    })?;
    let unknown = || {
        Rejection::new(
            Cause::NoRequest,
            "Claim.related",
            "No earlier request of yours for this member has that identifier.",
        )
    };
    let file = found.ok_or_else(unknown)?;
    let is_closed = |status: &Status| matches!(status, Status::Cancelled | Status::Denied { .. });
    if file.case.items.iter().all(|it| is_closed(&it.status)) {
        let was_denied = file.case.items.iter().any(|it| it.status != Status::Cancelled);
        let text =
            format!("The request was {}, and cannot be updated.", if was_denied { "denied" } else { "cancelled" });
        return Err(Stop::Rejected(Rejection::new(Cause::Closed, "Claim.related", text), Some(Box::new(file))));
    }
    let claims = file.echo.iter().flat_map(|it| &it.claims);
    let is_named = Vec::from_iter(claims.map(|it| it.iter().any(|it| numbers.contains(it))));
    if is_named.contains(&true) && is_named.last() != Some(&true) {
        let message = "the earlier Claim has been updated since; an update must name the latest";
        return Err(Fault::new(FaultKind::Conflict, message).at("Claim.related").into());
    }
    Ok(file)
}

/// Whether a stored request is about the patient of a Bundle. Where either is unconfirmed, a card and a name must do.
pub(super) fn is_about(file: &File, request: &Request<'_>, member: Option<&str>) -> bool {
    if let Some((ours, theirs)) = file.case.member.as_deref().zip(member) {
        return ours == theirs;
    }
    let (card, person) = (request.card(), request.person());
    let shares_number = file.case.card.ids().any(|id| card.ids().chain(person.member_ids()).any(|it| it == id));
    shares_number && file.echo.as_ref().and_then(Echo::person).is_some_and(|it| it.may_be(&person))
}

/// What was authorized at order time keeps its number, and is not authorized a second time.
fn inherit(
    transaction: &mut Transaction<'_>,
    file: &mut File,
    sequence: u32,
    context: Context<'_>,
) -> Result<(), Fault> {
    let (id, Some(member)) = (file.case.id.clone(), file.case.member.clone()) else { return Ok(()) };
    let Some(item) = file.case.item_mut(sequence).filter(|it| it.is_open() || it.grant().is_some()) else {
        return Ok(());
    };
    for mut issued in File::with(transaction, &Key::Issued(&member))? {
        let is_same_order = file.orders.get(&sequence).is_none_or(|it| Some(it) == issued.orders.get(&1));
        let is_senders = issued.case.sender == context.sender;
        let Some(from) = issued.case.item_mut(1).filter(|it| it.covers(&item.service)) else { continue };
        if is_same_order && (is_senders || !from.service.provider.is_empty()) {
            item.inherit(from, &id);
            file.orders.extend(issued.orders.get(&1).map(|it| (sequence, it.clone())));
            return issued.save(transaction);
        }
    }
    Ok(())
}

fn replay(view: &mut View<'_>, digest: &str, context: Context<'_>) -> Result<Option<String>, Fault> {
    let Some((id, answer)) = view.answered(digest)? else { return Ok(None) };
    File::read(view, &id)?.and_then(|it| it.case.member).as_deref().into_iter().for_each(context.on_member);
    Ok(Some(answer))
}
