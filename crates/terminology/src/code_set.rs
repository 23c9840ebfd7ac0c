//! An expanded value set.

use std::fmt;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::canonical_system;

/// A set of codes with their systems. The codes lie in one string under an open-addressed table, so building
/// allocates nothing for each code, and a miss seldom reads more than one slot.
#[derive(Clone, Default)]
pub struct CodeSet {
    systems: Vec<String>,
    text: String,
    entries: Vec<Entry>,
    /// A power of two in length, and at most half full.
    slots: Vec<Slot>,
    pub(crate) missing: usize,
}

#[derive(Clone, Copy)]
struct Entry {
    start: usize,
    end: usize,
    system: usize,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    hash: u32,
    /// One more than the entry's index; zero when the slot is free.
    entry: u32,
}

impl CodeSet {
    /// The system may be spelled in any way that [`canonical_system`] knows.
    #[inline]
    pub fn contains(&self, system: &str, code: &str) -> bool {
        self.probe(code, |held| self.systems[held] == system || self.systems[held] == canonical_system(system))
    }

    /// Whether any system in the set has this code.
    #[inline]
    pub fn contains_code(&self, code: &str) -> bool {
        self.probe(code, |_| true)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// How many codes a stored expansion lacks by its own `total`, those of included value sets counted in.
    pub fn missing(&self) -> usize {
        self.missing
    }

    /// In their canonical spelling.
    pub fn systems(&self) -> impl Iterator<Item = &str> {
        self.systems.iter().map(String::as_str)
    }

    /// Each system, in its canonical spelling, and code, in the order first given.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        self.entries.iter().map(|it| (self.systems[it.system].as_str(), &self.text[it.start..it.end]))
    }

    #[inline]
    fn probe(&self, code: &str, accepts_system: impl Fn(usize) -> bool) -> bool {
        let (hash, mask) = (hash(code), self.slots.len().wrapping_sub(1));
        let mut at = hash as usize;
        while let Some(slot) = self.slots.get(at & mask).filter(|it| it.entry != 0) {
            if slot.hash == hash {
                let entry = self.entries[slot.entry as usize - 1];
                if self.text.as_bytes()[entry.start..entry.end] == *code.as_bytes() && accepts_system(entry.system) {
                    return true;
                }
            }
            at = at.wrapping_add(1);
        }
        false
    }

    fn insert(&mut self, system: &str, code: &str) {
        let position = |name: &str| self.systems.iter().rposition(|it| it == name);
        let system = position(system).or_else(|| position(canonical_system(system))).unwrap_or_else(|| {
            self.systems.push(canonical_system(system).to_owned());
            self.systems.len() - 1
        });
        if self.probe(code, |held| held == system) {
            return;
        }
        if self.entries.len() * 2 >= self.slots.len() {
            let larger = vec![Slot::default(); (self.slots.len() * 2).max(16)];
            for slot in std::mem::replace(&mut self.slots, larger).into_iter().filter(|it| it.entry != 0) {
                self.place(slot);
            }
        }
        self.entries.push(Entry { start: self.text.len(), end: self.text.len() + code.len(), system });
        self.text.push_str(code);
        self.place(Slot { hash: hash(code), entry: self.entries.len() as u32 });
    }

    fn place(&mut self, slot: Slot) {
        let mask = self.slots.len() - 1;
        let mut at = slot.hash as usize & mask;
        while self.slots[at].entry != 0 {
            at = (at + 1) & mask;
        }
        self.slots[at] = slot;
    }
}

#[inline]
fn hash(code: &str) -> u32 {
    FxBuildHasher.hash_one(code) as u32
}

impl<'a> Extend<(&'a str, &'a str)> for CodeSet {
    fn extend<I: IntoIterator<Item = (&'a str, &'a str)>>(&mut self, codes: I) {
        codes.into_iter().for_each(|(system, code)| self.insert(system, code));
    }
}

impl<'a> FromIterator<(&'a str, &'a str)> for CodeSet {
    fn from_iter<I: IntoIterator<Item = (&'a str, &'a str)>>(codes: I) -> Self {
        let mut set = Self::default();
        set.extend(codes);
        set
    }
}

impl fmt::Debug for CodeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CodeSet({} codes)", self.len())
    }
}
