//! `payerd pricing versions`, `activate` and `rollback`.

use anyhow::{Context, Result, ensure};
use payerd_davinci::benefits::prices::{self, PriceVersion};
use payerd_davinci::today;
use payerd_store::Store;

use super::{Verdict, print};

pub fn list(store: &Store) -> Result<Verdict> {
    let versions = store.view(prices::versions)?;
    let in_force = prices::in_force(&versions, today());
    print(|out| {
        writeln!(out, "version,made,effective,status,ranks")?;
        versions.iter().try_for_each(|it| {
            let status = match it.is_live {
                true if in_force == Some(it) => "in-force",
                true => "live",
                false => "held",
            };
            let effective = it.effective.map(|it| it.to_string()).unwrap_or_default();
            writeln!(out, "{},{:.0},{effective},{status},{}", it.number, it.made, it.skus)
        })
    })?;
    Ok(Verdict::Passed)
}

pub fn activate(store: &Store, number: u32) -> Result<Verdict> {
    announce(store, &prices::set_live(store, number, true)?).map(|()| Verdict::Passed)
}

pub fn roll_back(store: &Store, number: Option<u32>) -> Result<Verdict> {
    let versions = store.view(prices::versions)?;
    let number = number.or(versions.iter().rfind(|it| it.is_live).map(|it| it.number)).context("no version is live")?;
    ensure!(versions.iter().all(|it| it.number != number || it.is_live), "version {number} is not live");
    announce(store, &prices::set_live(store, number, false)?).map(|()| Verdict::Passed)
}

/// Says what became of a version, and which is in force.
pub fn announce(store: &Store, version: &PriceVersion) -> Result<()> {
    let state = match (version.is_live, version.effective) {
        (true, Some(day)) => format!("live from {day}"),
        (true, None) => "live".to_owned(),
        (false, _) => "rolled back".to_owned(),
    };
    let versions = store.view(prices::versions)?;
    let in_force =
        prices::in_force(&versions, today()).map_or("none".to_owned(), |it| format!("version {}", it.number));
    eprintln!("Version {} is {state}; in force today: {in_force}", version.number);
    Ok(())
}
