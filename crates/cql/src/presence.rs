//! Telling at a glance that retrieves will find nothing.
//!
//! Most subjects have none of most things that a measure looks for. Each filter on a code path has a bit, and one
//! lookup for each of a subject's codes gives the bits of all the filters that might take it. Logic whose retrieves
//! all come up empty has one value for every such subject, which the compiler works out beforehand.

use std::hash::BuildHasher;

use payerd_fhir::ResourceType;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::model::Member;

/// An element that retrieves filter on. With no steps, it stands for the mere presence of the type.
pub(crate) struct CodePath<'p> {
    pub of: ResourceType,
    pub name: &'p str,
    pub steps: &'p [&'p Member<'p>],
    /// Text that tells the filters apart. Past 64 they share bits, which costs time and nothing else.
    filters: Vec<String>,
    /// By a code's hash, whatever its system.
    bits: FxHashMap<u64, u64>,
}

/// Some filters of one code path.
#[derive(Clone, Copy)]
pub(crate) struct Sign {
    pub code_path: usize,
    pub bits: u64,
}

/// Stands for filters whose codes are not known beforehand, and for data that any filter might take.
pub(crate) const ALL: u64 = u64::MAX;

/// Set by any code at all, so that [`ALL`] never misses.
const ANY: u64 = 1;

impl<'p> CodePath<'p> {
    pub fn new(of: ResourceType, name: &'p str, steps: &'p [&'p Member<'p>]) -> Self {
        Self { of, name, steps, filters: Vec::new(), bits: FxHashMap::default() }
    }

    /// The bit of the filter that takes these codes.
    pub fn add<'c>(&mut self, identity: String, codes: impl ExactSizeIterator<Item = &'c str>) -> u64 {
        let known = self.filters.iter().position(|it| *it == identity);
        let bit = 2 << (known.unwrap_or(self.filters.len()) % 63);
        if known.is_none() {
            self.filters.push(identity);
            self.bits.reserve(codes.len());
            codes.for_each(|it| *self.bits.entry(FxBuildHasher.hash_one(it)).or_default() |= bit);
        }
        bit
    }

    /// The filters that might take a code.
    #[inline]
    pub(crate) fn bits(&self, code: &str) -> u64 {
        self.bits.get(&FxBuildHasher.hash_one(code)).map_or(ANY, |it| it | ANY)
    }
}
