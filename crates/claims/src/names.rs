//! Identifiers as small numbers. Each thread numbers what it meets, and a merge renumbers all in the order of the text.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;

use crate::Id;

/// Texts by number, in one allocation.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Names {
    text: String,
    ends: Vec<usize>,
}

/// Numbers texts in the order that they are first met.
#[derive(Debug, Default)]
pub struct Interner {
    names: Names,
    /// With part of the hash, so that growing does not read the texts again.
    table: HashTable<(Id, u32)>,
    last: Option<Id>,
}

impl Names {
    #[inline]
    pub fn get(&self, id: Id) -> &str {
        let at = id.index();
        &self.text[at.checked_sub(1).map_or(0, |it| self.ends[it])..self.ends[at]]
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|it| self.get(Id::new(it)))
    }

    /// All the texts, sorted and each once, after `resolve` has had its say; and the new numbers of each list's.
    pub fn merge<'a>(lists: &[&'a Self], resolve: &(dyn Fn(&'a str) -> &'a str + Sync)) -> (Self, Vec<Vec<Id>>) {
        let mut all = Vec::with_capacity(lists.iter().map(|it| it.len()).sum());
        for (list, names) in lists.iter().enumerate() {
            all.extend(
                names.iter().map(resolve).enumerate().map(|(at, text)| (prefix(text), text, list as u32, at as u32)),
            );
        }
        all.par_sort_unstable_by(|one, other| (one.0, one.1).cmp(&(other.0, other.1)));
        let mut numbers = Vec::from_iter(lists.iter().map(|it| vec![Id::new(0); it.len()]));
        let mut merged = Self::default();
        for same in all.chunk_by(|one, other| (one.0, one.1) == (other.0, other.1)) {
            let id = merged.push(same[0].1);
            same.iter().for_each(|it| numbers[it.2 as usize][it.3 as usize] = id);
        }
        (merged, numbers)
    }

    fn push(&mut self, text: &str) -> Id {
        self.text.push_str(text);
        self.ends.push(self.text.len());
        Id::new(self.ends.len() - 1)
    }
}

impl Interner {
    pub fn id(&mut self, text: &str) -> Id {
        // Neighbouring lines mostly share their member, claim and provider.
        if let Some(last) = self.last.filter(|it| self.names.get(*it) == text) {
            return last;
        }
        let short = FxBuildHasher.hash_one(text) as u32;
        let spread = |short: u32| u64::from(short) << 32 | u64::from(short);
        let found = self.table.find(spread(short), |it| it.1 == short && self.names.get(it.0) == text).map(|it| it.0);
        let id = found.unwrap_or_else(|| {
            let id = self.names.push(text);
            self.table.insert_unique(spread(short), (id, short), |it| spread(it.1));
            id
        });
        *self.last.insert(id)
    }

    /// An empty text has no number.
    pub fn optional(&mut self, text: &str) -> Option<Id> {
        (!text.is_empty()).then(|| self.id(text))
    }

    pub fn names(&self) -> &Names {
        &self.names
    }
}

/// Orders as the text's first bytes do, and spares most comparisons a trip to memory.
fn prefix(text: &str) -> [u64; 2] {
    let (mut bytes, length) = ([0; 16], text.len().min(16));
    bytes[..length].copy_from_slice(&text.as_bytes()[..length]);
    let number = u128::from_be_bytes(bytes);
    [(number >> 64) as u64, number as u64]
}
