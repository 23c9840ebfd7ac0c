//! Acting as an EHR: an order, its cards, the form, the request, and the decision.

mod messages;

use payerd_coverage::Npi;
use payerd_fhir::{Decimal, Document, Fault, FaultKind, Node, key, object, resource_type};

use super::{determination, people, review};
use crate::view::{Block, Cell, Field, Form, Input, Page, Tone};
use crate::words::{label, path, sentence, title};
use crate::{Answer, Area, Call};
use messages::Order;

const MOST_CHOICES: usize = 60;
/// The fields that describe the order, which each step hands to the next.
const ORDER: [&str; 5] = ["member", "service", "provider", "diagnosis", "order"];

pub(crate) fn start(call: &Call<'_>) -> Result<Answer, Fault> {
    first_step(call, None).map(Answer::from)
}

pub(crate) fn order(call: &Call<'_>) -> Result<Answer, Fault> {
    allowed(call)?;
    match Order::read(call)? {
        Ok(order) => second_step(call, &order, None).map(Answer::from),
        Err(error) => first_step(call, Some(error)).map(Answer::from),
    }
}

pub(crate) fn submit(call: &Call<'_>) -> Result<Answer, Fault> {
    allowed(call)?;
    let order = Order::read(call)?.map_err(|it| Fault::invalid(it.1))?;
    let package = Document::parse(call.host.post(PACKAGE, &order.package_request())?)?;
    let mut responses = Vec::new();
    for form in forms(package.root()) {
        let mut items = Vec::new();
        for question in questions(form) {
            let (name, typed) =
                (question.str("linkId").unwrap_or_default(), call.field(question.str("linkId").unwrap_or_default()));
            let answer = match (question.str("type"), typed.parse::<Decimal>()) {
                _ if typed.is_empty() => continue,
                (Some("boolean"), _) => object! { "valueBoolean": typed == "yes" },
                (_, Ok(number)) => object! { "valueDecimal": number },
                _ => {
                    return second_step(call, &order, Some((name, "Give a number, such as 12.5.".to_owned())))
                        .map(Answer::from);
                }
            };
            items.push(object! { "linkId": name, "text": question.str("text"), "answer": [answer] });
        }
        responses.push(order.response(form, items));
    }
    let answer = Document::parse(call.host.post("/fhir/Claim/$submit", &order.submission(responses))?)?;
    let response = answer.root().list("entry").next().and_then(|it| it.get("resource"));
    let refused =
        || Fault::unprocessable(response.and_then(|it| it.str("disposition")).unwrap_or("the request was refused"));
    Ok(Answer::Redirect(path(&["try", "requests", response.and_then(|it| it.str("preAuthRef")).ok_or_else(refused)?])))
}

pub(crate) fn outcome(call: &Call<'_>) -> Result<Answer, Fault> {
    allowed(call)?;
    let case = Some(call.desk().case(call.id)?).filter(|it| it.sender == call.sources.context.sender);
    let case = case.ok_or_else(|| Fault::new(FaultKind::Forbidden, "this request was not placed by you"))?;
    let rows =
        case.items.iter().map(|it| vec![review::codes(it).into(), review::status(&it.status), review::told(it).into()]);
    let mut blocks = vec![Block::table(&["Service", "Status", "What the provider is told"], rows, "")];
    let is_open = case.due().is_some();
    blocks.extend(is_open.then(|| {
        Block::Notice(Tone::Plain, "It is pended. When a reviewer decides, this page changes by itself.".into())
    }));
    let review = call.user.may(Area::Review).then(|| {
        Cell::link(
            if is_open { "Decide it as a reviewer" } else { "See it as a reviewer" },
            path(&["review", &case.id]),
        )
    });
    blocks.push(Block::Buttons(review.into_iter().chain([Cell::link("Place another order", "try".into())]).collect()));
    let messages = call.sources.context.store.view(|view| view.messages(&case.id))?;
    let sent = messages.first().map(|(_, it)| {
        [
            Block::json("The request to $submit", &it.content),
            Block::json("The first answer", it.answer.as_deref().unwrap_or_default()),
        ]
    });
    let page = Page { is_live: is_open, ..Page::new("Step 3: the decision") }
        .lead(format!("Request {}", case.id))
        .under(Cell::link("Try it", "try".into()));
    Ok(page.section("Where it stands", blocks).section("The JSON", sent.into_iter().flatten()).into())
}

const PACKAGE: &str = "/fhir/Questionnaire/$questionnaire-package";
const IS_OFF: &str = "Orders placed here are real: they are stored, and can issue authorizations. So this is on only in the demo, \
    or with console.try_it = true in the configuration.";

fn allowed(call: &Call<'_>) -> Result<(), Fault> {
    call.host.allows_trials().then_some(()).ok_or_else(|| Fault::new(FaultKind::Forbidden, IS_OFF))
}

