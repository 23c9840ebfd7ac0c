//! `$submit-attachment`.

use payerd_coverage::{Item, MemberId, Record};
use payerd_fhir::{
    Date, Fault, Issue, IssueType, Json, Node, Parameters, Precision, Resource, Severity, operation_outcome,
};
use payerd_store::{Message, View};

use crate::cases::{File, Key};
use crate::contents::is;
use crate::hashes::digest;
use crate::pas::{self, ATTACHMENT, Dossier};
use crate::slips::{Slips, refuse_misreadings};
use crate::{Context, judgement, payer, subscriptions};

/// One `Attachment` parameter.
pub(crate) struct Attachment<'a> {
    pub content: Option<Node<'a>>,
    pub code: Option<Node<'a>>,
    /// With none, it is for the whole request.
    lines: Vec<&'a str>,
}

pub(crate) fn attachments(parameters: Node<'_>) -> impl Iterator<Item = Attachment<'_>> {
    named(parameters, "parameter", "Attachment").map(|it| Attachment {
        content: named(it, "part", "Content").find_map(|it| it.get("resource")),
        code: named(it, "part", "Code").find_map(|it| it.get("valueCodeableConcept")),
        lines: named(it, "part", "LineItem").filter_map(|it| it.choice("value")).map(|it| it.1.text().trim()).collect(),
    })
}

/// Gives an OperationOutcome that says what became of it. It is on disk by then.
pub fn submit_attachment(body: &Resource, context: Context<'_>) -> Result<Json, Fault> {
    let parameters = Parameters::new(body.clone())?;
    let envelope = Envelope::read(&parameters, body.root())?;
    let mut slips = Slips::default();
    for content in attachments(body.root()).filter_map(|it| it.content) {
        refuse_misreadings(context.validator, [content])?;
        slips.check(content, None, context);
    }
    let warnings = slips.settle(context)?;
    let message =
        Message { kind: ATTACHMENT.to_owned(), received: context.now, content: body.to_string(), answer: None };
    let digest = digest(&message.content, context);
    // The request may change, or arrive, between the reading and the writing. A conflict is then not the sender's.
    for _ in 0..MAX_TRIES {
        let found = context.store.view(|view| envelope.request(view, context))?;
        let seen = found.as_ref().map(|it| (it.case.id.clone(), it.case.revision));
        let mut found = found.map(|it| envelope.attach(it, &message, context)).transpose()?;
        let answer = context.store.write_together(|transaction| {
            if let Some((_, answer)) = transaction.answered(&digest)? {
                return Ok(Some(Json::verbatim(answer)));
            }
            if envelope.request(transaction, context)?.map(|it| (it.case.id, it.case.revision)) != seen {
                return Ok(None);
            }
            let (subject, text) = match &mut found {
                Some(file) => {
                    file.save(transaction)?;
                    if envelope.is_final {
                        subscriptions::notify(transaction, file, context.now)?;
                    }
                    (file.case.id.clone(), format!("Attached to the request {}.", file.case.id))
                }
                None => (envelope.shelf(context), "Nothing matches yet, so the attachment is held.".to_owned()),
            };
            let told = Issue::new(Severity::Information, IssueType::Informational, text);
            let answer = operation_outcome(&[&[told], &warnings[..]].concat());
            let message = Message { answer: Some(answer.to_string()), ..message.clone() };
            transaction.add_message(&subject, Some(&digest), &message).map(|()| Some(answer))
        })?;
        if let Some(answer) = answer {
            return Ok(answer);
        }
    }
    Err(Fault::new(payerd_fhir::FaultKind::Unavailable, "the request keeps changing; send the attachment again"))
}

/// The attachments that came ahead of a request, under one of its numbers and for its member.
pub(crate) fn held<'n>(
    view: &mut View<'_>,
    sender: &str,
    numbers: impl Iterator<Item = &'n str>,
    request: &pas::Request<'_>,
) -> Result<Vec<(i64, Message)>, Fault> {
    let (card, person) = (request.card(), request.person());
    let mut found = Vec::new();
    for number in std::collections::BTreeSet::from_iter(numbers) {
        for (at, message) in view.messages(&format!("held:{}", Key::Cited(sender, number)))? {
            let member = member_id(Resource::parse(message.content.as_str())?.root());
            if card.ids().chain(person.member_ids()).any(|it| Some(it) == member.as_ref()) {
                found.push((at, message));
            }
        }
    }
    Ok(found)
}

const MAX_TRIES: usize = 5;

struct Envelope<'a> {
    /// The tracking id, and then any reference number.
    numbers: Vec<&'a str>,
    member: MemberId,
    is_for_claim: bool,
    is_final: bool,
    /// The items that it is for. With none, all.
    lines: Vec<u32>,
}

