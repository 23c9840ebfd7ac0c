//! A past answer on coverage, with the reasons and the versions that were stored with it.

use payerd_coverage::Finding;
use payerd_fhir::{Document, Fault, Node};
use payerd_store::Determination;

use super::{people, request};
use crate::view::{Block, Cell, Page, Tone};
use crate::words::{dollars, label, moment, path, written_day};
use crate::{Answer, Call};

const MOST_ROWS: u32 = 25;

/// The latest of the member in the path.
pub(crate) fn table(call: &Call<'_>) -> Result<Block, Fault> {
    let mut rows = Vec::new();
    for stored in call.sources.context.store.view(|view| view.determinations_of(call.id, MOST_ROWS))? {
        let (answer, link) =
            (Document::parse(stored.answer.to_string())?, path(&["determinations", &stored.assertion_id]));
        rows.push(vec![
            Cell::link(moment(stored.made), link),
            service(&stored, answer.root()),
            covered(answer.root()),
            price(answer.root()),
        ]);
    }
    Ok(Block::table(
        &["When", "Service", "Answer", "#The member pays"],
        rows,
        "No order or quote has asked about this member.",
    ))
}

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    let stored = call
        .sources
        .context
        .store
        .determination(call.id)?
        .ok_or_else(|| Fault::not_found("there is no answer with this id"))?;
    stored.member.as_deref().into_iter().for_each(call.sources.context.on_member);
    let document = Document::parse(stored.answer.to_string())?;
    let (answer, member) =
        (document.root(), people::links(call, stored.member.as_deref().into_iter())?.into_values().next());
    let authorization =
        answer.str("authorization").map(|it| label(&it.replace("auth-", "").replace("no-auth", "not-needed")));
    let facts = Block::facts([
        ("Service", service(&stored, answer)),
        ("On", written_day(answer.str("serviceDate").unwrap_or_default()).into()),
        (
            "Provider",
            people::provider(
                call,
                answer.list("provider").next().map(|it| payerd_coverage::Npi::new(it.text())).as_ref(),
            )?,
        ),
        ("Answer", covered(answer)),
        (
            "Authorization",
            Cell::from(authorization.unwrap_or_default()).noted(answer.str("authorizationNumber").unwrap_or_default()),
        ),
        ("The member pays", price(answer)),
        ("Assertion id", (&stored.assertion_id).into()),
    ]);
    let findings =
        answer.at("basis.findings").and_then(|it| serde_json::from_str::<Vec<Finding>>(&it.to_string()).ok());
    let page = Page::new(format!("The answer of {}", moment(stored.made))).under(member.unwrap_or_default());
    Ok(page
        .half("What was said", [facts])
        .half("Why", Block::list(answer.list("reasons").filter_map(|it| it.str("text"))))
        .section("Criteria", findings.filter(|it| !it.is_empty()).map(|it| request::criteria(&it)))
        .section(
            "The versions that it rests on",
            Block::list(answer.list("versions").filter_map(|it| it.str("resource"))),
        )
        .into())
}

fn service(stored: &Determination, answer: Node<'_>) -> Cell {
    let codes = stored.service.iter().flat_map(|it| it.split(' ')).filter_map(|it| it.rsplit('|').next());
    Cell::from(label(answer.str("family").unwrap_or("no-benefit-was-found"))).noted(Vec::from_iter(codes).join(", "))
}

fn covered(answer: Node<'_>) -> Cell {
    covered_badge(answer.str("covered").unwrap_or_default())
}

/// From CRD's code.
pub(crate) fn covered_badge(code: &str) -> Cell {
    match code {
        "covered" => Cell::badge(Tone::Good, "Covered"),
        "not-covered" => Cell::badge(Tone::Bad, "Not covered"),
        "conditional" => Cell::badge(Tone::Warning, "It depends"),
        _ => Cell::badge(Tone::Plain, "Cannot tell"),
    }
}

fn price(answer: Node<'_>) -> Cell {
    let first = answer.list("prices").find_map(|it| Some((it.get("usd")?.as_decimal()?, it.str("kind")?)));
    first.map(|(usd, kind)| Cell::from(dollars(usd)).noted(label(kind))).unwrap_or_default()
}
