//! The ways to divide a contract's members.

use std::collections::BTreeMap;
use std::fmt;

use payerd_sheet::plain;

use crate::rules::one_of;

crate::codes! {
    Dimension { Facility "facility", TaxId "taxid", Group "group", Geography "geography", Cohort "cohort" }
}

/// One dimension, or several together.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stratifier(Vec<Dimension>);

/// The members who have these values. With none, it is everyone.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stratum(BTreeMap<Dimension, String>);

impl Stratifier {
    pub fn new<'a>(codes: impl IntoIterator<Item = &'a str>) -> Result<Self, String> {
        let dimensions = codes.into_iter().map(|it| one_of(it, Dimension::ALL, Dimension::code));
        let mut dimensions = dimensions.collect::<Result<Vec<_>, _>>()?;
        dimensions.sort_unstable();
        dimensions.dedup();
        if dimensions.is_empty() { Err("a stratifier needs a code".to_owned()) } else { Ok(Self(dimensions)) }
    }

    pub fn dimensions(&self) -> &[Dimension] {
        &self.0
    }

    /// The stratum of this stratifier in which a finer one lies.
    pub fn stratum(&self, finer: &Stratum) -> Stratum {
        self.0.iter().map(|it| (*it, finer.0.get(it).map_or(Stratum::UNKNOWN, String::as_str))).collect()
    }
}

impl Stratum {
    /// The value of members whose data gives none.
    pub(crate) const UNKNOWN: &str = "unknown";

    pub fn values(&self) -> impl Iterator<Item = (Dimension, &str)> {
        self.0.iter().map(|(dimension, value)| (*dimension, value.as_str()))
    }

    pub(crate) fn is_everyone(&self) -> bool {
        self.0.is_empty()
    }

    /// As it is compared with a sheet's, which may have another letter case, and may have lost leading zeros.
    pub(crate) fn plain(&self) -> Self {
        self.values().map(|(dimension, value)| (dimension, plain(value).trim_start_matches('0').to_owned())).collect()
    }

    pub(crate) fn lies_in(&self, wider: &Self) -> bool {
        wider.0.iter().all(|(dimension, value)| self.0.get(dimension) == Some(value))
    }
}

impl<T: Into<String>> FromIterator<(Dimension, T)> for Stratum {
    fn from_iter<I: IntoIterator<Item = (Dimension, T)>>(values: I) -> Self {
        Self(values.into_iter().map(|(dimension, value)| (dimension, value.into())).collect())
    }
}

impl fmt::Display for Stratum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.values().map(|(it, value)| format!("{} {value}", it.code()))).join(", "))
    }
}
