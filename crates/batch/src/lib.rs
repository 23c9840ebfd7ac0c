//! The pricing batch: claims become encounters, episodes and ranks, and these the [`PriceTables`] that quotes read.
//!
//! It uses every thread of rayon's pool, and its output depends neither on their number nor on the order of the input.
//!
//! ```
//! use payerd_batch::generate::Scenario;
//! use payerd_pricing::ontology::{Code, EncounterType, Family, Ontology};
//!
//! let scenario = Scenario::from_json(r#"{
//!   "seed": 1, "members": 200, "from": "2025-01-01", "through": "2025-12-31",
//!   "services": [{"id": "scan", "code": "urn:demo|MRI", "cost": "900", "place": "outpatient", "frequency": 0.5}],
//!   "locations": [
//!     {"npi": "9990000017", "multipliers": {"scan": 0.8}},
//!     {"npi": "9990000025", "multipliers": {"scan": 1.5}}
//!   ]
//! }"#)?;
//! let family = Family { id: "scan".into(), region_level: 2, ..Family::default() };
//! let kind = EncounterType { triggers: vec![Code::new("urn:demo", "MRI")], ..EncounterType::default() };
//! let ontology = Ontology::new("demo".into(), vec![family], vec![kind], Vec::new())?;
//!
//! let tables = scenario.price(&ontology)?;
//!
//! let ranks = Vec::from_iter(tables.families["scan"].skus.iter().map(|it| (&*it.location, it.rank.value())));
//! assert_eq!(ranks, [("9990000017", 0.0), ("9990000025", 100.0)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`PriceTables`]: payerd_pricing::tables::PriceTables

mod codes;
mod conditions;
mod directory;
mod encounters;
mod enrollment;
pub mod episodes;
pub mod export;
pub mod generate;
mod market;
pub mod props;
pub mod provider;
pub mod ranking;
mod run;

pub(crate) use codes::Codes;
pub use directory::Directory;
pub(crate) use directory::Listing;
pub use encounters::{Encounter, Histories, History};
pub use enrollment::Enrollment;
pub use run::{Batch, Outcome};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BatchError {
    #[error(transparent)]
    Read(#[from] payerd_claims::ReadError),
    /// Input that contradicts itself, or lacks what the calculation needs.
    #[error("{0}")]
    Unusable(String),
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), BatchError> {
    if holds { Ok(()) } else { Err(BatchError::Unusable(fault())) }
}
