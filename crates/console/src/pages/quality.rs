//! From the measures to the members with open gaps, and on to the reason for each.

use payerd_davinci::benefits::Kept;
use payerd_fhir::{Fault, FaultKind, Resource, ResourceKey, resource_type};
use payerd_measure::{OUTREACH_COLUMNS, OutreachRow};
use payerd_sheet::csv_line;

use super::{people, rates};
use crate::kept::{GAPS_A_PAGE, Gaps, Rates, gaps_owner, page_id};
use crate::view::{Block, Cell, Field, Form, Page, Tone};
use crate::words::{count, moment, number, path, sentence, title, written_day};
use crate::{Answer, Area, Call, Task, Upload};

pub(crate) fn overview(call: &Call<'_>) -> Result<Answer, Fault> {
    listing(call, None).map(Answer::from)
}

pub(crate) fn compute(call: &Call<'_>) -> Result<Answer, Fault> {
    let measure = Some(call.field("measure").to_owned()).filter(|it| !it.is_empty());
    call.year(rates::latest_year(call)?)
        .map_or_else(|_| overview(call), |year| call.start(&Task::Rates { measure, year }))
}

/// Stores a measure's package, and says what each measure that is new or changed still lacks.
pub(crate) fn upload(call: &Call<'_>) -> Result<Answer, Fault> {
    let Some(file) = &call.fields.file else { return listing(call, Some("Choose a file.")).map(Answer::from) };
    let (store, measures, year) =
        (call.sources.context.store, call.sources.measures, call.sources.context.today().year());
    let before = measures.current(store)?;
    let loaded = call.host.load_content(file)?;
    let tone = if loaded.errors.is_empty() && loaded.stored > 0 { Tone::Good } else { Tone::Bad };
    let stored = Block::Notice(
        tone,
        format!("{} stored from {}.", sentence(&count(loaded.stored as usize, "resource")), file.name),
    );
    let mut page = Page::new("Upload").under(Cell::link("Quality", "quality".into())).plain([stored]);
    page = page.section("Refused", Block::list(&loaded.errors)).section("Warnings", Block::list(&loaded.warnings));
    for measure in measures.current(store)? {
        let (id, is_new) = (measure.id().unwrap_or_default(), before.iter().all(|it| it.root() != measure.root()));
        let lacks = measures.lacks(store, id, year)?;
        if is_new || !lacks.is_empty() {
            let open = Block::Buttons(vec![Cell::link("Open the measure", path(&["quality", id]))]);
            page = page.section(title(measure.root()), lacking(&lacks).into_iter().chain([open]));
        }
    }
    Ok(page
        .section("Upload more", [upload_form(None)])
        .refusing((tone == Tone::Bad).then_some(FaultKind::Unprocessable))
        .into())
}

