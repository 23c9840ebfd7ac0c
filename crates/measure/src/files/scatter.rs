//! Brings each subject's loose resources together: a hash of the subject picks one of many partitions, each of which
//! is small enough to sort in memory.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::sync::Mutex;

use super::Place;
use super::spill::{Extent, Spill, lock};

const PARTITIONS: usize = 256;
/// For one bin, however large the budget.
const MOST_RESERVED: usize = 128 << 10;

/// A partition that is too large is scattered again, at most this often. One subject's record cannot be split.
const MAX_ROUNDS: u8 = 3;

pub(super) struct Scatter<'s> {
    spill: &'s Spill,
    /// The most that the bins hold in memory together, and the most that one partition should.
    budget: usize,
    round: u8,
    bins: Vec<Mutex<Bin>>,
}

/// One resource of one subject.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    /// `Type/id`.
    pub subject: &'a [u8],
    pub place: Place,
    /// Empty for the mark that says that the subject had a Bundle.
    pub json: &'a [u8],
}

/// All the items of some subjects.
#[derive(Default)]
pub(super) struct Partition {
    bin: Bin,
    /// Kept for its allocation.
    loaded: Vec<u8>,
}

pub(super) struct Partitions<'s> {
    spill: &'s Spill,
    budget: usize,
    /// With the round that made each.
    pending: Vec<(u8, Bin)>,
}

#[derive(Default)]
struct Bin {
    spilled: Vec<Extent>,
    held: Vec<u8>,
}

impl<'s> Scatter<'s> {
    pub fn new(spill: &'s Spill, budget: usize) -> Self {
        Self { spill, budget, round: 1, bins: (0..PARTITIONS).map(|_| Mutex::default()).collect() }
    }

    pub fn add(&self, item: Item<'_>) -> io::Result<()> {
        let mut hasher = DefaultHasher::new();
        (self.round, item.subject).hash(&mut hasher);
        let slot = &self.bins[hasher.finish() as usize % PARTITIONS];
        let header = [item.subject.len(), item.json.len(), item.place.file, item.place.line].map(usize::to_le_bytes);
        let (parts, room) = ([header.as_flattened(), item.subject, item.json], self.budget / PARTITIONS);
        let mut bin = lock(slot);
        let is_full = bin.held.len() + parts.iter().map(|it| it.len()).sum::<usize>() > room;
        let full = if is_full { std::mem::take(&mut bin.held) } else { Vec::new() };
        // Growing by steps would touch twice the memory. Marks alone seldom fill a bin.
        if bin.held.is_empty() && !item.json.is_empty() {
            bin.held.reserve_exact(room.min(MOST_RESERVED));
        }
        parts.into_iter().for_each(|it| bin.held.extend_from_slice(it));
        // Packing takes long enough for another thread to want the bin.
        drop(bin);
        if !full.is_empty() {
            let extent = self.spill.write(&full)?;
            lock(slot).spilled.push(extent);
        }
        Ok(())
    }

    pub fn drain(&self) -> Partitions<'s> {
        let bins = self.bins.iter().map(|it| std::mem::take(&mut *lock(it))).filter(|it| !it.held.is_empty());
        Partitions { spill: self.spill, budget: self.budget, pending: bins.map(|it| (self.round, it)).collect() }
    }
}

impl Partitions<'_> {
    /// False when none is left.
    pub fn fill(&mut self, partition: &mut Partition) -> io::Result<bool> {
        while let Some((round, bin)) = self.pending.pop() {
            if round == MAX_ROUNDS || bin.spilled.iter().map(|it| it.length).sum::<usize>() <= self.budget {
                partition.bin = bin;
                return Ok(true);
            }
            let again = Scatter { round: round + 1, ..Scatter::new(self.spill, self.budget) };
            for extent in bin.spilled {
                partition.loaded.clear();
                self.spill.read(extent, &mut partition.loaded)?;
                items(&partition.loaded).try_for_each(|it| again.add(it))?;
            }
            items(&bin.held).try_for_each(|it| again.add(it))?;
            self.pending.append(&mut again.drain().pending);
        }
        Ok(false)
    }
}

impl Partition {
    /// Its items, in order of subject and then of place.
    pub fn load(&mut self, spill: &Spill) -> io::Result<Vec<Item<'_>>> {
        self.loaded.clear();
        self.bin.spilled.iter().try_for_each(|it| spill.read(*it, &mut self.loaded))?;
        let mut all: Vec<_> = items(&self.loaded).chain(items(&self.bin.held)).collect();
        all.sort_by_key(|it| (it.subject, it.place));
        Ok(all)
    }
}

fn items(mut rest: &[u8]) -> impl Iterator<Item = Item<'_>> {
    std::iter::from_fn(move || {
        let mut number = || Some(usize::from_le_bytes(*rest.split_off(..size_of::<usize>())?.first_chunk()?));
        let (subject, json, place) = (number()?, number()?, Place { file: number()?, line: number()? });
        Some(Item { subject: rest.split_off(..subject)?, place, json: rest.split_off(..json)? })
    })
}
