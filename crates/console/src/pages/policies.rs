//! From a sheet of policies, through what it would change, to publishing it.

use payerd_davinci::benefits::Kept;
use payerd_fhir::{Fault, FaultKind};

use crate::kept::Proposal;
use crate::view::{Block, Cell, Field, Form, Input, Page, Tone};
use crate::words::{count, day, encoded, moment, number, path, sentence};
use crate::{Answer, Area, Call, Task};

const MOST_ROWS: usize = 100;
const MOST_CODES: usize = 12;

pub(crate) fn list(call: &Call<'_>) -> Result<Answer, Fault> {
    listing(call, None)
}

pub(crate) fn upload(call: &Call<'_>) -> Result<Answer, Fault> {
    match call.fields.file.clone() {
        Some(file) => call.start(&Task::CheckPolicies { user: call.user.id.clone(), file }),
        None => listing(call, Some("Choose a file.")),
    }
}

pub(crate) fn publish(call: &Call<'_>) -> Result<Answer, Fault> {
    call.start(&Task::PublishPolicies { user: call.user.id.clone(), proposal: call.field("proposal").to_owned() })
}

pub(crate) fn proposal(call: &Call<'_>) -> Result<Answer, Fault> {
    let Some(proposal) = kept(call)? else { return Ok(Answer::Redirect("policies".into())) };
    let page = Page::new(format!("The sheet {}", proposal.file.name)).under(Cell::link("Policies", "policies".into()));
    let placed = |all: &[(String, String)]| {
        let place = |text: &str| {
            sentence(text.strip_prefix(&proposal.file.name).map_or(text, |it| it.trim_start_matches([',', ' '])))
        };
        let rows = all.iter().take(MOST_ROWS).map(|it| {
            vec![
                Some(place(&it.0)).filter(|it| !it.is_empty()).unwrap_or("The whole file".into()).into(),
                sentence(&it.1).into(),
            ]
        });
        Vec::from_iter(
            (!all.is_empty()).then(|| Block::table(&["Where", "What"], rows, "")).into_iter().chain(Block::rest(
                all.len(),
                MOST_ROWS,
                "row",
            )),
        )
    };
    if !proposal.errors.is_empty() {
        let notice = Block::Notice(
            Tone::Bad,
            format!("The sheet has {}, and nothing has been published.", count(proposal.errors.len(), "error")),
        );
        return Ok(page
            .plain([notice])
            .section("Errors", placed(&proposal.errors))
            .section("Upload it again", [upload_form(None)])
            .into());
    }
    let new = proposal.changes.iter().filter(|it| it.is_new).count();
    let figures = [("New", new), ("Changed", proposal.changes.len() - new), ("Unchanged", proposal.unchanged)];
    let (state, can_publish) = match proposal.published {
        Some(time) => (Block::Notice(Tone::Good, format!("Published on {}.", moment(time))), false),
        None if proposal.changes.is_empty() => {
            (Block::Notice(Tone::Plain, "The sheet changes nothing, so there is nothing to publish.".into()), false)
        }
        None => (
            Block::Notice(
                Tone::Warning,
                "Nothing has been published yet. Look over the changes, and publish at the foot of the page.".into(),
            ),
            true,
        ),
    };
    let mut changes = Vec::new();
    for change in proposal.changes.iter().take(MOST_ROWS) {
        let lines = change
            .removed
            .iter()
            .map(|it| (Tone::Bad, "Removed", it))
            .chain(change.added.iter().map(|it| (Tone::Good, "Added", it)));
        let rows = lines
            .clone()
            .take(MOST_CODES * 2)
            .map(|(tone, text, line)| vec![Cell::badge(tone, text), sentence(line).into()]);
        changes.extend([
            Block::Heading(format!("{}{}", change.title, if change.is_new { " (new)" } else { "" })),
            Block::table(&["Change", "Statement"], rows, ""),
        ]);
        changes.extend(Block::rest(lines.count(), MOST_CODES * 2, "statement"));
    }
    changes.extend(Block::rest(proposal.changes.len(), MOST_ROWS, "change"));
    let publish = Form::post(
        "publish",
        "policies/proposal",
        vec![Field::hidden("proposal", &proposal.id)],
        "Publish these policies",
    );
    let advice = Block::Aside("New orders and requests are judged by them at once. Past decisions stand.".into());
    Ok(page
        .plain([state, Block::figures(figures.map(|it| (it.0, number(it.1).into())))])
        .section("Recent requests that would be decided differently", replay(call, &proposal))
        .section("Changes", changes)
        .section("Remarks", placed(&proposal.remarks))
        .section("Publish", can_publish.then_some([advice, Block::Form(publish)]).into_iter().flatten())
        .into())
}

