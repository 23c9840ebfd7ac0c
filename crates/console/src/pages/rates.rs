//! Summary MeasureReports as charts and figures.

use payerd_davinci::benefits::Kept;
use payerd_fhir::{Decimal, Fault, Node, Resource};

use crate::Call;
use crate::kept::Rates;
use crate::view::{Bar, Block, Cell, Tone};
use crate::words::{concept, label, number, path, percent, title};

const MOST_STRATA: usize = 50;

/// The last year that has been worked out for any measure, or else this one.
pub(crate) fn latest_year(call: &Call<'_>) -> Result<i16, Fault> {
    let context = call.sources.context;
    let mut latest = None;
    for measure in call.sources.measures.current(context.store)? {
        let last = context.store.view(|view| Rates::last(view, measure.id().unwrap_or_default()))?;
        latest = latest.max(last.map(|it| it.year));
    }
    Ok(latest.unwrap_or(context.today().year()))
}

/// Each measure, in order of title, with its results if it has any.
pub(crate) fn all(call: &Call<'_>, year: i16) -> Result<Vec<(Resource, Option<Rates>)>, Fault> {
    let store = call.sources.context.store;
    let mut measures = call.sources.measures.current(store)?;
    measures.sort_by(|one, other| title(one.root()).cmp(title(other.root())));
    let with_rates = |it: Resource| {
        Ok((it.clone(), store.view(|view| Rates::find(view, it.id().unwrap_or_default(), &year.to_string()))?))
    };
    measures.into_iter().map(with_rates).collect()
}

/// One for each group that has a proportion.
pub(crate) fn bars(all: &[(Resource, Option<Rates>)], year: i16) -> Vec<Bar> {
    let mut bars = Vec::new();
    for (measure, rates) in all {
        let Some(report) = rates.as_ref().and_then(|it| Resource::parse(it.report.as_ref().ok()?.as_str()).ok()) else {
            continue;
        };
        let link = Cell::link(
            title(measure.root()),
            format!("{}?year={year}", path(&["quality", measure.id().unwrap_or_default()])),
        );
        let has_several = report.root().list("group").count() > 1;
        for group in report.root().list("group").filter(|it| is_proportion(*it)) {
            let notes =
                [has_several.then(|| group_name(group)), is_inverse(group).then(|| "Lower is better".to_owned())];
            bars.push(bar(link.clone().noted(Vec::from_iter(notes.into_iter().flatten()).join(". ")), group));
        }
    }
    bars
}

pub(crate) fn group_name(group: Node<'_>) -> String {
    label(
        [concept(group.get("code")), group.str("id").unwrap_or("Results")]
            .into_iter()
            .find(|it| !it.is_empty())
            .unwrap_or_default(),
    )
}

/// A group's score, its populations and a chart for each stratifier.
pub(crate) fn group(group: Node<'_>) -> Vec<Block> {
    let direction = if is_inverse(group) { "Lower is better" } else { "" };
    let mut figures = vec![(
        (if is_proportion(group) { "Rate" } else { "Score" }).to_owned(),
        Cell::from(score(group, is_proportion(group))).noted(direction),
    )];
    let populations = group.list("population").filter(|it| !concept(it.get("code")).starts_with("calculated"));
    figures.extend(populations.map(|it| {
        (label(concept(it.get("code"))), number(it.get("count").and_then(Node::as_i64).unwrap_or_default()).into())
    }));
    let mut blocks = vec![Block::Figures(figures)];
    for stratifier in group.list("stratifier") {
        let name = [concept(stratifier.list("code").next()), stratifier.str("id").unwrap_or("stratum")]
            .into_iter()
            .find(|it| !it.is_empty());
        blocks.push(Block::Heading(format!("By {}", name.unwrap_or_default())));
        let strata = stratifier.list("stratum").take(MOST_STRATA);
        blocks.push(match is_proportion(group) {
            true => Block::Chart(strata.map(|it| bar(stratum_name(it).into(), it)).collect()),
            false => Block::table(
                &["Stratum", "#Score"],
                strata.map(|it| vec![stratum_name(it).into(), score(it, false).into()]),
                "It has no strata.",
            ),
        });
        blocks.extend(Block::rest(stratifier.list("stratum").count(), MOST_STRATA, "value"));
    }
    blocks
}

/// What the engine has said of a report.
pub(crate) fn messages(report: Node<'_>) -> Vec<Block> {
    let issues = report.list("contained").flat_map(|it| it.list("issue")).take(20);
    let tone = |issue: Node<'_>| if issue.str("severity") == Some("error") { Tone::Bad } else { Tone::Warning };
    issues.filter_map(|it| Some(Block::Notice(tone(it), crate::words::sentence(it.str("diagnostics")?)))).collect()
}

pub(crate) fn stratum_name(stratum: Node<'_>) -> String {
    let values = stratum.list("value").chain(stratum.list("component").filter_map(|it| it.get("value")));
    Vec::from_iter(values.map(|it| concept(Some(it)))).join(", ")
}

/// Of a group or a stratum.
pub(crate) fn score(holder: Node<'_>, is_proportion: bool) -> String {
    let shown = |it: Decimal| if is_proportion { percent(it) } else { number(it.round_dp(3).normalize()) };
    value(holder).map_or_else(|| "None".to_owned(), shown)
}

pub(crate) fn is_proportion(group: Node<'_>) -> bool {
    says(group, "proportion")
        || (group.get("extension").is_none()
            && group.list("population").any(|it| concept(it.get("code")) == "numerator"))
}

fn is_inverse(group: Node<'_>) -> bool {
    says(group, "decrease")
}

fn says(group: Node<'_>, code: &str) -> bool {
    group
        .list("extension")
        .filter_map(|it| it.get("valueCodeableConcept"))
        .flat_map(|it| it.list("coding"))
        .any(|it| it.str("code") == Some(code))
}

fn value(holder: Node<'_>) -> Option<Decimal> {
    holder.at("measureScore.value")?.as_decimal()
}

fn bar(label: Cell, holder: Node<'_>) -> Bar {
    Bar::new(label, value(holder).and_then(|it| f64::try_from(it).ok()).unwrap_or_default(), 1.0, score(holder, true))
}
