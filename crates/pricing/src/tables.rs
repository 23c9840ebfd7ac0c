//! What one run of the batch learns from claims. Databases hold this as JSON, so a new field needs a default.
//!
//! Families and conditions go by their ids in the ontology, and locations by [`Location::id`].

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::{Money, Position, Rank};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PriceTables {
    /// The URL and version of the ontology.
    pub ontology: String,
    /// The day that costs were inflated to.
    pub priced_on: Option<Date>,
    pub locations: BTreeMap<String, Location>,
    pub families: BTreeMap<String, FamilyTable>,
    pub conditions: BTreeMap<String, ConditionTable>,
    /// The middle of each five-digit ZIP code, where it is known.
    pub zip_codes: BTreeMap<String, Position>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Location {
    pub id: String,
    pub name: Option<String>,
    /// What orders and claims name it by.
    pub npi: Option<String>,
    pub tin: Option<String>,
    pub zip: Option<String>,
    pub position: Option<Position>,
    /// Specialties and other attributes that a discount may ask for, in lower case.
    pub attributes: Vec<String>,
    /// Scales its longitudinal value, for warranties and the like. None is 1.
    pub multiplier: Option<f64>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FamilyTable {
    /// Of all its priced episodes, after adjustment.
    pub mean_cost: Money,
    /// Episodes per member and year.
    pub frequency: f64,
    /// The part of that which is no step on a condition's path.
    pub frequency_alone: f64,
    /// By region, then by location.
    pub skus: Vec<Sku>,
}

/// One family at one location.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sku {
    pub location: String,
    pub region: String,
    /// Its own priced episodes.
    pub episodes: u32,
    /// How many it had in the last three years, and their mean cost before adjustment.
    pub recent_episodes: u32,
    pub recent_mean: Option<Money>,
    /// After credibility and imputation.
    pub cost: Money,
    /// To two decimals.
    pub factor: f64,
    pub rank: Rank,
    pub origin: Origin,
    /// The probability that the location performs the service.
    pub confidence: f64,
}

/// Whose episodes a cost rests on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    Own,
    SameTinAndZip,
    SameTinAndRegion,
    SameTin,
    RegionAndPlace,
    Region,
    WiderRegion,
    /// There is none at any level, and the rank is the middle one.
    Nobody,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ConditionTable {
    /// Members with a path, per member and year.
    pub frequency: f64,
    /// Every path that was taken, the most frequent first.
    pub paths: Vec<PathCount>,
    /// None if the cohort is too small to show.
    pub typical_year: Option<TypicalYear>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PathCount {
    /// Families in order. A run of one is one step.
    pub steps: Vec<String>,
    pub members: u32,
    /// How many of them each location treated on the way.
    pub by_location: BTreeMap<String, u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TypicalYear {
    pub members: u32,
    /// By family. Encounters of no family are under [`TypicalYear::UNCLASSIFIED`].
    pub services: BTreeMap<String, YearlyUse>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct YearlyUse {
    /// The mean number of encounters per member of the cohort.
    pub count: f64,
    /// The mean allowed amount of one.
    pub allowed: Money,
}

impl TypicalYear {
    pub const UNCLASSIFIED: &str = "unclassified";
}
