//! "Is it covered, and what will it cost?", for one member.

use payerd_coverage::guidance::{Finding, Offer, Status, Summary};
use payerd_davinci::benefits::search::on_behalf;
use payerd_fhir::{Fault, FaultKind, Parameters};
use payerd_pricing::PriceRange;

use super::people;
use crate::view::{Bar, Block, Cell, Field, Form, Input, Page, Tone};
use crate::words::{count, encoded, path, sentence};
use crate::{Answer, Area, Call};

const MOST_RESULTS: usize = 5;

pub(crate) fn search(call: &Call<'_>) -> Result<Answer, Fault> {
    let (member, term, page) = (call.field("member"), call.field("term"), Page::new("Coverage and price"));
    if member.is_empty() {
        return Ok(page
            .section("Pick a member", people::picker(call, "prices", &|id| format!("prices?member={}", encoded(id)))?)
            .into());
    }
    let patient = people::patient(call, member)?;
    let asked = [("term", term), ("zip", call.field("zip"))].into_iter().filter(|it| !it.1.is_empty());
    let parameters =
        Parameters::from_query(&Vec::from_iter(asked.map(|(name, value)| (name.to_owned(), value.to_owned()))))?;
    let found = (!term.is_empty()).then(|| on_behalf(member, &parameters, call.sources.context));
    let fault = found.as_ref().and_then(|it| it.as_ref().err());
    let field_of = |message: &str| if message.to_lowercase().contains("zip") { "zip" } else { "term" };
    let error = fault.map(|it| (field_of(&it.to_string()), format!("{}.", sentence(&it.to_string()))));
    let fields = vec![
        Field::hidden("member", member),
        Field::new("term", "Care, condition or code", Input::Text).hint("Such as knee replacement, MRI or back pain."),
        Field::new("zip", "Near ZIP code", Input::Number).hint("By default, the member's."),
    ];
    let links = vec![
        call.link(Area::Members, "The member's page", path(&["members", member])),
        Cell::link("Pick another member", "prices".into()),
    ];
    let form = Block::Form(Form::get("prices", fields, "Search").refilled(call, error.as_ref()));
    let heading = format!("For {}, {}", people::name(patient.root()), people::number(patient.root()));
    let mut page = page.refusing(fault.map(|_| FaultKind::Invalid)).section(heading, [form, Block::Buttons(links)]);
    let Some(Ok(found)) = found else { return Ok(page.into()) };
    if !found.is_match {
        let words = format!(
            "Nothing in the plan's benefits matches “{term}”. That does not mean that it is not covered. Try other words, or its billing code."
        );
        page = page.plain([Block::Notice(Tone::Warning, words)]);
    }
    for finding in found.results.iter().take(MOST_RESULTS) {
        page = page.section(
            if found.is_match { finding.summary.name.clone() } else { format!("Nearest: {}", finding.summary.name) },
            describe(call, finding),
        );
    }
    let others = found.results.iter().skip(MOST_RESULTS).map(|it| &it.summary);
    Ok(page.section("Other matches", (found.results.len() > MOST_RESULTS).then(|| summaries(call, others))).into())
}

fn describe(call: &Call<'_>, finding: &Finding) -> Vec<Block> {
    let summary = &finding.summary;
    let authorization = match finding.authorization {
        Some("auth-needed") => "Needed",
        Some("no-auth") => "Not needed",
        _ => "Depends on the order",
    };
    let mut figures = vec![("Answer", status(summary.status))];
    let price =
        if summary.status == Status::AddInAvailable { "With the add-in, the member pays" } else { "The member pays" };
    figures.extend(summary.price.map(|it| (price, range(it).into())));
    figures.push(("Prior authorization", Cell::badge(Tone::Plain, authorization)));
    let mut blocks = vec![Block::figures(figures), Block::Text(finding.explanation.clone())];
    if matches!(summary.status, Status::AddInAvailable) {
        blocks.push(Block::Notice(
            Tone::Plain,
            "The add-in must be bought before the care. Its price depends on the provider that it is bought for."
                .into(),
        ));
    }
    let priced = || finding.providers.iter().filter_map(|it| Some((it, it.price?)));
    let dearest = priced().map(|it| it.1.as_f64()).fold(0.0, f64::max);
    let bars = Vec::from_iter(
        priced().map(|(offer, price)| Bar::new(provider(offer), price.as_f64(), dearest, price.to_string())),
    );
    if !bars.is_empty() {
        let shown = bars.len();
        blocks.extend([Block::Heading("What the member pays at each provider".into()), Block::Chart(bars)]);
        blocks.push(Block::Aside(format!(
            "{shown} of {}. This compares prices, not quality.",
            count(finding.provider_count, "provider")
        )));
    }
    if !finding.alternatives.is_empty() {
        blocks.extend([Block::Heading("Alternatives".into()), summaries(call, finding.alternatives.iter())]);
    }
    blocks
}

fn summaries<'s>(call: &Call<'_>, all: impl Iterator<Item = &'s Summary>) -> Block {
    let row = |it: &Summary| {
        let [member, term, zip] = [call.field("member"), &it.name, call.field("zip")].map(encoded);
        let link = Cell::link(&it.name, format!("prices?member={member}&term={term}&zip={zip}"));
        vec![
            link.noted(if it.is_next_step { "A usual next step" } else { "" }),
            status(it.status),
            it.best.as_ref().map(provider).unwrap_or_default(),
            it.price.map(range).unwrap_or_default().into(),
        ]
    };
    Block::table(&["Care", "Answer", "Lowest price at", "#The member pays"], all.map(row), "There are none.")
}

fn provider(offer: &Offer) -> Cell {
    let npi = offer.npi.as_str();
    let notes =
        [offer.miles.map(|it| format!("{it:.1} miles")), (!offer.is_covered).then(|| "Not covered here".to_owned())];
    Cell::link(offer.name.as_deref().unwrap_or(npi), path(&["providers", npi]))
        .noted(Vec::from_iter(notes.into_iter().flatten()).join(". "))
}

fn range(range: PriceRange) -> String {
    if range.min() == range.max() { range.min().to_string() } else { format!("{} to {}", range.min(), range.max()) }
}

fn status(status: Status) -> Cell {
    match status {
        Status::Covered => Cell::badge(Tone::Good, "Covered"),
        Status::CoveredByAddIn => Cell::badge(Tone::Good, "Covered by an add-in"),
        Status::AddInAvailable => Cell::badge(Tone::Warning, "Needs an add-in"),
        Status::NotCovered => Cell::badge(Tone::Bad, "Not covered"),
        Status::ProviderNotCovered => Cell::badge(Tone::Bad, "Not covered at this provider"),
        _ => Cell::badge(Tone::Plain, "More information is needed"),
    }
}
