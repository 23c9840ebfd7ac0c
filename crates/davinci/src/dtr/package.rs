//! `Questionnaire/$questionnaire-package`.

use jiff::Timestamp;
use payerd_coverage::{Card, Catalog, Finding, Form, Member, Needs, Rules, own_url};
use payerd_fhir::build::{concept, extension, identifier, parameter, parameters, reference};
use payerd_fhir::{
    Canonical, DateTime, Fault, FaultKind, Issue, IssueType, Json, Node, Parameters, Reference, Resource, key, object,
    operation_outcome,
};

use super::form::{self, Generated};
use super::occasion::Occasion;
use super::resources;
use crate::cases::Assertion;
use crate::contents::{Contents, is, name_of, new_urn};
use crate::crd::information::{self, ASSERTION_ID, CRD_CODES};
use crate::order::Order;
use crate::payer::Snapshot;
use crate::slips::refuse_misreadings;
use crate::{Context, Version};

/// The system under which a draft response carries its context, for `$next-question`.
pub(crate) const CONTEXTS: &str = own_url!("NamingSystem/form-context");
const MAX_INPUTS: usize = 50;

pub fn package(input: &Parameters, context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    let mut asking = Asking::read(input, &catalog, context)?;
    let since = input.parsed::<DateTime>("changedsince")?.map(DateTime::epoch_milliseconds);
    let mut output = Vec::new();
    for (canonical, occasion) in asking.forms(input)? {
        match asking.contents(&canonical, occasion.as_ref())? {
            Ok((_, changed)) if since.is_some_and(|it| changed.as_millisecond() <= it) => {}
            Ok((all, _)) => output.push(bundle(all, context)),
            Err(cause) => asking.warnings.push(Issue::warning(IssueType::NotFound, cause)),
        }
    }
    let (bundles, outcome) = match context.version {
        Version::V2_2 => ("packagebundle", "outcome"),
        _ => ("PackageBundle", "operationOutcome"),
    };
    if output.is_empty() && asking.warnings.is_empty() {
        let unchanged = "No package has changed since changedsince.";
        asking.warnings.push(Issue::new(payerd_fhir::Severity::Information, IssueType::Informational, unchanged));
    }
    let told =
        (!asking.warnings.is_empty()).then(|| parameter(outcome, "resource", operation_outcome(&asking.warnings)));
    Ok(parameters(output.into_iter().map(|it| parameter(bundles, "resource", it)).chain(told)))
}

struct Asking<'a> {
    context: Context<'a>,
    catalog: &'a Catalog,
    coverage: Node<'a>,
    occasions: Vec<Occasion>,
    warnings: Vec<Issue>,
}

impl<'a> Asking<'a> {
    fn read(input: &'a Parameters, catalog: &'a Catalog, context: Context<'a>) -> Result<Self, Fault> {
        let resources = |name: &'a str| Vec::from_iter(input.all(name).filter_map(|it| it.get("resource")));
        let (coverages, orders, id) = (resources("coverage"), resources("order"), input.text("context")?);
        if input.names().count() > MAX_INPUTS {
            return Err(Fault::new(FaultKind::TooLarge, format!("one call may have at most {MAX_INPUTS} parameters")));
        }
        if coverages.is_empty() || !coverages.iter().all(|it| is(*it, "Coverage")) {
            return Err(Fault::invalid("the parameter coverage is required, and must hold a Coverage"));
        }
        if orders.is_empty() && id.is_none() && input.all("questionnaire").next().is_none() {
            return Err(Fault::invalid("give at least one of order, questionnaire and context (dtr-1)"));
        }
        refuse_misreadings(context.validator, coverages.iter().chain(&orders).copied())?;
        let named = id.map(|it| Occasion::named(it, catalog, context)).transpose()?;
        let mut ours = None;
        for coverage in coverages {
            let card = Card::read(coverage);
            let holder = context
                .store
                .view(|it| context.payer.candidates(it, coverage, coverage))?
                .into_iter()
                .find(|it| it.holds(&card));
            let is_known = named.as_ref().map_or(holder.is_some(), |it| it.iter().any(|it| it.is_for(&card)));
            ours = ours.or(is_known.then_some((coverage, holder)));
        }
        let (coverage, holder) = ours.ok_or_else(|| match id {
            Some(id) => Fault::unprocessable(format!("you have no context \"{id:.64}\" for this coverage")),
            None => Fault::unprocessable("no member holds this coverage; it needs our member id or subscriber id"),
        })?;
        let mut asking =
            Self { context, catalog, coverage, occasions: named.unwrap_or_default(), warnings: Vec::new() };
        let mut contents = Contents::default();
        resources("referenced").into_iter().chain(orders.iter().copied()).for_each(|it| contents.add(None, it));
        orders.into_iter().try_for_each(|it| asking.add_order(Order::new(it), &contents, holder.as_ref()))?;
        Ok(asking)
    }

