//! A value-based contract's scorecard, from its latest stored reports.

use payerd_davinci::benefits::Kept;
use payerd_fhir::{Canonical, Fault, Node, Reference, Resource, ResourceKey, resource_type};
use payerd_store::{Criterion, Test};

use super::rates;
use crate::kept::ContractInputs;
use crate::view::{Bar, Block, Cell, Field, Form, Page};
use crate::words::{concept, dollars, number, path, sentence, title, written_day};
use crate::{Answer, Call, Task};

/// The metrics that head a scorecard, if it has them.
const HEADLINES: [&str; 5] =
    ["member-months", "med-rx-cost-pmpm", "weighted-avg-star", "variance-cost", "earnings-ssl"];

pub(crate) fn list(call: &Call<'_>) -> Result<Answer, Fault> {
    let all = call.sources.measures.contracts(call.sources.context.store)?;
    let row = |it: &Resource| {
        let link = Cell::link(title(it.root()), path(&["contracts", it.id().unwrap_or_default()]));
        vec![
            link,
            term(it.root().get("effectivePeriod")).into(),
            sentence(it.root().str("status").unwrap_or_default()).into(),
        ]
    };
    let table = Block::table(
        &["Contract", "Term", "Status"],
        all.iter().map(row),
        "No contract is stored. docs/contracts.md shows how to write one as a Measure.",
    );
    Ok(Page::new("Contracts").section("Value-based contracts", [table]).into())
}

pub(crate) fn compute(call: &Call<'_>) -> Result<Answer, Fault> {
    contract(call)?;
    call.start(&Task::Scorecard { contract: call.id.to_owned(), inputs: call.fields.file.clone() })
}

pub(crate) fn scorecard(call: &Call<'_>) -> Result<Answer, Fault> {
    let (contract, store, of) = (contract(call)?, call.sources.context.store, resource_type!(MeasureReport));
    let mut page = Page::new(title(contract.root())).under(Cell::link("Contracts", "contracts".into()));
    let url = Canonical { url: contract.root().str("url").unwrap_or_default().to_owned(), version: None };
    let reports = store.view(|view| view.find(of, &[Criterion::named(of, "measure", Test::Url(url))?]))?;
    let last = store.view(|view| ContractInputs::find(view, call.id, ""))?;
    let hint = last.map_or_else(
        || "CSV or Excel, with what claims cannot give, such as revenue.".to_owned(),
        |it| format!("Without a new one, {} is used again.", it.0.name),
    );
    let field = Field::file("Sheet of inputs (optional)", ".csv,.tsv,.txt,.xlsx,.xls,.ods").hint(&hint);
    let form = Block::Form(Form::post("compute", path(&["contracts", call.id]), vec![field], "Work out the scorecard"));
    let Some(report) = reports.iter().map(Resource::root).max_by_key(|it| it.str("date")) else {
        return Ok(page.section("No scorecard yet", [form]).into());
    };
    page = page.lead(format!(
        "{}, as of {}",
        term(report.get("period")),
        written_day(report.str("date").unwrap_or_default())
    ));
    let metric = |code: &str| report.list("group").find(|it| concept(it.get("code")) == code);
    let headlines =
        Vec::from_iter(HEADLINES.iter().filter_map(|it| Some((metric_name(it), amount(metric(it)?).into()))));
    page = page.plain((!headlines.is_empty()).then_some(Block::Figures(headlines)));
    let keys = Vec::from_iter(
        report
            .list("evaluatedResource")
            .filter_map(|it| Reference::read(it)?.key())
            .filter(|it| it.resource_type == of),
    );
    let found = store.view(|view| view.read_all(&keys))?;
    let measures = call.sources.measures.current(store)?;
    let bars =
        Vec::from_iter(keys.iter().filter_map(|it| found.get(it)).filter_map(|it| quality(it.root(), &measures)));
    let row = |group: Node<'_>| {
        let (code, strata) = (concept(group.get("code")), group.list("stratifier").flat_map(|it| it.list("stratum")));
        let strata = Vec::from_iter(strata.take(12).map(|it| format!("{}: {}", rates::stratum_name(it), amount(it))));
        vec![Cell::from(metric_name(code)).noted(code), strata.join(" · ").into(), amount(group).into()]
    };
    let notes = report.list("contained").flat_map(|it| it.list("issue")).filter_map(|it| it.str("diagnostics"));
    Ok(page
        .section("Quality", (!bars.is_empty()).then_some(Block::Chart(bars)))
        .section(
            "Metrics",
            [Block::table(
                &["Metric", "Strata", "#Value"],
                report.list("group").map(row),
                "No metric could be worked out.",
            )],
        )
        .section("Left out, or in doubt", Block::list(notes.take(100)))
        .section("Work it out again", [form])
        .into())
}

