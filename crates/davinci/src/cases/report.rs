//! The yearly figures that CMS-0057-F has a plan publish, as CSV and as a web page.

use std::collections::BTreeMap;
use std::fmt::Write;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ToSpan};
use payerd_coverage::{Listing, Metrics, Tally};
use payerd_fhir::markup::escaped;
use payerd_fhir::{Decimal, Fault};
use payerd_sheet::csv_line;
use payerd_store::Store;

use super::{File, decode};
use crate::{Payer, order};

/// It names no member and no provider.
#[derive(Debug)]
pub struct Report {
    year: i16,
    tables: [Table; 2],
}

#[derive(Debug)]
struct Table {
    title: &'static str,
    /// The header is the first.
    rows: Vec<Vec<String>>,
}

pub const METHOD: &str = "Each item asked for counts as one request, in the year (UTC) in which it was received. Drugs, \
    items that needed no authorization and items withdrawn before a decision are left out. Approvals and denials are \
    first decisions, before any appeal.";

impl Report {
    pub fn of(store: &Store, year: i16) -> Result<Self, Fault> {
        let unusable = |_| Fault::invalid(format!("{year} is not a year to report on"));
        let first = Date::new(year, 1, 1).map_err(unusable)?;
        let end = first.checked_add(1.year()).and_then(|it| TimeZone::UTC.to_timestamp(it.into())).map_err(unusable)?;
        let mut metrics = Metrics::default();
        // An item may have been added to a request of an earlier year.
        let add = |text: String| decode(&text).map(|it: File| metrics.add(&it.case, year));
        store.view(|view| view.each_prior_auth(Timestamp::UNIX_EPOCH..end, add))?;
        let days = Vec::from_iter(first.series(1.day()).take_while(|it| it.year() == year));
        let catalog = Payer::default().catalog(store)?;
        Ok(Self { year, tables: [figures(&metrics), services(&catalog.listings(&days))] })
    }

    /// Each table's title and rows, of which the first is the header.
    pub fn tables(&self) -> impl Iterator<Item = (&str, &[Vec<String>])> {
        self.tables.iter().map(|it| (it.title, &it.rows[..]))
    }

    /// The two tables, parted by an empty line.
    pub fn to_csv(&self) -> String {
        let lines =
            |table: &Table| String::from_iter(table.rows.iter().map(|it| csv_line(it.iter().map(String::as_str))));
        self.tables.each_ref().map(lines).join("\n")
    }

    pub fn to_html(&self) -> String {
        let title = format!("Prior authorization in {}", self.year);
        let mut page = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n<title>{title}</title>\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <style>body {{ font-family: sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }} \
             table {{ border-collapse: collapse }} \
             th, td {{ border: 1px solid #888; padding: .3em .6em; text-align: left; vertical-align: top }}</style>\n\
             </head>\n<body>\n<h1>{title}</h1>\n<p>{METHOD}</p>\n"
        );
        for table in &self.tables {
            let _ = writeln!(page, "<h2>{}</h2>\n<table>", table.title);
            for (at, row) in table.rows.iter().enumerate() {
                let cells = row.iter().map(|it| escaped(it)).enumerate().map(|(column, text)| match (at, column) {
                    (0, _) => format!("<th scope=\"col\">{text}</th>"),
                    (_, 0) => format!("<th scope=\"row\">{text}</th>"),
                    _ => format!("<td>{text}</td>"),
                });
                let _ = writeln!(page, "<tr>{}</tr>", String::from_iter(cells));
            }
            page.push_str("</table>\n");
        }
        page + "</body>\n</html>\n"
    }
}

fn figures(metrics: &Metrics) -> Table {
    type Figure = fn(&Tally) -> String;
    let figures: [(&str, Figure); 17] = [
        ("Requests decided", |it| it.decided().to_string()),
        ("Approved", |it| it.approved.to_string()),
        ("Approved, % of decided", |it| percent(it.approved, it.decided())),
        ("Approved with changes", |it| it.modified.to_string()),
        ("Approved with changes, % of decided", |it| percent(it.modified, it.decided())),
        ("Denied", |it| it.denied.to_string()),
        ("Denied, % of decided", |it| percent(it.denied, it.decided())),
        ("Appealed", |it| it.appealed.to_string()),
        ("Approved after appeal", |it| it.approved_after_appeal.to_string()),
        ("Approved after appeal, % of appealed", |it| percent(it.approved_after_appeal, it.appealed)),
        ("Review extended", |it| it.extended.to_string()),
        ("Approved after an extended review", |it| it.approved_after_extension.to_string()),
        ("Approved after an extended review, % of decided", |it| percent(it.approved_after_extension, it.decided())),
        ("Mean hours to a decision", |it| hours(it.mean_wait())),
        ("Median hours to a decision", |it| hours(it.median_wait())),
        ("Decided late", |it| it.late.to_string()),
        ("Not yet decided", |it| it.undecided.to_string()),
    ];
    let rows =
        figures.map(|(name, figure)| vec![name.to_owned(), figure(&metrics.standard), figure(&metrics.expedited)]);
    Table { title: "Decisions", rows: header(&["Figure", "Standard", "Expedited"]).chain(rows).collect() }
}

fn services(listings: &[Listing<'_>]) -> Table {
    let mut rows = Vec::from_iter(header(&["Policy", "From", "To", "Code system", "Codes"]));
    for Listing { title, term, codes, .. } in listings {
        let mut by_system = BTreeMap::<&str, Vec<&str>>::new();
        codes
            .iter()
            .filter(|it| !order::is_drug(it))
            .for_each(|it| by_system.entry(it.system()).or_default().push(it.value()));
        let [from, to] = [term.first, term.last].map(|it| it.map(|it| it.to_string()).unwrap_or_default());
        let row = |(system, values): (&str, Vec<&str>)| {
            [*title, &from, &to, system, &values.join(" ")].map(str::to_owned).to_vec()
        };
        rows.extend(by_system.into_iter().map(row));
    }
    Table { title: "Items and services that needed authorization", rows }
}

fn header(names: &[&str]) -> impl Iterator<Item = Vec<String>> {
    std::iter::once(names.iter().map(|it| (*it).to_owned()).collect())
}

fn percent(part: u64, whole: u64) -> String {
    tenths(Decimal::from(part * 100).checked_div(whole.into()))
}

fn hours(wait: Option<SignedDuration>) -> String {
    tenths(wait.map(|it| Decimal::from(it.as_secs()) / Decimal::from(3600)))
}

/// Empty where there is nothing to divide by.
fn tenths(number: Option<Decimal>) -> String {
    number.map(|it| format!("{:.1}", it.round_dp(1))).unwrap_or_default()
}
