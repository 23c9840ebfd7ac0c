//! All that the plan knows of one member.

use jiff::civil::date;
use payerd_davinci::benefits::members;
use payerd_davinci::submitters::Source;
use payerd_fhir::{Decimal, Fault, Node, Resource, resource_type};

use super::{determination, people, quality, review};
use crate::view::{Bar, Block, Cell, Page, Tone};
use crate::words::{concept, count, dollars, encoded, label, moment, path, sentence, title, written_day};
use crate::{Answer, Area, Call};

/// Of each list, the latest.
const MOST_ROWS: usize = 25;

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    let (patient, context) = (people::patient(call, call.id)?, call.sources.context);
    let root = patient.root();
    let born = root.str("birthDate").map(|it| format!("Born {}", written_day(it)));
    let lead = [born, root.str("gender").map(sentence), Some(format!("Number {}", people::number(root)))];
    let mut page = Page::new(people::name(root))
        .lead(Vec::from_iter(lead.into_iter().flatten()).join(" · "))
        .under(Cell::link("Members", "members".into()));
    if call.user.may(Area::Prices) {
        page = page.plain([Block::Buttons(vec![Cell::link(
            "Look up coverage and price",
            format!("prices?member={}", encoded(call.id)),
        )])]);
    }
    let record = context.store.view(|view| {
        view.patient_resources(call.id, &[resource_type!(Coverage), resource_type!(ExplanationOfBenefit)])
    })?;
    let (coverages, claims): (Vec<_>, Vec<_>) =
        record.iter().map(Resource::root).partition(|it| it.str("resourceType") == Some("Coverage"));
    let benefits = payerd_fhir::Document::parse(members::show(call.id, context)?.to_string())?;
    Ok(page
        .half("Coverage", [coverage(&coverages)])
        .half("Spent this plan year", spending(benefits.root().get("balance")))
        .section("Authorizations", authorizations(call)?)
        .half(format!("Care gaps in {}", context.today().year()), [gaps(call)?])
        .half("Risk score", risk(call)?)
        .section("Claims", paid(claims))
        .section("Coverage answers that were given", [determination::table(call)?])
        .into())
}

fn coverage(all: &[Node<'_>]) -> Block {
    let row = |it: &Node<'_>| {
        let class = it.list("class").find_map(|it| it.str("name").or(it.str("value"))).unwrap_or("No plan is named");
        let is_add_in = it.list("extension").any(|it| it.str("url").is_some_and(|it| it.ends_with("base-coverage")));
        let [start, end] = ["period.start", "period.end"].map(|name| it.at(name).map(|it| written_day(it.text())));
        let days = Vec::from_iter(
            [start.map(|it| format!("from {it}")), end.map(|it| format!("until {it}"))].into_iter().flatten(),
        );
        let status = it.str("status").unwrap_or_default();
        vec![
            Cell::from(class).noted(if is_add_in { "An add-in" } else { "" }),
            sentence(&days.join(" ")).into(),
            Cell::badge(if status == "active" { Tone::Good } else { Tone::Plain }, label(status)),
        ]
    };
    Block::table(&["Plan", "Term", "Status"], all.iter().map(row), "No Coverage is stored for this member.")
}

fn spending(balance: Option<Node<'_>>) -> Vec<Block> {
    let Some(balance) = balance.filter(|it| it.get("year").is_some()) else {
        return vec![Block::Aside("The member has no coverage in force today.".into())];
    };
    let amount = |holder: Node<'_>, path: &str| holder.at(path)?.as_str()?.parse::<Decimal>().ok();
    let (mut bars, mut facts) = (Vec::new(), Vec::new());
    for (network, side) in [("inNetwork", "in network"), ("outOfNetwork", "out of network")] {
        let Some(progress) = balance.get(network) else { continue };
        for (limit, name) in [("deductible", "Deductible"), ("outOfPocket", "Out of pocket")] {
            for (whose, scope, note) in [("own", "individual", ""), ("household", "family", "The whole household")] {
                let (spent, name) =
                    (amount(progress, &format!("{whose}.{limit}")).unwrap_or_default(), format!("{name}, {side}"));
                match amount(progress, &format!("limits.{limit}.{scope}")) {
                    Some(most) => {
                        let [part, whole] = [spent, most].map(|it| f64::try_from(it).unwrap_or_default());
                        bars.push(Bar::new(
                            Cell::from(name).noted(note),
                            part,
                            whole,
                            format!("{} of {}", dollars(spent), dollars(most)),
                        ));
                    }
                    None if whose == "own" && limit == "outOfPocket" => {
                        facts.push((name, Cell::from(dollars(spent)).noted("The plan sets no maximum")))
                    }
                    None => {}
                }
            }
        }
    }
    let since = Block::Aside(format!("Since {}.", written_day(balance.str("year").unwrap_or_default())));
    [Some(since), (!bars.is_empty()).then_some(Block::Chart(bars)), (!facts.is_empty()).then_some(Block::Facts(facts))]
        .into_iter()
        .flatten()
        .collect()
}