fn first_step(call: &Call<'_>, error: Option<(&str, String)>) -> Result<Page, Fault> {
    let (context, page) = (
        call.sources.context,
        Page::new("Try it")
            .lead("Act as an EHR: sign an order, see what the plan answers, and ask for its authorization."),
    );
    if !call.host.allows_trials() {
        return Ok(page.plain([Block::Notice(Tone::Plain, IS_OFF.into())]));
    }
    let members = Vec::from_iter(
        people::find(call, "")?.iter().map(|it| (it.id().unwrap_or_default().to_owned(), people::name(it.root()))),
    );
    let catalog = context.payer.catalog(context.store)?;
    let mut listings = catalog.listings(&[context.today()]);
    // Those with the most codes first, as the likeliest to be ordered.
    listings.sort_by_key(|it| std::cmp::Reverse(it.codes.len()));
    let service = |it: &payerd_coverage::Listing<'_>| {
        it.codes.first().map(|code| (code.to_string(), format!("{} ({})", it.title, code.spelled())))
    };
    let services = Vec::from_iter(listings.iter().filter_map(service).take(MOST_CHOICES));
    let organizations =
        context.store.view(|view| view.search(resource_type!(Organization), &[], &[], None, MOST_CHOICES as u32))?;
    let organizations =
        organizations.versions.into_iter().filter_map(|it| payerd_fhir::Resource::parse(it.content?).ok());
    let providers =
        Vec::from_iter(organizations.filter_map(|it| {
            Npi::all(it.root()).next().and(it.id().map(str::to_owned)).zip(people::own_name(it.root()))
        }));
    if members.is_empty() || services.is_empty() || providers.is_empty() {
        return Ok(page.plain([Block::Notice(
            Tone::Plain,
            "This needs a member, a provider with an NPI, and a policy. payerd demo has all three.".into(),
        )]));
    }
    let fields = vec![
        Field::new("member", "Patient", Input::Select(members)),
        Field::new("service", "What is ordered", Input::Select(services)),
        Field::new("provider", "Supplier", Input::Select(providers)),
        Field::new("diagnosis", "Diagnosis (optional)", Input::Text).hint("An ICD-10-CM code, such as M17.11."),
    ];
    let form = Form::post("order", "try", fields, "Sign the order").refilled(call, error.as_ref());
    Ok(page.refusing(error.map(|_| FaultKind::Invalid)).section("Step 1: the order", [Block::Form(form)]))
}

fn second_step(call: &Call<'_>, order: &Order, error: Option<(&str, String)>) -> Result<Page, Fault> {
    let hook = order.hook_call();
    let answer = call.host.post("/cds-services/order-sign", &hook)?;
    let (document, mut json) = (
        Document::parse(answer.as_str())?,
        vec![Block::json("The order-sign call", &hook.to_string()), Block::json("Its answer", &answer)],
    );
    let parts = Vec::from_iter(
        document.root().list("systemActions").flat_map(|it| it.descendants(key!("extension"))).flat_map(Node::items),
    );
    let said = |name: &str| {
        parts
            .iter()
            .find(|it| it.str("url") == Some(name))
            .and_then(|it| it.choice("value"))
            .map_or("", |it| it.1.text())
    };
    let details = Vec::from_iter(
        parts.iter().filter(|it| it.str("url") == Some("qualification")).filter_map(|it| it.str("valueString")),
    );
    let reasons = parts
        .iter()
        .filter(|it| it.str("url") == Some("reason"))
        .filter_map(|it| it.at("valueCodeableConcept.text"))
        .map(Node::text);
    let authorization = label(
        &said("pa-needed")
            .replace("auth-", "")
            .replace("no-auth", "not-needed")
            .replace("satisfied", "granted-at-once"),
    );
    let facts = Block::facts([
        ("Coverage", determination::covered_badge(said("covered"))),
        ("Authorization", Cell::from(authorization).noted(said("satisfied-pa-id"))),
        ("Details", details.join(". ").into()),
        ("Why", Vec::from_iter(reasons).join(" ").into()),
    ]);
    let card = |it: Node<'_>| {
        let tone = if it.str("indicator") == Some("info") { Tone::Plain } else { Tone::Warning };
        Block::Notice(
            tone,
            Vec::from_iter(["summary", "detail"].into_iter().filter_map(|name| it.str(name))).join("\n"),
        )
    };
    let page = Page::new("Step 2: the plan's answer")
        .under(Cell::link("Try it", "try".into()))
        .refusing(error.as_ref().map(|_| FaultKind::Invalid));
    let mut page = page.half("On the order", [facts]).half("Cards", document.root().list("cards").map(card));
    if matches!(said("pa-needed"), "auth-needed" | "conditional") {
        let request = order.package_request();
        let package = call.host.post(PACKAGE, &request)?;
        json.extend([
            Block::json("The request for the form", &request.to_string()),
            Block::json("The form's package", &package),
        ]);
        let package = Document::parse(package)?;
        let mut fields =
            Vec::from_iter(ORDER.map(|it| Field::hidden(it, if it == "order" { &order.id } else { call.field(it) })));
        fields.extend(forms(package.root()).flat_map(questions).map(field));
        let about = Vec::from_iter(forms(package.root()).map(title)).join(", ");
        let about = (!about.is_empty()).then(|| {
            Block::Aside(format!("The form for {about}. A question may be left open, and the request is then pended."))
        });
        let form = Form::post("form", "try/requests", fields, "Submit the request").refilled(call, error.as_ref());
        page = page.section("Ask for the authorization", about.into_iter().chain([Block::Form(form)]));
    } else {
        page = page.plain([Block::Buttons(vec![Cell::link("Place another order", "try".into())])]);
    }
    Ok(page.section("The JSON", json))
}

fn forms(package: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    package.descendants(key!("resource")).filter(|it| it.str("resourceType") == Some("Questionnaire"))
}

fn questions(form: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    form.descendants(key!("item"))
        .flat_map(Node::items)
        .filter(|it| matches!(it.str("type"), Some("boolean" | "decimal")))
}

fn field(question: Node<'_>) -> Field {
    let input = match question.str("type") {
        Some("boolean") => Input::Radios(Input::choices(&[("yes", "Yes"), ("no", "No"), ("", "Leave open")])),
        _ => Input::Number,
    };
    Field::new(question.str("linkId").unwrap_or_default(), sentence(question.str("text").unwrap_or_default()), input)
}