    /// An order that is still for the same thing keeps its context, whatever else was edited (spec-128).
    fn add_order(&mut self, order: Order<'_>, contents: &Contents<'_>, holder: Option<&Member>) -> Result<(), Fault> {
        if order.is_prohibition() {
            return Ok(());
        }
        let service = order.service(contents, self.context.today()).map_err(|it| Fault::unprocessable(it.cause()))?;
        let (card, name) = (Card::read(self.coverage), name_of(order.resource));
        let is_same = |it: &Occasion| {
            it.is_for(&card) && (service.alternatives.is_empty() || it.assertion.service.shares_a_code_with(&service))
        };
        if self.occasions.iter().any(is_same) {
            return Ok(());
        }
        self.occasions.retain(|it| name.is_none() || it.assertion.order != name);
        let carried = order.resource.extensions(information::URL).flat_map(|it| it.extensions(ASSERTION_ID));
        for id in carried.filter_map(|it| it.str("valueString")).take(MAX_INPUTS) {
            if let Some(occasion) = Occasion::named(id, self.catalog, self.context)?.into_iter().find(is_same) {
                self.occasions.push(occasion);
                return Ok(());
            }
        }
        let service = payerd_coverage::Service { requester: order.requester(contents), ..service };
        let assertion =
            Assertion { sender: String::new(), member: None, card, order: name, service, findings: Vec::new() };
        self.occasions.extend(holder.map(|it| Occasion::of_order(assertion, it, self.catalog)));
        Ok(())
    }

    /// Each form that is called for, or each that is named, with the occasion that calls for it.
    fn forms(&mut self, input: &Parameters) -> Result<Vec<(Canonical, Option<Occasion>)>, Fault> {
        let mut forms = Vec::new();
        for occasion in &self.occasions {
            forms.extend(occasion.answer.questionnaires.iter().map(|it| (it.clone(), Some(occasion.clone()))));
        }
        let named = Vec::from_iter(
            input.texts("questionnaire")?.into_iter().map(|it| Canonical::parse(&it.replace("%20", " "))),
        );
        if !named.is_empty() {
            let chosen = |wanted: Canonical| {
                let mut same = forms.iter().filter(|it| it.0.url == wanted.url);
                let occasion = same.clone().next().and_then(|it| it.1.clone());
                same.find(|it| wanted.version.is_none() || it.0 == wanted).cloned().unwrap_or((wanted, occasion))
            };
            return Ok(named.into_iter().map(chosen).collect());
        }
        if forms.is_empty() {
            let has_documents = self.occasions.iter().any(|it| !it.answer.documentation.is_empty());
            let why = match has_documents {
                true => {
                    "The policy asks for documentation, but has no form. Send the records with the request, or keep them."
                }
                false => "No policy with a form applies to this order under this coverage.",
            };
            self.warnings.push(Issue::warning(IssueType::Informational, why));
        }
        Ok(forms)
    }

    /// The resources of one package and when they last changed, or why there is none.
    fn contents(
        &self,
        canonical: &Canonical,
        occasion: Option<&Occasion>,
    ) -> Result<Result<(Vec<Json>, Timestamp), String>, Fault> {
        let Context { store, version, base, now, .. } = self.context;
        let findings = occasion.map_or(&[][..], |it| &it.assertion.findings);
        let policy = self.catalog.policy_of_form(canonical, self.context.today());
        let generated = policy.map(|it| Generated::new(it, version, base));
        let loaded = store.view(|view| match &generated {
            Some(Generated { prefill: Some(prefill), .. }) => {
                Ok(Needs::of(prefill, &Snapshot::new(view))?.map(|it| (None, it)))
            }
            Some(_) => Ok(Ok((None, Needs::default()))),
            None => Ok(Form::load(canonical, &Snapshot::new(view))?.map(|it| (Some(it.questionnaire), it.needs))),
        })?;
        let (own, needs) = match loaded {
            Ok(found) => found,
            Err(cause) => return Ok(Err(cause)),
        };
        let draft = self.draft(occasion);
        let mut all = match (&generated, &own) {
            (Some(form), _) if form.rules.is_adaptive => {
                let draft =
                    draft.with("contained", [form.contained("form", Vec::new())]).with("questionnaire", "#form");
                vec![form.questionnaire(), draft]
            }
            (Some(form), _) => {
                let draft = draft.with("questionnaire", &form.rules.canonical_of("Questionnaire"));
                vec![form.questionnaire(), draft.with("item", form.answers(findings))]
            }
            (None, own) => {
                let policies = occasion.iter().flat_map(|it| &it.answer.policies).map(|it| &**it).collect::<Vec<_>>();
                let items = own.iter().flat_map(|it| own_answers(it.root(), &policies, findings, version));
                let draft = draft.with("questionnaire", own.as_ref().and_then(|it| Canonical::of(it.root())).as_ref());
                vec![own.as_ref().into(), draft.with("item", Json::from_iter(items))]
            }
        };
        all.extend(generated.iter().filter_map(|it| it.prefill.as_ref()).map(resources::library));
        all.extend(resources::needed(&needs, now));
        let versions = Vec::from_iter(resources::stored(&needs).filter_map(|it| Canonical::of(it.root())));
        all.iter_mut().for_each(|it| resources::pin(it, &versions));

        let source = policy.and_then(|it| Reference::parse(&it.source.resource).key());
        let source = source.map(|it| store.read(&it)).transpose()?.flatten();
        let updated =
            |it: &Resource| it.root().at("meta.lastUpdated").and_then(|it| it.text().parse().ok()).unwrap_or(now);
        Ok(Ok((all, resources::stored(&needs).chain(&own).chain(&source).map(updated).max().unwrap_or(now))))
    }

