//! The cards: what a policy wants a clinician to see, and corrections to the EHR's Coverage.

use payerd_coverage::guidance::Offer;
use payerd_coverage::{Card, Catalog, Form, Named, Rules};
use payerd_fhir::build::{coding, concept, reference};
use payerd_fhir::{Canonical, Json, Node, ResourceKey, object};

use payerd_pricing::Money;

use super::answer::Answer;
use super::envelope::Call;
use super::hook::Hook;
use super::information::CRD_CODES;
use super::options::Topic;
use crate::contents::{is, name_of};
use crate::deqm::Reminder;
use crate::{Context, Version, order};

const CARD_TYPES: &str = "http://terminology.hl7.org/CodeSystem/cdshooks-card-type";
const SDC_CODES: &str = "http://hl7.org/fhir/uv/sdc/CodeSystem/temp";
/// CDS Hooks wants fewer than 140 characters.
const MAX_SUMMARY: usize = 139;

pub(crate) struct Cards<'a> {
    call: &'a Call<'a>,
    context: Context<'a>,
    /// The insurer's name.
    label: &'a str,
    names_orders: bool,
    /// The EHR's Coverages that have been compared with ours.
    compared: Vec<usize>,
    cards: Vec<Json>,
}

impl<'a> Cards<'a> {
    pub fn new(call: &'a Call<'a>, catalog: &'a Catalog, context: Context<'a>, names_orders: bool) -> Self {
        let label = catalog.payers().iter().find_map(|it| it.root().str("name")).unwrap_or("Health plan");
        Self { call, context, label, names_orders, compared: Vec::new(), cards: Vec::new() }
    }

    pub fn add(&mut self, answer: &Answer<'_>) {
        for rules in &answer.judgement.answer.policies {
            self.advise(rules, answer.order.resource);
        }
        if let Some((cheaper, price)) = answer.cheaper.as_ref().zip(answer.judgement.answer.price()) {
            self.compare(cheaper, price.amount, answer.order.resource);
        }
        if let Some(((_, theirs), ours)) = answer.holder.zip(answer.own_coverage.as_ref())
            && !self.compared.contains(&theirs.address())
        {
            self.compared.push(theirs.address());
            self.correct(theirs, ours.root());
        }
        if let Some(member) = answer.judgement.answer.member.as_ref().filter(|_| self.call.hook == Hook::EncounterStart)
        {
            self.remind(member, answer.order.resource);
        }
    }

    pub fn finish(self) -> Vec<Json> {
        self.cards
    }

    /// Gaps that cannot be worked out must not cost the clinician the rest of the answer.
    fn remind(&mut self, member: &ResourceKey, encounter: Node<'_>) {
        let Some(measures) = self.context.measures.filter(|_| self.call.options.wants(Topic::REMINDERS)) else {
            return;
        };
        let reminders = measures.reminders(self.context.store, member, self.context.now).unwrap_or_else(|fault| {
            tracing::warn!(kind = ?fault.kind, "care gaps cannot be shown; $care-gaps on the same measures says why");
            Vec::new()
        });
        for Reminder { title, text } in reminders {
            self.push(Topic::REMINDERS, &format!("Care gap: {title}"), &text, encounter, object! {});
        }
    }

    fn compare(&mut self, cheaper: &Offer, here: Money, order: Node<'_>) {
        let (there, npi) = (cheaper.price.unwrap_or_default(), cheaper.npi.as_str());
        let (name, miles) = (cheaper.name.as_deref().unwrap_or("another provider"), cheaper.miles.unwrap_or_default());
        let summary = format!("The member would pay {} less at {name}", here.less(there));
        let text = format!(
            "At {name} (NPI {npi}, {miles} miles away) the member pays {there}, and here {here}. This compares prices, not quality."
        );
        self.push(Topic::COST, &summary, &text, order, object! {});
    }

