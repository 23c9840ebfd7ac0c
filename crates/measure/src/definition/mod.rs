//! A Measure, read into types.

mod extension;
mod read;

use payerd_cql::LibraryId;
use payerd_fhir::{Canonical, Decimal, Json, ResourceType};

pub(crate) use extension::{code, coded_extension, extensions};
pub(crate) use read::{Needed, read};

use crate::Period;

/// The most populations that one group may have.
pub(crate) const MAX_POPULATIONS: usize = 12;

#[derive(Debug)]
pub struct Measure {
    pub canonical: Canonical,
    pub title: String,
    pub period: Period,
    pub groups: Vec<Group>,
    pub(crate) supplemental: Vec<Supplemental>,
}

#[derive(Debug)]
pub struct Group {
    pub label: Label,
    /// None if the measure does not say.
    pub notation: Option<Notation>,
    pub(crate) populations: Vec<Population>,
    pub(crate) scoring: Scoring,
    /// Whether it counts episodes, not subjects.
    pub(crate) counts_episodes: bool,
    pub subject_type: ResourceType,
    pub(crate) stratifiers: Vec<Stratifier>,
    pub(crate) scoring_unit: Option<String>,
    pub(crate) scoring_precision: u32,
    /// When the care is due.
    pub(crate) compliance: Option<Criterion>,
    pub(crate) components: Vec<Component>,
}

/// What a report copies from a part of the Measure.
#[derive(Debug, Clone, Default)]
pub struct Label {
    pub id: Option<String>,
    pub(crate) link_id: Option<String>,
    pub(crate) code: Json,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scoring {
    Proportion,
    Ratio,
    ContinuousVariable,
    Cohort,
    Composite(CompositeMethod),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CompositeMethod {
    AllOrNothing,
    Opportunity,
    Linear,
    Weighted,
}

/// Which way the score moves when care improves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notation {
    Increase,
    Decrease,
}

#[derive(Debug)]
pub(crate) struct Population {
    pub label: Label,
    pub kind: PopulationKind,
    /// None in a composite, whose populations come from its components.
    pub(crate) criterion: Option<Criterion>,
    /// The population that this one is drawn from, or that it observes.
    pub(crate) source: Option<usize>,
    pub(crate) aggregate: Aggregate,
}

/// In the order that membership is decided.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PopulationKind {
    Initial,
    Denominator,
    DenominatorExclusion,
    Numerator,
    NumeratorExclusion,
    DenominatorException,
    MeasurePopulation,
    MeasurePopulationExclusion,
    Observation,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Aggregate {
    Sum,
    Average,
    Median,
    Minimum,
    Maximum,
    Count,
}

#[derive(Debug)]
pub(crate) enum Criterion {
    /// An entry of the plan.
    Logic(usize),
    /// FHIRPath, from the subject.
    Path(payerd_fhirpath::Expression),
}

#[derive(Debug)]
pub(crate) struct Stratifier {
    pub label: Label,
    /// The populations that it applies to. Empty means all.
    pub applies_to: Vec<PopulationKind>,
    /// Whether its parts are components, not its own one criterion.
    pub has_components: bool,
    pub parts: Vec<StratifierPart>,
}

#[derive(Debug)]
pub(crate) struct StratifierPart {
    pub label: Label,
    pub criterion: Criterion,
    pub value_set: Option<(Canonical, std::sync::Arc<payerd_terminology::CodeSet>)>,
    /// The unit that its quantities are given in.
    pub unit: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Supplemental {
    pub label: Label,
    /// The criterion's own text, for an element with no id or code.
    pub expression: String,
    pub criterion: Criterion,
    pub in_individual: bool,
    pub in_summary: bool,
}

#[derive(Debug)]
pub(crate) struct Component {
    pub group: Group,
    pub weight: Decimal,
    /// Whether its notation is the opposite of the composite's.
    pub flipped: bool,
}

impl Criterion {
    pub fn entry(&self) -> Option<usize> {
        if let Self::Logic(entry) = self { Some(*entry) } else { None }
    }
}

impl Population {
    pub(crate) fn entry(&self) -> Option<usize> {
        self.criterion.as_ref()?.entry()
    }
}

impl Group {
    pub(crate) fn position(&self, kind: PopulationKind) -> Option<usize> {
        self.populations.iter().position(|it| it.kind == kind)
    }

    /// The kind of the population that an observation is made on.
    pub(crate) fn observed_kind(&self, observation: &Population) -> Option<PopulationKind> {
        observation
            .source
            .filter(|_| observation.kind == PopulationKind::Observation)
            .map(|it| self.populations[it].kind)
    }
}

/// A closed list of codes: `ALL`, `of` and `code`.
macro_rules! codes {
    ($name:ident { $($code:literal => $value:expr),* $(,)? }) => {
        impl $name {
            const ALL: &[(&str, Self)] = &[$(($code, $value)),*];

            /// Letter case aside.
            pub fn of(code: &str) -> Option<Self> {
                Self::ALL.iter().find(|it| it.0.eq_ignore_ascii_case(code)).map(|it| it.1)
            }

            #[allow(dead_code, reason = "an aggregate is only ever read")]
            pub fn code(self) -> &'static str {
                Self::ALL.iter().find(|it| it.1 == self).map_or("", |it| it.0)
            }
        }
    };
}
pub(crate) use codes;

codes!(Notation { "increase" => Self::Increase, "decrease" => Self::Decrease });

codes!(PopulationKind {
    "initial-population" => Self::Initial,
    "denominator" => Self::Denominator,
    "denominator-exclusion" => Self::DenominatorExclusion,
    "numerator" => Self::Numerator,
    "numerator-exclusion" => Self::NumeratorExclusion,
    "denominator-exception" => Self::DenominatorException,
    "measure-population" => Self::MeasurePopulation,
    "measure-population-exclusion" => Self::MeasurePopulationExclusion,
    "measure-observation" => Self::Observation,
});

codes!(Scoring {
    "proportion" => Self::Proportion,
    "ratio" => Self::Ratio,
    "continuous-variable" => Self::ContinuousVariable,
    "cohort" => Self::Cohort,
    "all-or-nothing" => Self::Composite(CompositeMethod::AllOrNothing),
    "opportunity" => Self::Composite(CompositeMethod::Opportunity),
    "linear" => Self::Composite(CompositeMethod::Linear),
    "weighted" => Self::Composite(CompositeMethod::Weighted),
});

codes!(Aggregate {
    "sum" => Self::Sum,
    "average" => Self::Average,
    "median" => Self::Median,
    "minimum" => Self::Minimum,
    "maximum" => Self::Maximum,
    "count" => Self::Count,
});

/// The library and name of a criterion, as the plan is asked for it.
pub(crate) type Logic = (LibraryId, String);