pub(crate) fn measure(call: &Call<'_>) -> Result<Answer, Fault> {
    let (measure, year) = chosen(call)?;
    let (store, here) = (call.sources.context.store, path(&["quality", call.id]));
    let page = Page::new(format!("{}, {year}", title(measure.root())))
        .lead(format!("{:.400}", measure.root().str("description").unwrap_or_default()));
    let mut page = page.under(Cell::link("Quality", format!("quality?year={year}")));
    let compute = |button| {
        Block::Form(Form::post(
            "compute",
            "quality",
            vec![Field::hidden("measure", call.id), Field::hidden("year", year)],
            button,
        ))
    };
    let rates = store.view(|view| Rates::find(view, call.id, &year.to_string()))?;
    let Some((rates, Ok(report))) = rates.as_ref().map(|it| (it, &it.report)) else {
        let lacks = call.sources.measures.lacks(store, call.id, year)?;
        let failure = rates
            .and_then(|it| it.report.err())
            .filter(|_| lacks.is_empty())
            .map(|it| Block::Notice(Tone::Bad, format!("The last run failed: {it}")));
        let next = lacks.is_empty().then(|| compute("Work out its rate and gaps"));
        return Ok(page.section("No results yet", lacking(&lacks).into_iter().chain(failure).chain(next)).into());
    };
    let report = Resource::parse(report.as_str())?;
    page = page.plain(rates::messages(report.root()));
    for group in report.root().list("group") {
        page = page.section(
            if report.root().list("group").count() > 1 { rates::group_name(group) } else { "Results".to_owned() },
            rates::group(group),
        );
    }
    if let Some(total) = rates.gaps {
        let gaps =
            store.view(|view| Gaps::find(view, &gaps_owner(call.id, year), &page_id(call.page_number() as usize)))?;
        let row = |[id, family, given, born, phone, .., status, reason, _, _, _]: &OutreachRow| {
            (call.sources.context.on_member)(id);
            let name = Some(format!("{given} {family}")).filter(|it| it != " ").unwrap_or_else(|| id.clone());
            let link = Cell::link(name, format!("{here}/{}?year={year}", path(&["members", id]))).noted(phone);
            vec![link, written_day(born).into(), gap_status(status), reason.into()]
        };
        let table = Block::table(
            &["Member", "Born", "Status", "Why"],
            gaps.iter().flat_map(|it| &it.0).map(row),
            "No gap is open.",
        );
        let download = (total > 0).then(|| {
            Block::Buttons(vec![Cell::link("Download the outreach list", format!("{here}/outreach?year={year}"))])
        });
        let pages = Block::pages(&format!("{here}?year={year}&"), call.page_number(), total, GAPS_A_PAGE);
        page = page.section(sentence(&count(total, "open gap")), download.into_iter().chain([table]).chain(pages));
    }
    Ok(page.plain([Block::Aside(format!("As of {}.", moment(rates.computed))), compute("Work it out again")]).into())
}

pub(crate) fn outreach(call: &Call<'_>) -> Result<Answer, Fault> {
    let ((_, year), context) = (chosen(call)?, call.sources.context);
    let pages = context.store.view(|view| Gaps::all(view, &gaps_owner(call.id, year)))?;
    // The mark makes Excel read it as UTF-8.
    let mut text = format!("\u{feff}{}", csv_line(OUTREACH_COLUMNS));
    for row in pages.iter().flat_map(|it| &it.0) {
        (context.on_member)(&row[0]);
        text += &csv_line(row.iter().map(String::as_str));
    }
    Ok(Answer::Download(Upload { name: format!("outreach-{}-{year}.csv", call.id), bytes: text.into_bytes() }))
}

/// Worked out afresh, so a gap that has closed since the list was made shows as closed.
pub(crate) fn reason(call: &Call<'_>) -> Result<Answer, Fault> {
    let ((measure, year), patient) = (chosen(call)?, people::patient(call, call.part)?);
    let (store, measures, name) = (call.sources.context.store, call.sources.measures, people::name(patient.root()));
    let above = Cell::link(
        format!("{}, {year}", title(measure.root())),
        format!("{}?year={year}", path(&["quality", call.id])),
    );
    let mut page = Page::new(&name).under(above);
    let gaps = measures.gaps_of(store, call.id, year, call.part)?;
    for [.., phone, _, _, group, _, status, reason, remedy, episodes, evidence] in &gaps {
        let facts = Block::facts([
            ("Status", gap_status(status)),
            ("Why", reason.into()),
            ("To close it", sentence(remedy).into()),
            ("Episodes", episodes.into()),
            ("Nearest evidence", evidence.into()),
            ("Phone", phone.into()),
            ("Member", call.link(Area::Members, &name, path(&["members", call.part]))),
        ]);
        page = page.section(if gaps.len() > 1 { format!("The gap in {group}") } else { "The gap".to_owned() }, [facts]);
    }
    let logic = measures.logic_for(store, call.id, year, call.part)?;
    let has_several = logic.len() > 1;
    for (group, statements) in logic {
        page = page.section(
            if has_several { format!("The logic of {group}") } else { "The logic".to_owned() },
            [Block::Logic(statements)],
        );
    }
    Ok(page.into())
}

