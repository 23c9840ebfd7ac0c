//! The metrics of value-based contracts.
//!
//! Each attributed [`Member`] gives [`Facts`], which add up. A [`Ledger`] puts them together with the contract's
//! [`Inputs`] and its quality [`Standing`]s, and gives each [`Metric`] or says what it [`Lacks`].

mod facts;
mod figure;
mod inputs;
mod ledger;
mod membership;
mod metric;
mod number;
mod quality;
mod rules;
mod settlement;
mod sheet;
mod strata;
mod term;
mod usage;

pub use facts::{Facts, Member, Risk};
pub use figure::Lacks;
pub use inputs::{Baseline, Inputs};
pub use ledger::Ledger;
pub use membership::{Days, Span};
pub use metric::{Amount, Metric, Origin, Unit};
pub use quality::{Level, Rate, Score, Standing, Status, Thresholds};
pub use rules::Rules;
pub use strata::{Dimension, Stratifier, Stratum};
pub use term::Term;

/// A closed list of codes: the enum, `ALL`, `code` and `of`. A third column gives each a value for `about`.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $code:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name { $($variant),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn code(self) -> &'static str {
                [$($code),*][self as usize]
            }

            /// Letter case, spaces and punctuation aside.
            pub fn of(text: &str) -> Option<Self> {
                let text = payerd_sheet::plain(text);
                Self::ALL.iter().copied().find(|it| payerd_sheet::plain(it.code()) == text)
            }
        }
    };
    ($(#[$doc:meta])* $name:ident: $about:ty { $($variant:ident $code:literal $value:expr),* $(,)? }) => {
        $crate::codes!($(#[$doc])* $name { $($variant $code),* });

        impl $name {
            fn about(self) -> $about {
                [$($value),*][self as usize]
            }
        }
    };
}
pub(crate) use codes;
