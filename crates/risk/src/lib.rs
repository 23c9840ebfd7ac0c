//! CMS-HCC risk scores, for the models V24 and V28, and coding gaps.
//!
//! ```
//! use payerd_risk::{Diagnosis, Model, Person, Sex, Version};
//!
//! let diagnoses = ["E11.22", "i5022", "N18.4"].map(|it| Diagnosis::parse(it).unwrap());
//! let score = Model::of(Version::V28, 2026).score(Person::new(72, Sex::Female), &diagnoses).unwrap();
//! assert_eq!(score.raw().to_string(), "1.723");
//! ```

mod diagnosis;
mod factor;
mod filter;
mod gaps;
mod interactions;
mod model;
mod payment;
mod person;
mod score;
mod tables;

pub use diagnosis::Diagnosis;
pub use factor::Factor;
pub use filter::{Bill, Doubt, Eligibility, EligibleProcedures};
pub use gaps::{Basis, Evidence, Finding, Gap, Hierarchy, Kind, Review, Status};
pub use model::{Categories, Category, Model, Version};
pub use payment::{DEFAULT_PAYMENT_YEAR, ModelSettings, Payment, PaymentSettings};
pub use person::{Entitlement, Person, Segment, Sex};
pub use score::{Score, Term};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RiskError {
    #[error(
        "the segment {segment} is for members {}, not of {age}",
        if *age < 65 { "of 65 or more" } else { "under 65" }
    )]
    WrongSegment { segment: Segment, age: u8 },
    #[error("{version} has no normalization factor for payment year {year}: set one")]
    NoNormalization { version: Version, year: i16 },
    #[error("payment year {0} has no coding adjustment: set one")]
    NoCodingAdjustment(i16),
    #[error("the models' weights for payment year {year} add up to {sum}, not to 1")]
    Weights { year: i16, sum: Factor },
    #[error("{setting} must be {range}, not {value}")]
    OutOfRange { setting: &'static str, range: &'static str, value: Factor },
}