    /// It refers only to what is on the client's own server (spec-139).
    fn draft(&self, occasion: Option<&Occasion>) -> Json {
        let is_new = self.context.version == Version::V2_2;
        let coverage =
            name_of(self.coverage).map_or_else(|| object! { "display": "The coverage in the request" }, reference);
        let system =
            if is_new { "http://hl7.org/fhir/us/davinci-crd/CodeSystem/coverage-information-codes" } else { CRD_CODES };
        let purpose = occasion.map_or("withpa", |it| information::purpose(&it.answer));
        let order = occasion.and_then(|it| it.assertion.order.as_ref()).map(reference);
        // The older versions want an order beside the coverage, even where we know of none.
        let order = order.or((!is_new).then(|| object! { "display": "The order that the form is for" }));
        let subject =
            self.coverage.get("beneficiary").filter(|it| it.str("reference").is_none_or(|it| !it.starts_with('#')));
        object! {
            "resourceType": "QuestionnaireResponse",
            "extension": [
                extension(if is_new { dtr!("qr-coverage") } else { dtr!("qr-context") }, "valueReference", coverage),
                extension(dtr!("qr-context"), "valueReference", order),
                extension(dtr!("intendedUse"), "valueCodeableConcept", concept(system, purpose)),
            ],
            "identifier": occasion.and_then(|it| it.id.as_ref()).map(|it| identifier(CONTEXTS, it)),
            "status": "in-progress",
            "subject": subject.map_or_else(|| object! { "display": "The coverage's beneficiary" }, Json::from),
            "authored": self.context.now,
        }
    }
}

/// The items of a draft response to a plan's own form, with our answers where a criterion names a question of its type.
fn own_answers(holder: Node<'_>, policies: &[&Rules], findings: &[Finding], version: Version) -> Vec<Json> {
    let item = |item: Node<'_>| {
        let link_id = item.str("linkId")?;
        let mut criteria = policies.iter().flat_map(|it| &it.criteria);
        let linked = criteria.find_map(|it| Some((it, it.question.as_ref().filter(|it| it.link_id == link_id)?)));
        let known = linked.and_then(|(criterion, question)| {
            let value = findings.iter().find(|it| it.id == criterion.id)?.value?;
            let wanted = if matches!(value, payerd_coverage::Reply::YesOrNo(_)) { "boolean" } else { "decimal" };
            (item.str("type") == Some(wanted)).then(|| form::answer(question, Some(value), version))
        });
        let inner =
            if item.str("type") == Some("group") { own_answers(item, policies, findings, version) } else { Vec::new() };
        Some(known.unwrap_or_else(|| object! { "linkId": link_id }).with("text", item.str("text")).with("item", inner))
    };
    let is_shown = |it: &Node<'_>| it.str("type") != Some("display") && it.child(key!("enableWhen")).is_none();
    holder.list("item").filter(is_shown).filter_map(item).collect()
}

fn bundle(resources: Vec<Json>, context: Context<'_>) -> Json {
    let entry = |resource: Json| {
        let [of, id] = ["resourceType", "id"].map(|it| resource.get(it).and_then(Json::as_str));
        let url = of.zip(id).map_or_else(new_urn, |(of, id)| format!("{}/{of}/{id}", context.base));
        object! { "fullUrl": url, "resource": resource }
    };
    object! { "resourceType": "Bundle", "type": "collection", "timestamp": context.now, "entry": Json::from_iter(resources.into_iter().map(entry)) }
}