impl<'a> Envelope<'a> {
    fn read(parameters: &'a Parameters, root: Node<'a>) -> Result<Self, Fault> {
        let required = |name: &str| Fault::invalid(format!("the parameter {name} is required"));
        let tracking = identifier(root, "TrackingId").ok_or_else(|| required("TrackingId"))?;
        identifier(root, "ProviderId")
            .or(identifier(root, "OrganizationId"))
            .ok_or_else(|| required("ProviderId or OrganizationId"))?;
        let is_for_claim = match parameters.text("AttachTo")?.ok_or_else(|| required("AttachTo"))? {
            "claim" => true,
            "preauthorization" => false,
            other => {
                return Err(Fault::invalid(format!("AttachTo must be claim or preauthorization, not \"{other:.40}\"")));
            }
        };
        let day = parameters.text("ServiceDate")?.and_then(|it| Date::read(it.get(..10)?));
        if is_for_claim && day.is_none_or(|it| it.precision() != Precision::Day) {
            return Err(Fault::invalid("an attachment to a claim needs a ServiceDate that gives the day"));
        }
        let all = Vec::from_iter(attachments(root));
        all.first().ok_or_else(|| required("Attachment"))?;
        let mut lines = Vec::new();
        for (at, attachment) in all.iter().enumerate() {
            let refused = |message: &str| Fault::invalid(format!("Attachment {}: {message}", at + 1));
            let content = attachment.content.ok_or_else(|| refused("it has no Content resource"))?;
            if is(content, "DocumentReference") && !content.list("content").any(|it| it.at("attachment.data").is_some())
            {
                return Err(refused("the document must be sent in attachment.data; a URL is not fetched"));
            }
            for line in attachment.lines.iter().filter(|_| !is_for_claim) {
                lines.push(line.parse().map_err(|_| refused("a LineItem must be the sequence of an item"))?);
            }
        }
        Ok(Self {
            numbers: [tracking].into_iter().chain(identifier(root, "AdminRefNumber")).collect(),
            member: member_id(root).ok_or_else(|| required("MemberId"))?,
            is_for_claim,
            is_final: parameters.parsed("Final")?.unwrap_or(true),
            lines: if all.iter().any(|it| it.lines.is_empty()) { Vec::new() } else { lines },
        })
    }

    /// The sender's own request with one of the numbers, for this member.
    fn request(&self, view: &mut View<'_>, context: Context<'_>) -> Result<Option<File>, Fault> {
        let is_members = |file: &File| {
            let person = || file.echo.as_ref().and_then(pas::Echo::person);
            file.case.card.ids().any(|it| *it == self.member)
                || person().is_some_and(|it| it.member_ids().contains(&self.member))
        };
        let mut numbers = self.numbers.iter().filter(|_| !self.is_for_claim);
        numbers.find_map(|it| File::tracked(view, context.sender, it, is_members).transpose()).transpose()
    }

    /// The subject under which it is held.
    fn shelf(&self, context: Context<'_>) -> String {
        format!("{}:{}", if self.is_for_claim { "claim" } else { "held" }, Key::Cited(context.sender, self.numbers[0]))
    }

    fn attach(&self, mut file: File, message: &Message, context: Context<'_>) -> Result<File, Fault> {
        if let Some(stray) = self.lines.iter().find(|it| file.case.item(**it).is_none()) {
            return Err(Fault::unprocessable(format!("the request has no item {stray}")));
        }
        file.case.member.as_deref().into_iter().for_each(context.on_member);
        review_again(&mut file, message, context)?;
        if self.is_final {
            file.hand_to_reviewer(&self.lines);
        }
        file.case.note(context.now, context.sender, "An attachment was received.");
        Ok(file)
    }
}

/// Brings what the reviewer is shown of each open item up to date. It decides nothing.
fn review_again(file: &mut File, new: &Message, context: Context<'_>) -> Result<(), Fault> {
    let (case, store) = (&mut file.case, context.store);
    let Some(id) = case.member.as_ref().filter(|_| case.items.iter().any(Item::is_open)) else { return Ok(()) };
    let (member, messages) = store.view(|view| Ok((payer::member(view, id)?, view.messages(&case.id)?)))?;
    let dossier = Dossier::of(messages.iter().map(|it| &it.1).chain([new]))?;
    let Some((member, patient)) = member.zip(dossier.patient()) else { return Ok(()) };
    let mut record = Record::new(patient);
    dossier.add_to(&mut record, context);
    let catalog = context.payer.catalog(store)?;
    for item in case.items.iter_mut().filter(|it| it.is_open() && !it.policies.is_empty()) {
        let answer = catalog.determine(&member.membership(&case.card), &item.service);
        item.review.update(store.view(|it| judgement::review(it, &answer, &item.service, &record, &[]))?);
    }
    Ok(())
}

fn named<'a>(holder: Node<'a>, list: &str, name: &'static str) -> impl Iterator<Item = Node<'a>> + use<'a> {
    holder.list(list).filter(move |it| it.str("name") == Some(name))
}

/// Earlier versions of the guide gave some of these as strings.
fn identifier<'a>(parameters: Node<'a>, name: &'static str) -> Option<&'a str> {
    let (_, value) = named(parameters, "parameter", name).next()?.choice("value")?;
    value.str("value").or(value.as_str()).filter(|it| !it.trim().is_empty())
}

fn member_id(parameters: Node<'_>) -> Option<MemberId> {
    MemberId::new(identifier(parameters, "MemberId")?)
}
