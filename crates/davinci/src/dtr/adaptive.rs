//! `Questionnaire/$next-question`. Each call works out afresh, from the answers so far, what is still worth asking.

use std::sync::Arc;

use payerd_coverage::{
    Catalog, Criterion, Determination, InfoNeeded, ReasonCode, Record, Review, Rules, Service, Standing,
};
use payerd_fhir::build::{parameter, parameters};
use payerd_fhir::{Canonical, Fault, FaultKind, Identifier, Issue, IssueType, Json, Node, Resource, object};

use super::form::{self, Generated};
use super::occasion::Occasion;
use super::package::CONTEXTS;
use crate::cases::{self, Assertion};
use crate::contents::{contained, is};
use crate::crd::information::{Information, Statement};
use crate::slips::{Slips, refuse_misreadings};
use crate::{Context, Judgement, judgement};

/// The link id of the last question (spec-41).
const WANTS_AUTHORIZATION: &str = "request-authorization";

/// Answers in the caller's own form: with Parameters, or with the bare response.
pub fn next_question(body: &Resource, context: Context<'_>) -> Result<Json, Fault> {
    let wrapped = body.root().list("parameter").find(|it| it.str("name") == Some("questionnaire-response"));
    let response = wrapped.and_then(|it| it.get("resource")).unwrap_or(body.root());
    if !is(response, "QuestionnaireResponse") {
        return Err(Fault::invalid(
            "the parameter questionnaire-response is required, and must hold a QuestionnaireResponse",
        ));
    }
    refuse_misreadings(context.validator, [response])?;
    let catalog = context.payer.catalog(context.store)?;
    let next = Step::read(response, &catalog, context)?.take()?;
    Ok(if wrapped.is_some() { parameters([parameter("return", "resource", next)]) } else { next })
}

struct Step<'a> {
    response: Node<'a>,
    /// The copy of the form in it.
    asked: Node<'a>,
    rules: &'a Arc<Rules>,
    occasion: Option<Occasion>,
    catalog: &'a Catalog,
    context: Context<'a>,
}

impl<'a> Step<'a> {
    fn read(response: Node<'a>, catalog: &'a Catalog, context: Context<'a>) -> Result<Self, Fault> {
        let refused = |message: &str| Fault::invalid(message).at("QuestionnaireResponse.questionnaire");
        let asked = response.str("questionnaire").and_then(|it| contained(response, it.strip_prefix('#')?));
        let asked = asked.ok_or_else(|| refused("this must refer to the contained Questionnaire"))?;
        let names = asked
            .list("derivedFrom")
            .map(|it| Canonical::parse(&it.text().replace("%20", " ")))
            .chain(Canonical::of(asked));
        let rules = names.filter_map(|it| catalog.policy_of_form(&it, context.today())).find(|it| it.is_adaptive);
        let rules = rules
            .ok_or_else(|| refused("the contained Questionnaire is not derived from one of our adaptive forms"))?;
        let id = response.get("identifier").and_then(Identifier::read).filter(|it| it.system == Some(CONTEXTS));
        let unknown = || Fault::invalid("you have no context with this id").at("QuestionnaireResponse.identifier");
        let occasion = id
            .map(|it| Occasion::named(it.value, catalog, context)?.into_iter().next().ok_or_else(unknown))
            .transpose()?;
        Ok(Self {
            response,
            asked,
            rules,
            occasion: occasion.filter(|it| it.answer.policies.contains(rules)),
            catalog,
            context,
        })
    }

    fn take(self) -> Result<Json, Fault> {
        let form = Generated::new(self.rules, self.context.version, self.context.base);
        let question = |it: &Criterion| Some(form.question(it, it.question.as_ref()?, true));
        let documents = Vec::from_iter(self.rules.documents.iter().map(form::document));
        let last = object! {
            "linkId": WANTS_AUTHORIZATION,
            "text": "The criteria are met. Do you want the prior authorization to be issued now?",
            "type": "boolean",
            "required": true,
        };
        let possible = Vec::from_iter(
            self.rules.criteria.iter().filter_map(question).chain(documents.clone()).chain([last.clone()]),
        );
        let mut items = self.check_answers(&possible)?;
        let so_far = items.len();
        let add = |items: &mut Vec<Json>, item: Json| {
            let is_new = items.iter().all(|it| link_id(it) != link_id(&item));
            items.extend(is_new.then_some(item));
            is_new
        };

        let judgement = self.judge()?;
        let mut next = self.response.to_json();
        for group in self.rules.groups() {
            let finding = |it: &Criterion| judgement.review.finding(&it.id);
            let met = group.iter().find(|it| finding(it).is_some_and(|it| it.standing == Standing::Met));
            // What the record settles is asked too, with its answer, so that the form carries it on to PAS.
            for criterion in met.map_or(&group[..], std::slice::from_ref) {
                let Some((asked, item)) = criterion.question.as_ref().zip(question(criterion)) else { continue };
                if add(&mut items, item) {
                    let Some(value) = finding(criterion).and_then(|it| it.value) else { break };
                    next.push("item", form::answer(asked, Some(value), self.context.version));
                }
            }
        }
        for document in documents {
            add(&mut items, document);
        }
        let may_authorize =
            judgement.approves() && self.occasion.as_ref().is_some_and(|it| it.may_authorize(self.context.now));
        if items.len() == so_far && may_authorize {
            add(&mut items, last);
        }
        let is_complete = items.len() == so_far;
        let others = self.response.list("contained").filter(|it| it.address() != self.asked.address()).map(Json::from);
        let copy = form.contained(self.asked.str("id").unwrap_or_default(), items);
        let next = next.with("contained", Json::from_iter([copy].into_iter().chain(others)));
        if !is_complete {
            return Ok(next.with("status", "in-progress"));
        }
        let wanted = self.answer_to(WANTS_AUTHORIZATION).and_then(|it| it.get("valueBoolean")?.as_bool());
        self.conclude(next.with("status", "completed"), judgement, may_authorize && wanted == Some(true))
    }