fn contract(call: &Call<'_>) -> Result<Resource, Fault> {
    let stored = call.sources.context.store.read(&ResourceKey::new(resource_type!(Measure), call.id))?;
    stored
        .filter(|it| payerd_measure::is_contract(it.root()))
        .ok_or_else(|| Fault::not_found("there is no contract with this id"))
}

fn quality(report: Node<'_>, measures: &[Resource]) -> Option<Bar> {
    let (group, url) = (report.list("group").next()?, Canonical::parse(report.str("measure")?).url);
    let name =
        measures.iter().find(|it| it.root().str("url") == Some(&url)).map_or(url.as_str(), |it| title(it.root()));
    let named = |ending: &'static str| {
        report.list("extension").filter(move |it| it.str("url").is_some_and(|it| it.ends_with(ending)))
    };
    let stars = named("/score").find_map(|it| it.get("valueDecimal")).map(|it| format!("{} of 5 stars", it.text()));
    let gaps = named("/threshold")
        .flat_map(|it| it.extensions("gapToThreshold"))
        .filter_map(|it| it.get("valueDecimal")?.as_decimal());
    let next = gaps.filter(|it| !it.is_zero()).min().map(|it| format!("{} more to the next threshold", number(it)));
    let label = Cell::from(name).noted(Vec::from_iter(stars.into_iter().chain(next)).join("; "));
    let rate = group.at("measureScore.value").and_then(Node::as_decimal).filter(|_| rates::is_proportion(group));
    Some(Bar::new(
        label,
        rate.and_then(|it| f64::try_from(it).ok()).unwrap_or_default(),
        1.0,
        rates::score(group, rates::is_proportion(group)),
    ))
}

/// Of a group or a stratum.
fn amount(holder: Node<'_>) -> String {
    let Some(score) = holder.get("measureScore") else { return "–".to_owned() };
    if let Some(money) = score.list("extension").find_map(|it| it.at("valueMoney.value")?.as_decimal()) {
        return dollars(money);
    }
    let unit = match score.str("code").unwrap_or_default() {
        "%" => "%",
        "d" => " days",
        "/10*3" => " per 1,000",
        "/100" => " per 100",
        _ => "",
    };
    score.get("value").and_then(Node::as_decimal).map_or_else(|| "–".to_owned(), |it| format!("{}{unit}", number(it)))
}

/// The guide's code, with its short forms written out.
fn metric_name(code: &str) -> String {
    const WORDS: [(&str, &str); 15] = [
        ("med", "medical"),
        ("rx", "pharmacy"),
        ("pmpm", "per member month"),
        ("avg", "average"),
        ("ssl", "from shared savings"),
        ("ed", "emergency"),
        ("snf", "skilled nursing"),
        ("los", "length of stay"),
        ("ccf", "care coordination fee"),
        ("cap", "capitation"),
        ("qip", "quality incentive"),
        ("pmt", "payment"),
        ("ibnr", "not yet reported"),
        ("hcc", "HCC"),
        ("star", "stars"),
    ];
    let code = code.replace("med-rx", "med-and-rx");
    sentence(
        &Vec::from_iter(code.split('-').map(|word| WORDS.iter().find(|it| it.0 == word).map_or(word, |it| it.1)))
            .join(" "),
    )
}

fn term(period: Option<Node<'_>>) -> String {
    Vec::from_iter(["start", "end"].into_iter().filter_map(|it| period?.str(it)).map(written_day)).join(" to ")
}