fn authorizations(call: &Call<'_>) -> Result<Vec<Block>, Fault> {
    let cases = call.desk().of_member(call.id)?;
    let rows = cases.iter().take(MOST_ROWS).flat_map(|case| {
        case.items.iter().map(|item| {
            let request = call.link(Area::Review, &case.id, path(&["review", &case.id])).noted(moment(case.received));
            vec![
                request,
                Cell::from(review::codes(item)).noted(review::policies(item)),
                review::status(&item.status),
                review::told(item).into(),
            ]
        })
    });
    let table = Block::table(&["Request", "Service", "Status", "Details"], rows, "None has been asked for.");
    Ok([table].into_iter().chain(Block::rest(cases.len(), MOST_ROWS, "request")).collect())
}

fn gaps(call: &Call<'_>) -> Result<Block, Fault> {
    let (context, measures) = (call.sources.context, call.sources.measures);
    let (year, mut rows) = (context.today().year(), Vec::new());
    for measure in measures.current(context.store)? {
        let id = measure.id().unwrap_or_default();
        let link = call.link(
            Area::Quality,
            title(measure.root()),
            format!("{}?year={year}", path(&["quality", id, "members", call.id])),
        );
        match measures.gaps_of(context.store, id, year, call.id) {
            Ok(gaps) => {
                let applying = gaps.iter().filter(|[.., status, _, _, _, _]| status != "not-applicable");
                rows.extend(applying.map(|[.., status, reason, _, _, _]| {
                    vec![link.clone().noted(reason), quality::gap_status(status)]
                }));
            }
            Err(fault) => rows.push(vec![
                link.noted(format!("{:.200}", sentence(&fault.to_string()))),
                Cell::badge(Tone::Warning, "Cannot tell"),
            ]),
        }
    }
    Ok(Block::table(&["Measure", "Status"], rows, "No measure applies to this member."))
}

fn risk(call: &Call<'_>) -> Result<Vec<Block>, Fault> {
    let context = call.sources.context;
    let year = context.today().year();
    let period = date(year - 1, 1, 1)..=date(year - 1, 12, 31);
    let score = match context.store.view(|view| call.sources.risk.member_score(view, call.id, &period, None))? {
        Ok(score) => score,
        Err(cause) => return Ok(vec![Block::Aside(format!("There is none. {}.", sentence(&cause.to_string())))]),
    };
    let figures = Block::figures([
        ("From claims", score.raw.to_string().into()),
        ("If every gap were closed", score.potential.to_string().into()),
    ]);
    let basis = Block::Aside(format!("Raw CMS-HCC scores for {year}, from the diagnoses of {}.", year - 1));
    let doubt =
        format!("It may be too low: payerd cannot tell whether {} count.", count(score.undecided_claims, "claim"));
    Ok([figures, basis]
        .into_iter()
        .chain((score.undecided_claims > 0).then_some(Block::Notice(Tone::Warning, doubt)))
        .collect())
}

fn paid(mut claims: Vec<Node<'_>>) -> Vec<Block> {
    fn first_day(claim: Node<'_>) -> &str {
        let days = claim.list("item").filter_map(|it| it.get("servicedDate").or(it.at("servicedPeriod.start")));
        days.chain(claim.at("billablePeriod.start")).map(Node::text).min().unwrap_or_default()
    }
    claims.retain(|it| it.str("use") == Some("claim") && it.str("status") == Some("active"));
    claims.sort_by_key(|it| std::cmp::Reverse(first_day(*it)));
    let row = |claim: &Node<'_>| {
        let total = |code: &str| {
            claim
                .list("total")
                .find(|it| it.list("category").flat_map(|it| it.list("coding")).any(|it| it.str("code") == Some(code)))
        };
        let shown = |holder: Option<Node<'_>>| {
            holder.and_then(|it| it.at("amount.value")?.as_decimal()).map_or_else(|| "–".to_owned(), dollars).into()
        };
        let services =
            Vec::from_iter(claim.list("item").take(5).map(|it| concept(it.get("productOrService")))).join(", ");
        let origin = if Source::is_from_a_payer(*claim) {
            "From the previous payer".to_owned()
        } else {
            label(concept(claim.get("type")))
        };
        vec![
            written_day(first_day(*claim)).into(),
            Cell::from(services).noted(origin),
            label(claim.str("disposition").or(claim.str("outcome")).unwrap_or_default()).into(),
            shown(total("submitted")),
            shown(total("benefit").or(claim.get("payment"))),
            shown(total("memberliability")),
        ]
    };
    let table = Block::table(
        &["Date", "Service", "Outcome", "#Billed", "#Plan paid", "#Member owes"],
        claims.iter().take(MOST_ROWS).map(row),
        "No claim is stored.",
    );
    [table].into_iter().chain(Block::rest(claims.len(), MOST_ROWS, "claim")).collect()
}
