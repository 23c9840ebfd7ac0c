//! The figures on prior authorization that a plan must publish each year.

use payerd_davinci::benefits::Kept;
use payerd_davinci::cases::METHOD;
use payerd_fhir::{Fault, FaultKind};
use payerd_terminology::systems::{CPT, HCPCS, SNOMED};

use crate::kept::Metrics;
use crate::view::{Block, Cell, Field, Form, Page};
use crate::words::moment;
use crate::{Answer, Call, Task, Upload};

/// The list of services can run to thousands of rows. The downloads have them all.
const MOST_ROWS: usize = 100;

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    let usual = call.sources.context.today().year();
    let (year, error) = call.year(usual).map_or_else(|it| (usual, Some(("year", it.to_owned()))), |it| (it, None));
    let choice = Form::get("metrics", vec![Field::year(year)], "Show").refilled(call, error.as_ref());
    let page = Page::new(format!("Prior authorization in {year}"))
        .lead("The figures that CMS-0057-F has a plan publish. They name no member and no provider.");
    let compute = |button| Block::Form(Form::post("compute", "metrics", vec![Field::hidden("year", year)], button));
    let mut page = page.refusing(error.map(|_| FaultKind::Invalid)).half("Period", [Block::Form(choice)]);
    let Some(metrics) = kept(call, &year.to_string())? else {
        return Ok(page
            .half(
                "Report",
                [Block::Aside(format!("The figures for {year} have not been worked out.")), compute("Work them out")],
            )
            .into());
    };
    let files = [("Download as a web page", "html"), ("Download as CSV", "csv")]
        .map(|(text, kind)| Cell::link(text, format!("metrics/{year}/{kind}")));
    page = page.half(
        "Report",
        [
            Block::Aside(format!("As of {}.", moment(metrics.computed))),
            Block::Buttons(files.to_vec()),
            compute("Work them out again"),
        ],
    );
    for (at, (title, rows)) in metrics.tables.iter().enumerate() {
        let Some((header, rows)) = rows.split_first() else { continue };
        let columns = Vec::from_iter(
            header
                .iter()
                .enumerate()
                .map(|(column, it)| if at == 0 && column > 0 { format!("#{it}") } else { it.clone() }),
        );
        let cells = rows.iter().take(MOST_ROWS).map(|row| row.iter().map(|it| Cell::from(shown(it))).collect());
        let table = Block::table(&Vec::from_iter(columns.iter().map(String::as_str)), cells, "There are none.");
        let method = (at == 0).then(|| Block::Aside(METHOD.to_owned()));
        page = page.section(title, method.into_iter().chain([table]).chain(Block::rest(rows.len(), MOST_ROWS, "row")));
    }
    Ok(page.into())
}

pub(crate) fn compute(call: &Call<'_>) -> Result<Answer, Fault> {
    call.year(call.sources.context.today().year())
        .map_or_else(|_| show(call), |year| call.start(&Task::Metrics { year }))
}

pub(crate) fn download(call: &Call<'_>) -> Result<Answer, Fault> {
    let text = match (kept(call, call.id)?, call.part) {
        (Some(metrics), "csv") => metrics.csv,
        (Some(metrics), "html") => metrics.html,
        _ => return Err(Fault::not_found("these figures have not been worked out")),
    };
    Ok(Answer::Download(Upload {
        name: format!("prior-authorization-{}.{}", call.id, call.part),
        bytes: text.into_bytes(),
    }))
}

fn shown(cell: &str) -> &str {
    match cell {
        "" => "–",
        CPT => "CPT",
        HCPCS => "HCPCS",
        SNOMED => "SNOMED CT",
        _ => cell,
    }
}

fn kept(call: &Call<'_>, year: &str) -> Result<Option<Metrics>, Fault> {
    call.sources.context.store.view(|view| Metrics::find(view, "", year))
}