    /// The questions asked so far, in our own words. Refuses answers that do not fit them (spec-147).
    fn check_answers(&self, possible: &[Json]) -> Result<Vec<Json>, Fault> {
        let ours = |it: Node<'_>| possible.iter().find(|known| it.str("linkId") == Some(link_id(known))).cloned();
        let mut asked: Vec<Json> = Vec::new();
        for item in self.asked.list("item").filter_map(ours) {
            asked.extend((!asked.contains(&item)).then_some(item));
        }
        let (mut issues, mut slips, mut seen) = (Vec::new(), Slips::default(), Vec::new());
        for (at, item) in self.response.list("item").enumerate() {
            let (id, place) = (item.str("linkId").unwrap_or_default(), format!("QuestionnaireResponse.item[{at}]"));
            let kind = asked.iter().find(|it| link_id(it) == id).and_then(|it| it.get("type")?.as_str());
            let fits = |it: Node<'_>| {
                it.choice("value").zip(kind).is_some_and(|((given, _), kind)| given.eq_ignore_ascii_case(kind))
            };
            let fault = match kind {
                None => Some("was not asked".to_owned()),
                _ if seen.contains(&id) || item.list("answer").count() > 1 || item.get("item").is_some() => {
                    Some("takes one answer".to_owned())
                }
                Some(kind) => (!item.list("answer").all(fits)).then(|| format!("takes an answer of the type {kind}")),
            };
            issues.extend(fault.map(|it| Issue::error(IssueType::Value, format!("\"{id:.64}\" {it}")).at(&place)));
            if item.list("answer").any(|it| it.extensions(dtr!("information-origin")).next().is_none()) {
                slips.add(&place, "DTR requires information-origin on each answer");
            }
            seen.push(id);
            if issues.len() > possible.len() {
                break;
            }
        }
        for item in
            asked.iter().filter(|it| it.get("required") == Some(&true.into()) && self.answer_to(link_id(it)).is_none())
        {
            let message = format!("\"{}\" must be answered", link_id(item));
            issues.push(Issue::error(IssueType::Required, message).at("QuestionnaireResponse.item"));
        }
        slips.settle(self.context)?;
        if issues.is_empty() { Ok(asked) } else { Err(Fault::with_issues(FaultKind::Invalid, issues)) }
    }

    fn answer_to(&self, id: &str) -> Option<Node<'a>> {
        self.response.list("item").find(|it| it.str("linkId") == Some(id))?.list("answer").next()
    }

    /// With no context, only the answers are known.
    fn judge(&self) -> Result<Judgement, Fault> {
        let mut record = Record::default();
        record.add_answers(self.response, "the form");
        let (answer, review) = match &self.occasion {
            Some(Occasion { assertion, answer, .. }) => (
                answer.clone(),
                self.context
                    .store
                    .view(|it| judgement::review(it, answer, &assertion.service, &record, &assertion.findings))?,
            ),
            None => {
                let unknown = Determination::conditional(InfoNeeded::Other, ReasonCode::MemberUnconfirmed, "");
                let answer = Determination { policies: vec![Arc::clone(self.rules)], ..unknown };
                let review = Review::of(&answer, &Service::unspecified(self.context.today()), &record, &[]);
                (answer, review)
            }
        };
        Ok(Judgement { label: String::new(), answer, review })
    }

    /// Adds the coverage information (spec-33), if a hook has asked about the order.
    fn conclude(&self, next: Json, mut judgement: Judgement, is_wanted: bool) -> Result<Json, Fault> {
        let context = self.context;
        let Some(occasion) = self.occasion.as_ref().filter(|it| it.is_from_a_hook()) else { return Ok(next) };
        let service = Service { today: context.today(), ..occasion.assertion.service.clone() };
        let assertion = Assertion { service, ..occasion.assertion.clone() };
        let grant = if is_wanted { assertion.authorize(&judgement, context)? } else { None };
        if grant.is_some() {
            judgement.answer.satisfy();
        }
        let record = cases::record_of(&judgement.answer, Some(&assertion), grant.as_ref(), context)?;
        let kept = payerd_store::Message {
            kind: "form".to_owned(),
            received: context.now,
            content: self.response.to_string(),
            answer: None,
        };
        context.store.write_together(|transaction| {
            grant.iter().try_for_each(|it| transaction.add_message(it.case(), None, &kept))?;
            transaction.add_determinations(std::slice::from_ref(&record))
        })?;
        let links = self.response.extensions(dtr!("qr-coverage")).chain(self.response.extensions(dtr!("qr-context")));
        let coverage = links
            .filter_map(|it| it.at("valueReference.reference"))
            .map(Node::text)
            .find(|it| it.contains("Coverage/"));
        let statement = Statement {
            answer: &judgement.answer,
            grant: grant.as_ref(),
            may_ask_for_documents: false,
            catalog: self.catalog,
            version: context.version,
        };
        Ok(Information::new(statement, coverage).put_on(
            Resource::from_json(&next)?.root(),
            context.today(),
            &record.assertion_id,
        ))
    }
}

fn link_id(item: &Json) -> &str {
    item.get("linkId").and_then(Json::as_str).unwrap_or_default()
}