pub(crate) fn gap_status(code: &str) -> Cell {
    match code {
        "open-gap" => Cell::badge(Tone::Bad, "Open"),
        "prospective-gap" => Cell::badge(Tone::Warning, "Coming due"),
        "closed-gap" => Cell::badge(Tone::Good, "Closed"),
        _ => Cell::badge(Tone::Plain, "Does not apply"),
    }
}

fn chosen(call: &Call<'_>) -> Result<(Resource, i16), Fault> {
    let measure = call.sources.context.store.read(&ResourceKey::new(resource_type!(Measure), call.id))?;
    let measure =
        measure.ok_or_else(|| Fault::not_found(format!("there is no measure with the id {:.64}", call.id)))?;
    Ok((measure, call.year(rates::latest_year(call)?).map_err(Fault::invalid)?))
}

fn listing(call: &Call<'_>, upload_error: Option<&str>) -> Result<Page, Fault> {
    let usual = rates::latest_year(call)?;
    let (year, error) = call.year(usual).map_or_else(|it| (usual, Some(("year", it.to_owned()))), |it| (it, None));
    let all = rates::all(call, year)?;
    let row = |(measure, rates): &(Resource, Option<Rates>)| {
        let link = Cell::link(
            title(measure.root()),
            format!("{}?year={year}", path(&["quality", measure.id().unwrap_or_default()])),
        );
        let state = match rates {
            Some(Rates { report: Ok(_), computed, .. }) => moment(*computed).into(),
            Some(_) => Cell::badge(Tone::Bad, "Cannot run"),
            None => "Not worked out".into(),
        };
        let gaps = rates.as_ref().and_then(|it| it.gaps).map_or_else(|| "–".to_owned(), number);
        vec![
            link.noted(measure.root().str("version").map(|it| format!("Version {it}")).unwrap_or_default()),
            state,
            gaps.into(),
        ]
    };
    let mut measures = vec![
        Block::Form(Form::get("quality", vec![Field::year(year)], "Show").refilled(call, error.as_ref())),
        Block::table(
            &["Measure", "As of", "#Open gaps"],
            all.iter().map(row),
            "No measure is stored. Upload one below.",
        ),
    ];
    let compute = Form::post(
        "compute",
        "quality",
        vec![Field::hidden("year", year)],
        &format!("Work out all measures for {year}"),
    );
    measures.extend((!all.is_empty()).then_some(Block::Form(compute)));
    let chart = Some(rates::bars(&all, year)).filter(|it| !it.is_empty()).map(Block::Chart);
    let page = Page::new(format!("Quality in {year}"))
        .refusing((error.is_some() || upload_error.is_some()).then_some(FaultKind::Invalid));
    Ok(page
        .section("Rates", chart)
        .section("Measures", measures)
        .section("Upload a measure", [upload_form(upload_error)]))
}

fn upload_form(error: Option<&str>) -> Block {
    let hint = "A FHIR Bundle or NDJSON with the Measure, its Libraries with their ELM, and its value sets. They may come in several uploads.";
    let file = Field::file("Measure package", ".json,.ndjson,.gz").hint(hint);
    Block::Form(Form::upload("measures", file, "Upload", error))
}

fn lacking(lacks: &[String]) -> Vec<Block> {
    let verdict = match lacks {
        [] => Block::Notice(Tone::Good, "It has all that it needs to run.".into()),
        _ => Block::Notice(Tone::Warning, "It cannot run yet. Upload what it lacks.".into()),
    };
    [verdict]
        .into_iter()
        .chain(Block::list(lacks.iter().take(100).map(|it| sentence(it))))
        .chain(Block::rest(lacks.len(), 100, "problem"))
        .collect()
}