    fn advise(&mut self, rules: &Rules, order: Node<'_>) {
        let (advice, title) = (&rules.advice, &rules.title);
        let links = |label: &str, url: &str, kind: &str| {
            object! { "links": [object! { "label": label, "url": url, "type": kind }] }
        };
        if let Some(url) = &advice.link {
            let more = links("Read the policy", url, "absolute");
            self.push(Topic::GUIDELINE, &format!("A policy applies: {title}"), "", order, more);
        }
        if let Some(text) = &advice.instructions {
            self.push(Topic::INSTRUCTIONS, &format!("Instructions: {title}"), text, order, object! {});
        }
        if let Some(url) = &advice.app {
            let more = links("Open the app", url, "smart");
            self.push(Topic::GUIDELINE, &format!("The plan has an app for this: {title}"), "", order, more);
        }
        if let Some(name) = name_of(order).filter(|_| !advice.alternatives.is_empty() && order.get("intent").is_some())
        {
            let delete = object! { "type": "delete", "description": "Remove the order", "resourceId": name };
            let each = advice.alternatives.iter().map(|it| {
                suggestion(&format!("Order {} instead", it.label()), [delete.clone(), self.new_order(it, order)])
            });
            let more = suggestions("at-most-one", each);
            self.push(Topic::ALTERNATIVES, &format!("There are alternatives: {title}"), "", order, more);
        }
        if !advice.companions.is_empty() {
            let each = advice.companions.iter();
            let each = each.map(|it| suggestion(&format!("Also order {}", it.label()), [self.new_order(it, order)]));
            let more = suggestions("any", each);
            self.push(Topic::REMINDERS, &format!("Other orders usually go with this: {title}"), "", order, more);
        }
        if let Some(form) = advice.claim_form.as_ref().filter(|_| self.call.hook.is_primary()) {
            let more = suggestions("any", [self.form_task(form, order)]);
            self.push(Topic::CLAIM_FORM, &format!("The claim will need a form: {title}"), "", order, more);
        }
    }

    /// Only the code is ours to suggest: a dose or a quantity does not carry over to another service.
    fn new_order(&self, code: &Named, beside: Node<'_>) -> Json {
        let (of, member) = match () {
            () if order::is_drug(&code.to_code()) => ("MedicationRequest", "medicationCodeableConcept"),
            () if is(beside, "DeviceRequest") && code.system.contains("HCPCS") => {
                ("DeviceRequest", "codeCodeableConcept")
            }
            () => ("ServiceRequest", "code"),
        };
        let order = object! {
            "resourceType": of,
            "status": "draft",
            "intent": "order",
            "subject": self.patient(),
            "authoredOn": self.context.today(),
            "requester": self.user(),
        };
        let order = order.with(member, object! { "coding": [code.to_coding()] });
        object! { "type": "create", "description": format!("Order {}", code.label()), "resource": order }
    }

    fn form_task(&self, form: &Form, order: Node<'_>) -> Json {
        let root = form.questionnaire.root();
        let canonical = Canonical::of(root);
        let mut unless = url::form_urlencoded::Serializer::new(String::new());
        unless.extend_pairs(["url", "version"].into_iter().filter_map(|name| Some((name, root.str(name)?))));
        let mut questionnaire = root.to_json();
        drop(["id", "meta"].map(|it| questionnaire.remove(it)));
        let input = |system: &str, code: &str, value_name: &str, value: Json| {
            object! { "type": concept(system, code).with("text", code) }.with(value_name, value)
        };
        let afterwards = (self.context.version < Version::V2_2).then(|| {
            let action = concept(CRD_CODES, "initial-claim-include");
            input(CRD_CODES, "after-completion-action", "valueCodeableConcept", action)
        });
        let task = object! {
            "resourceType": "Task",
            "basedOn": [name_of(order).map(reference)],
            "status": "ready",
            "intent": "order",
            "code": concept(SDC_CODES, "complete-questionnaire"),
            "description": format!("Fill in {}", root.str("title").unwrap_or("the form")),
            "for": self.patient(),
            "authoredOn": self.context.today(),
            "requester": object! { "display": self.label },
            "owner": self.user(),
            "input": [
                input(SDC_CODES, "questionnaire", "valueCanonical", canonical.as_ref().into()),
                afterwards.into(),
            ],
        };
        let actions = [
            object! {
                "type": "create",
                "description": "Add the form, unless the EHR has it",
                "resource": questionnaire,
                "extension": object! { "davinci-crd.if-none-exist": unless.finish() },
            },
            object! { "type": "create", "description": "Add the task", "resource": task },
        ];
        suggestion("Add the form to the task list", actions)
    }

