//! Made-up claims from a seed, in which some providers are planted as dearer. No real person or price is behind them.

mod care;
mod output;
pub mod sample;

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_claims::Provider;
use payerd_pricing::ontology::Ontology;
use payerd_pricing::tables::{self, PriceTables};
use payerd_pricing::{Money, Place, Position};
use serde::{Deserialize, Serialize};

use crate::{Batch, BatchError, Directory, Listing, require};

/// Codes are written `system|code`, or bare as in a table of claim lines.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub seed: u64,
    pub members: u32,
    pub from: Date,
    pub through: Date,
    pub services: Vec<Service>,
    #[serde(default)]
    pub conditions: Vec<Condition>,
    pub locations: Vec<Location>,
    /// The share of claims that are first sent wrong, and then replaced or voided.
    #[serde(default)]
    pub corrections: f64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Service {
    pub(crate) id: String,
    /// If given, the locations that have a multiplier for the service are listed as offering this family.
    pub(crate) family: Option<String>,
    pub(crate) code: String,
    /// Each use has one of them. With none, it has that of the condition or the service that led to it.
    pub(crate) diagnoses: Vec<String>,
    /// At a multiplier of 1. Single amounts lie up to a fifth above or below.
    pub(crate) cost: Money,
    pub(crate) place: Place,
    /// Nights in hospital.
    pub(crate) days: u8,
    /// Uses for each member and year that nothing leads to.
    pub frequency: f64,
    /// More lines of the same day.
    pub(crate) extras: Vec<Extra>,
    /// The care that it leads to.
    pub(crate) related: Vec<Related>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Extra {
    pub code: String,
    pub cost: Money,
    #[serde(default = "always")]
    pub probability: f64,
    /// Whether it is on a professional claim of its own.
    #[serde(default)]
    pub professional: bool,
    #[serde(default)]
    pub modifier: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Related {
    pub service: String,
    /// The mean number of uses.
    pub uses: f64,
    /// The first and last day on which one falls, counted from the service. They may be negative.
    pub days: (i16, i16),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub(crate) id: String,
    pub(crate) diagnoses: Vec<String>,
    /// The share of members who have it. Each starts one path on a random day.
    pub(crate) prevalence: f64,
    /// The fewest and most days from one step to the next.
    pub(crate) days_between: (i16, i16),
    pub paths: Vec<Path>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Path {
    /// Ids of services.
    pub steps: Vec<String>,
    /// Against those of the condition's other paths.
    pub(crate) weight: f64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Location {
    pub npi: String,
    pub(crate) name: Option<String>,
    pub(crate) tin: Option<String>,
    pub(crate) zip: Option<String>,
    pub(crate) position: Option<Position>,
    /// Members keep to one region where they can.
    pub(crate) region: Option<String>,
    pub(crate) attributes: Vec<String>,
    /// The services that it gives, and its planted cost for each. One that no location names is given by all, at 1.
    pub multipliers: BTreeMap<String, f64>,
}

impl Scenario {
    pub fn from_json(text: &str) -> Result<Self, BatchError> {
        serde_json::from_str(text).map_err(|it| BatchError::Unusable(format!("the scenario cannot be read: {it}")))
    }

    /// Generates the claims, and runs the batch on them with its defaults.
    pub fn price(&self, ontology: &Ontology) -> Result<PriceTables, BatchError> {
        let (claims, batch) = (self.claims()?, Batch { directory: self.directory(), ..Batch::new(ontology) });
        Ok(batch.run(&claims)?.tables)
    }

    /// The middle of a ZIP code is taken to be its first location.
    pub fn directory(&self) -> Directory {
        let mut directory = Directory::default();
        for it in &self.locations {
            let Location { name, tin, zip, position, .. } = it.clone();
            let attributes = it.attributes.iter().map(|it| it.to_lowercase()).collect();
            let location = tables::Location { name, tin, zip, position, attributes, ..Provider::new(&it.npi).location };
            let offered = self.services.iter().filter(|service| it.multipliers.contains_key(&service.id));
            let families = offered.filter_map(|it| it.family.clone()).collect();
            directory.listings.push(Listing {
                location,
                regions: [0; 3].map(|_| it.region.clone()),
                place: None,
                families,
            });
            if let (Some(zip), Some(_)) = (&it.zip, position) {
                directory.zip_codes.entry(zip.clone()).or_insert((Default::default(), position));
            }
        }
        directory
    }

    fn service(&self, id: &str) -> Result<usize, BatchError> {
        self.services
            .iter()
            .position(|it| it.id == id)
            .ok_or_else(|| BatchError::Unusable(format!("the scenario has no service {id:.60}")))
    }

    fn check(&self) -> Result<(), BatchError> {
        let within = |name: &str, owner: &str, value: f64, most: f64| {
            require((0.0..=most).contains(&value), || {
                format!("the {name} of {owner} is {value}, but must be from 0 to {most}")
            })
        };
        let ordered = |owner: &str, days: (i16, i16)| {
            require(days.0 <= days.1, || format!("the days of {owner} end before they start"))
        };
        let years = self.through.year() - self.from.year();
        require(self.from <= self.through && self.from.year() >= 2000 && years <= 50, || {
            "the scenario must run forward, from 2000 or later, for at most 50 years".to_owned()
        })?;
        require(!self.locations.is_empty(), || "the scenario has no location".to_owned())?;
        within("corrections", "the scenario", self.corrections, 1.0)?;
        for (at, it) in self.services.iter().enumerate() {
            require(!it.code.is_empty() && self.service(&it.id)? == at, || {
                format!("the service \"{}\" needs a code and an id of its own", it.id)
            })?;
            within("frequency", &it.id, it.frequency, 365.0)?;
            it.extras.iter().try_for_each(|extra| within("probability", &extra.code, extra.probability, 1.0))?;
            it.related.iter().try_for_each(|related| {
                within("related uses", &it.id, related.uses, 100.0).and(ordered(&it.id, related.days))
            })?;
        }
        for it in &self.conditions {
            within("prevalence", &it.id, it.prevalence, 1.0).and(ordered(&it.id, it.days_between))?;
            it.paths.iter().try_for_each(|path| within("weight of a path", &it.id, path.weight, 1e6))?;
        }
        for it in &self.locations {
            require(Provider::is_npi(&it.npi), || format!("\"{:.40}\" is not an NPI of ten digits", it.npi))?;
            it.multipliers
                .iter()
                .try_for_each(|(id, factor)| self.service(id).and(within("multiplier", &it.npi, *factor, 100.0)))?;
        }
        Ok(())
    }
}

fn always() -> f64 {
    1.0
}
