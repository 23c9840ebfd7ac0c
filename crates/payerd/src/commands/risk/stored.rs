//! `payerd risk members`, `gaps` and `load`, which work on a database.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use jiff::civil::date;
use payerd_davinci::ra::{Days, Risk, sheet};
use payerd_davinci::today;
use payerd_risk::Version;
use payerd_sheet::csv_line;
use payerd_store::Store;

use super::{Faults, Verdict};
use crate::configuration::Flags;

/// How many members are taken at a time.
const PAGE: usize = 1024;

#[derive(clap::Args)]
pub struct Selection {
    /// v24 or v28 [default: the models of the payment year]
    #[arg(long)]
    model: Option<Version>,
    /// The diagnoses are those of the year before [default: 2026]
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i16).range(1900..=9999))]
    payment_year: Option<i16>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Args)]
pub struct Load {
    /// CSV or Excel: periodStart, periodEnd, modelId, modelVersion, patientId, ccCode, suspectType, evidenceStatus,
    /// evidenceStatusDate, hierarchicalStatus
    file: PathBuf,
    #[command(flatten)]
    flags: Flags,
}

pub fn members(selection: &Selection) -> Result<Verdict> {
    let ((risk, store, period), mut faults, mut undecided) = (selection.open()?, Faults::default(), 0);
    let columns = "member_id,raw_score,payment_score,segment,supported_score,potential_score,undecided_claims";
    for_each_page(&store, columns, |ids, out| {
        store.view(|view| {
            for id in ids {
                match risk.member_score(view, id, &period, selection.model)? {
                    Err(cause) => faults.add(id, &cause.to_string()),
                    Ok(score) => {
                        let [raw, supported, potential] =
                            [score.raw, score.supported, score.potential].map(|it| it.to_string());
                        let (payment, claims) =
                            (score.payment.map(|it| it.to_string()), score.undecided_claims.to_string());
                        let payment = payment.unwrap_or_default();
                        *out += &csv_line([id, &raw, &payment, score.segment.code(), &supported, &potential, &claims]);
                        undecided += score.undecided_claims;
                    }
                }
            }
            Ok(())
        })?;
        Ok(())
    })?;
    if undecided > 0 {
        eprintln!(
            "warning: scores may be too low. Claims left out for lack of a type of bill, or of a list of eligible \
             procedures (risk.eligible_procedures): {undecided}"
        );
    }
    Ok(faults.verdict())
}

pub fn gaps(selection: &Selection) -> Result<Verdict> {
    let ((risk, store, period), mut faults, mut warned) = (selection.open()?, Faults::default(), 0);
    let columns = "member_id,model,category,label,type,status,status_date,hierarchy,finding,report";
    for_each_page(&store, columns, |ids, out| {
        let issues = risk.report_on(&store, ids, (&period, selection.model), today(), &mut |gap| {
            let since = gap.since.map(|it| it.to_string()).unwrap_or_default();
            let what = [gap.patient, gap.model, gap.category, gap.label];
            *out += &csv_line(what.into_iter().chain([
                gap.kind,
                gap.status,
                &since,
                gap.hierarchy,
                gap.finding,
                gap.report,
            ]));
        })?;
        for (patient, issue) in issues {
            warned += usize::from(!issue.is_error());
            if issue.is_error() {
                faults.add(&patient, &issue.message);
            } else if warned <= super::MOST_SHOWN {
                eprintln!("{patient}: warning: {}", issue.message);
            }
        }
        Ok(())
    })?;
    if warned > super::MOST_SHOWN {
        eprintln!("Warnings that are not shown: {}", warned - super::MOST_SHOWN);
    }
    Ok(faults.verdict())
}

pub fn load(arguments: &Load) -> Result<Verdict> {
    let (name, mut bytes, mut faults) = (arguments.file.display().to_string(), Vec::new(), Faults::default());
    let read = std::fs::File::open(&arguments.file)
        .and_then(|it| it.take(payerd_sheet::MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {name}"))?;
    match sheet::load(&arguments.flags.settings()?.risk()?, &arguments.flags.store()?, &name, &bytes, today())? {
        Ok(loaded) => {
            eprintln!("Gaps: {}. Reports: {}, of which unchanged: {}", loaded.gaps, loaded.reports, loaded.unchanged)
        }
        Err(errors) => {
            errors.iter().for_each(|it| faults.add(&it.place, &it.message));
            eprintln!("Nothing has been stored.");
        }
    }
    Ok(faults.verdict())
}

impl Selection {
    fn open(&self) -> Result<(Risk, Store, Days)> {
        let settings = self.flags.settings()?;
        let risk = settings.risk()?;
        let year = self.payment_year.unwrap_or(settings.risk.payment_year) - 1;
        Ok((risk, self.flags.store()?, date(year, 1, 1)..=date(year, 12, 31)))
    }
}

/// Prints what is written of each page of members. A submitted Patient who is a member counts as that member.
fn for_each_page(
    store: &Store,
    columns: &str,
    mut write: impl FnMut(&[String], &mut String) -> Result<()>,
) -> Result<()> {
    let (mut out, mut after) = (format!("{columns}\n"), None);
    loop {
        let ids = store.patient_ids(after.as_deref(), PAGE)?;
        let links: Vec<_> = store.view(|view| ids.iter().map(|it| view.member_of(it)).collect())?;
        write(&Vec::from_iter(ids.iter().zip(links).filter(|it| it.1.is_none()).map(|it| it.0.clone())), &mut out)?;
        io::stdout().write_all(std::mem::take(&mut out).as_bytes())?;
        after = ids.last().cloned();
        if after.is_none() {
            return Ok(());
        }
    }
}