fn replay(call: &Call<'_>, proposal: &Proposal) -> Vec<Block> {
    let Some(replay) = &proposal.replay else { return Vec::new() };
    let method = format!(
        "{} of the latest requests, judged under the stored policies and under the sheet's, as if for {}. {} would differ.",
        sentence(&count(replay.items, "item")),
        day(replay.day),
        number(replay.differences.len())
    );
    let row = |it: &payerd_davinci::policies::Difference| {
        vec![
            call.link(Area::Review, &it.request, path(&["review", &it.request])),
            it.codes.join(" / ").into(),
            (&it.before).into(),
            Cell::badge(Tone::Warning, &it.after),
        ]
    };
    let table = (!replay.differences.is_empty()).then(|| {
        Block::table(
            &["Request", "Service", "Now", "With the sheet"],
            replay.differences.iter().take(MOST_ROWS).map(row),
            "",
        )
    });
    [Block::Aside(method)]
        .into_iter()
        .chain(table)
        .chain(Block::rest(replay.differences.len(), MOST_ROWS, "item"))
        .collect()
}

fn listing(call: &Call<'_>, error: Option<&str>) -> Result<Answer, Fault> {
    let (context, wanted) = (call.sources.context, call.field("q").to_lowercase());
    let catalog = context.payer.catalog(context.store)?;
    let mut all = catalog.listings(&[context.today()]);
    all.retain(|it| {
        it.title.to_lowercase().contains(&wanted)
            || it.codes.iter().any(|it| it.spelled().eq_ignore_ascii_case(&wanted))
    });
    let rows = all.iter().skip(call.page_number() as usize * MOST_ROWS).take(MOST_ROWS).map(|it| {
        let codes = Cell::from(Vec::from_iter(it.codes.iter().take(MOST_CODES).map(|it| it.spelled())).join(" "));
        let more = it.codes.len().checked_sub(MOST_CODES).filter(|it| *it > 0).map(|it| format!("and {it} more"));
        vec![it.title.into(), codes.noted(more.unwrap_or_default())]
    });
    let empty = if wanted.is_empty() {
        "No policy needs authorization today. Upload a sheet above."
    } else {
        "No policy in force has that title or code."
    };
    let mut blocks = vec![Block::Form(Form::get(
        "policies",
        vec![Field::new("q", "Title or code", Input::Text).value(call.field("q"))],
        "Find",
    ))];
    blocks.push(Block::table(&["Policy", "Codes"], rows, empty));
    blocks.extend(Block::pages(&format!("policies?q={}&", encoded(&wanted)), call.page_number(), all.len(), MOST_ROWS));
    let waiting = kept(call)?
        .filter(|it| it.published.is_none())
        .map(|it| Block::Buttons(vec![Cell::link(format!("Return to {}", it.file.name), "policies/proposal".into())]));
    let page = Page::new("Policies").refusing(error.map(|_| FaultKind::Invalid));
    Ok(page
        .section("Upload a sheet", [upload_form(error)].into_iter().chain(waiting))
        .section("What needs authorization today", blocks)
        .into())
}

fn upload_form(error: Option<&str>) -> Block {
    let hint =
        "CSV or Excel, as docs/policies.md describes. You will see what it changes before anything is published.";
    let file = Field::file("Sheet of policies", ".csv,.tsv,.txt,.xlsx,.xls,.ods").hint(hint);
    Block::Form(Form::upload("policies", file, "Check the sheet", error))
}

fn kept(call: &Call<'_>) -> Result<Option<Proposal>, Fault> {
    call.sources.context.store.view(|view| Proposal::find(view, &call.user.id, ""))
}
