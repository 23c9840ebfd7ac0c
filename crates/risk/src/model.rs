//! A model: from diagnoses to condition categories, and through their hierarchies.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, RangeInclusive, Sub};
use std::str::FromStr;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::score::Weights;
use crate::{Diagnosis, Person, Sex, tables};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Version {
    V24,
    V28,
}

#[derive(Debug)]
pub struct Model {
    pub version: Version,
    /// In the order of their numbers.
    pub(crate) categories: Vec<Category>,
    pub(crate) mapping: FxHashMap<Diagnosis, Mapping>,
    pub(crate) edits: Vec<Edit>,
    /// A category that counts only beside one of some others.
    pub(crate) dependent: (Categories, Categories),
    pub(crate) weights: Weights,
}

/// A condition category that CMS pays for.
#[derive(Debug)]
pub struct Category {
    pub number: u16,
    pub label: &'static str,
    /// It is expected to be found again in a later year.
    pub(crate) is_chronic: bool,
    /// The set of this one alone.
    pub only: Categories,
    pub supersedes: Categories,
}

/// A set of one model's categories.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Categories(pub(crate) u128);

/// Positions in the model's lists, kept small so that the whole mapping stays in the processor's cache.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mapping {
    /// The same one twice, for a code that has only one.
    pub categories: [u8; 2],
    pub edit: Option<u8>,
}

/// For a member outside the ages, or of the sex, a code has other categories, or none.
#[derive(Debug)]
pub(crate) struct Edit {
    pub ages: RangeInclusive<u8>,
    pub sex: Option<Sex>,
    pub instead: Categories,
}

impl Model {
    /// The year matters only for a few codes that ICD-10-CM has since retired.
    pub fn of(version: Version, payment_year: i16) -> &'static Self {
        static MODELS: [[OnceLock<Model>; 2]; 2] = [const { [const { OnceLock::new() }; 2] }; 2];
        let has_retired = payment_year <= tables::LAST_YEAR_OF_RETIRED_CODES;
        MODELS[version as usize][usize::from(has_retired)].get_or_init(|| tables::read(version, has_retired))
    }

    pub fn all_categories(&self) -> &[Category] {
        &self.categories
    }

    pub fn category(&self, number: u16) -> Option<&Category> {
        self.categories.binary_search_by_key(&number, |it| it.number).ok().map(|at| &self.categories[at])
    }

    /// In the order of their numbers.
    pub fn each(&self, set: Categories) -> impl Iterator<Item = &Category> {
        set.positions().filter_map(|at| self.categories.get(at))
    }

    /// Every code that has a category, in no order.
    pub fn diagnoses(&self) -> impl Iterator<Item = Diagnosis> {
        self.mapping.keys().copied()
    }

    /// After the edits for age and sex, which may leave none. None for a code that the model does not list.
    #[inline]
    pub fn classify(&self, diagnosis: Diagnosis, person: Person) -> Option<Categories> {
        let mapping = self.mapping.get(&diagnosis)?;
        Some(match mapping.edit.map(|at| &self.edits[usize::from(at)]) {
            Some(edit) if edit.sex == Some(person.sex) || !edit.ages.contains(&person.age) => edit.instead,
            _ => Categories(1 << mapping.categories[0] | 1 << mapping.categories[1]),
        })
    }

    /// Those that count. As in CMS's program, a category that has been superseded supersedes no other.
    pub(crate) fn apply_hierarchies(&self, coded: Categories) -> Categories {
        let mut kept = coded - self.unaccompanied(coded);
        for category in self.each(coded) {
            if kept.meets(category.only) {
                kept = kept - category.supersedes;
            }
        }
        kept
    }

    /// Those that lack the other category that they need: in V28, a heart assist device without heart failure.
    pub(crate) fn unaccompanied(&self, coded: Categories) -> Categories {
        if coded.meets(self.dependent.1) { Categories::default() } else { coded & self.dependent.0 }
    }

    pub(crate) fn is_in_a_hierarchy(&self, category: &Category) -> bool {
        !category.supersedes.is_empty() || self.categories.iter().any(|it| it.supersedes.meets(category.only))
    }
}

impl Version {
    pub const ALL: [Self; 2] = [Self::V24, Self::V28];

    pub fn number(self) -> u8 {
        [24, 28][self as usize]
    }
}

/// `v28`, `V28` or `28`.
impl FromStr for Version {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = text.strip_prefix(['v', 'V']).unwrap_or(text).parse().ok();
        let found = Self::ALL.into_iter().find(|it| Some(it.number()) == number);
        found.ok_or_else(|| format!("\"{text:.20}\" is not a version of the model: use v24 or v28"))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "V{}", self.number())
    }
}

impl Categories {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(crate) fn positions(self) -> impl Iterator<Item = usize> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let at = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
            rest &= rest - 1;
            Some(at)
        })
    }
}

impl BitOr for Categories {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Categories {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Categories {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Categories {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<Self> for Categories {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        sets.into_iter().fold(Self::default(), BitOr::bitor)
    }
}