    /// Suggests the payer's plan and last day, where the EHR has another plan or does not know of the end.
    fn correct(&mut self, theirs: Node<'_>, ours: Node<'_>) {
        let (mut updated, mut changes) = (theirs.to_json(), Vec::new());
        let end = |coverage: Node<'_>| coverage.at("period.end").map(|it| format!("{:.10}", it.text()));
        if let Some(last) = end(ours).filter(|it| Some(it) != end(theirs).as_ref()) {
            updated.insert("period", ours.get("period"));
            changes.push(format!("The coverage ends on {last}."));
        }
        let cards = [theirs, ours].map(Card::read);
        if let [Some(stated), Some(plan)] = cards.each_ref().map(Card::plan)
            && !stated.eq_ignore_ascii_case(plan)
        {
            let is_plan = |it: &Node<'_>| it.at("type.coding.code").map(Node::text) == Some("plan");
            let classes = ours.list("class").filter(is_plan).chain(theirs.list("class").filter(|it| !is_plan(it)));
            updated.insert("class", Json::from_iter(classes));
            changes.push(format!("The plan is {plan}."));
        }
        if !changes.is_empty() {
            let action = object! { "type": "update", "description": "Update the coverage", "resource": updated };
            let more = suggestions("any", [suggestion("Update the coverage", [action])]);
            self.push(Topic::INSURANCE, "The plan's record of this coverage differs", &changes.join(" "), theirs, more);
        }
    }

    fn push(&mut self, topic: Topic, summary: &str, text: &str, about: Node<'_>, more: Json) {
        if !self.call.options.wants(topic) || self.cards.len() >= self.call.options.max_cards() {
            return;
        }
        let name = name_of(about);
        let named = name.as_ref().filter(|_| self.names_orders).map(|it| format!("About {it}."));
        let paragraphs = named.iter().map(String::as_str).chain(text.lines()).filter(|it| !it.trim().is_empty());
        let system = if self.context.version == Version::V2_2 { CARD_TYPES } else { CRD_CODES };
        let card = object! {
            "uuid": new_uuid(),
            "summary": format!("{summary:.MAX_SUMMARY$}"),
            "detail": Vec::from_iter(paragraphs.map(as_markdown)).join("\n\n"),
            "indicator": "info",
            "source": object! { "label": self.label, "topic": coding(system, topic.code) },
            "extension": object! { "davinci-crd.associated-resource": [name] },
        };
        let Json::Object(members) = more else { return };
        self.cards.push(members.into_iter().fold(card, |card, (name, value)| card.with(&name, value)));
    }

    fn patient(&self) -> Json {
        reference(format!("Patient/{}", self.call.patient_id))
    }

    fn user(&self) -> Option<Json> {
        self.call.context.str("userId").filter(|it| it.starts_with("Practitioner")).map(reference)
    }
}

fn suggestions(behavior: &str, all: impl IntoIterator<Item = Json>) -> Json {
    object! { "selectionBehavior": behavior, "suggestions": Json::from_iter(all) }
}

fn suggestion<const N: usize>(label: &str, actions: [Json; N]) -> Json {
    object! { "label": label, "uuid": new_uuid(), "actions": actions }
}

fn new_uuid() -> String {
    uuid::Uuid::new_v4().to_string()
}

/// One paragraph that reads as it was written. A full stop or a bracket counts only after a list's number.
fn as_markdown(text: &str) -> String {
    let text = text.trim();
    let after_number = text.find(|it: char| !it.is_ascii_digit());
    let escape = |(at, it): (usize, char)| {
        let is_markup = "\\`*_[]<>#|~&!".contains(it) || (Some(at) == after_number && ".)+-=".contains(it));
        is_markup.then_some('\\').into_iter().chain([it])
    };
    text.char_indices().flat_map(escape).collect()
}
