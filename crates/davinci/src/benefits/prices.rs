//! Versions of the price tables: each is stored whole, and goes live or is withdrawn in one step.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_fhir::{Fault, object};
use payerd_pricing::tables::PriceTables;
use payerd_store::{Store, Transaction, View};
use serde::{Deserialize, Serialize};

use super::records::{Kept, numbered};

/// On a day, the live version with the latest effective date up to that day is in force; of equals, the newest.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PriceVersion {
    /// From 1.
    pub number: u32,
    pub made: Timestamp,
    /// None is since always.
    pub effective: Option<Date>,
    pub is_live: bool,
    pub skus: usize,
}

impl Kept for PriceVersion {
    const KIND: &str = "price-version";
}

impl Kept for PriceTables {
    const KIND: &str = "price-tables";
}

/// Stores a new version, live or waiting for [`set_live`].
pub fn add(store: &Store, tables: &PriceTables, effective: Option<Date>, is_live: bool) -> Result<PriceVersion, Fault> {
    store.write(|transaction| {
        let number = PriceVersion::last(transaction, "")?.map_or(1, |it| it.number + 1);
        let skus = tables.families.values().map(|it| it.skus.len()).sum();
        let version = PriceVersion { number, made: Timestamp::now(), effective, is_live, skus };
        tables.keep(transaction, "", &numbered(number))?;
        version.keep(transaction, "", &numbered(number))?;
        announce(transaction).map(|()| version)
    })
}

/// Makes a version live, or rolls it back.
pub fn set_live(store: &Store, number: u32, is_live: bool) -> Result<PriceVersion, Fault> {
    store.write(|transaction| {
        let version = PriceVersion::find(transaction, "", &numbered(number))?.ok_or_else(|| unknown(number))?;
        let version = PriceVersion { is_live, ..version };
        version.keep(transaction, "", &numbered(number))?;
        announce(transaction).map(|()| version)
    })
}

/// Oldest first.
pub fn versions(view: &mut View<'_>) -> Result<Vec<PriceVersion>, Fault> {
    PriceVersion::all(view, "")
}

/// Of the [`versions`], the one in force on a day.
pub fn in_force(versions: &[PriceVersion], day: Date) -> Option<&PriceVersion> {
    schedule(versions).range(..=day).next_back().map(|it| *it.1)
}

/// Of the [`versions`], the live ones by the day on which each comes into force.
pub(crate) fn schedule(versions: &[PriceVersion]) -> BTreeMap<Date, &PriceVersion> {
    let mut schedule = BTreeMap::new();
    schedule.extend(versions.iter().filter(|it| it.is_live).map(|it| (it.effective.unwrap_or(Date::MIN), it)));
    schedule
}

pub(crate) fn tables(view: &mut View<'_>, number: u32) -> Result<PriceTables, Fault> {
    PriceTables::find(view, "", &numbered(number))?.ok_or_else(|| unknown(number))
}

/// Every server learns of changes by watching resources, so this one is written whenever prices, designs or the graph do.
pub(crate) fn announce(transaction: &mut Transaction<'_>) -> Result<(), Fault> {
    let live = Vec::from_iter(versions(transaction)?.iter().filter(|it| it.is_live).map(|it| it.number.to_string()));
    let notice = object! {
        "resourceType": "ChargeItemDefinition",
        "id": "price-tables",
        "url": payerd_coverage::own_url!("ChargeItemDefinition/price-tables"),
        "status": "active",
        "description": format!("Live versions of the price tables: {}", if live.is_empty() { "none".into() } else { live.join(", ") }),
    };
    super::put(transaction, &notice)
}

fn unknown(number: u32) -> Fault {
    Fault::not_found(format!("there is no version {number} of the price tables"))
}
