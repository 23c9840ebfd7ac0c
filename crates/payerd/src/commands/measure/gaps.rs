//! `payerd measure gaps`: an outreach list.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Result;
use payerd_fhir::Node;
use payerd_measure::{Calculator, Detail, GapFinder, GapStatus, Notation, Subject};
use payerd_sheet::csv_line;

use super::patients::Patients;
use super::{Dates, Logic, Verdict, listed};

const COLUMNS: [&str; 14] = [
    "patient",
    "family_name",
    "given_names",
    "birth_date",
    "phone",
    "measure",
    "measure_url",
    "group",
    "notation",
    "status",
    "reason",
    "closed_by",
    "episodes",
    "evidence",
];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    logic: Logic,
    /// A measure's canonical URL, id or name (repeatable) [default: every measure that has gaps]
    #[arg(long = "measure", value_name = "URL")]
    measures: Vec<String>,
    #[command(flatten)]
    patients: Patients,
    #[command(flatten)]
    dates: Dates,
    /// open-gap, prospective-gap, closed-gap or not-applicable (repeatable)
    #[arg(long = "status", value_name = "STATUS", value_delimiter = ',', value_parser = status)]
    #[arg(default_value = "open-gap,prospective-gap")]
    statuses: Vec<GapStatus>,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (pass, content) = arguments.patients.prepare(&arguments.logic)?;
    let measures = content.chosen_measures(&arguments.measures)?;
    pass.check(&measures);
    let options = arguments.logic.options(arguments.dates.period())?;
    let were_named = !arguments.measures.is_empty();
    let finder = GapFinder::new(&measures, were_named, &options, pass.now, &|measures, options| {
        Calculator::new(&content, measures, options).map(Arc::new)
    });
    let finder = finder.map_err(listed)?;
    io::stdout().write_all(csv_line(COLUMNS).as_bytes())?;
    let write = |subject: Subject<'_>, out: &mut String| rows(&finder, subject, &arguments.statuses, out);
    pass.run(finder.calculator(), Detail::Summary, Some(&write), |_| Ok(true))
}

fn rows(finder: &GapFinder, subject: Subject<'_>, statuses: &[GapStatus], out: &mut String) {
    let patient = subject.resource;
    let name = patient.list("name").find(|it| it.str("use") == Some("official")).or(patient.list("name").next());
    let given = Vec::from_iter(name.iter().flat_map(|it| it.list("given")).map(Node::text)).join(" ");
    let phone = patient.list("telecom").find(|it| it.str("system") == Some("phone")).and_then(|it| it.str("value"));
    let person =
        [patient.str("id"), name.and_then(|it| it.str("family")), Some(&given), patient.str("birthDate"), phone];
    for found in finder.find(subject, statuses, &mut Default::default()) {
        let measure = &finder.calculator().measures()[found.measure];
        for gap in &found.gaps {
            let group = &measure.groups[gap.group];
            let mut evidence: Vec<_> = gap.evidence().collect();
            evidence.sort_unstable();
            evidence.dedup();
            let cells = [
                &measure.title,
                &measure.canonical.to_string(),
                group.label.id.as_deref().unwrap_or_default(),
                group.notation.unwrap_or(Notation::Increase).code(),
                gap.status.code(),
                &gap.sentence(),
                &gap.remedy(),
                &Vec::from_iter(gap.episodes()).join(" "),
                &evidence.join(" "),
            ];
            *out += &csv_line(person.map(Option::unwrap_or_default).into_iter().chain(cells));
        }
    }
}

fn status(code: &str) -> Result<GapStatus, &'static str> {
    GapStatus::of(code).ok_or("give open-gap, prospective-gap, closed-gap or not-applicable")
}
