//! The loose resources that belong to nobody, by type and id.

use std::io;
use std::sync::Mutex;

use payerd_fhir::{Resource, ResourceKey};
use rustc_hash::FxHashMap;

use super::Place;
use super::spill::{Extent, Spill, lock};

pub(super) struct Pool<'s> {
    spill: &'s Spill,
    held: Mutex<Held>,
}

struct Held {
    /// How many more bytes may stay in memory.
    room: usize,
    /// Each with its place in the input.
    resources: FxHashMap<ResourceKey, (Place, Stored)>,
}

#[derive(Clone)]
enum Stored {
    Memory(Box<str>),
    Disk(Extent),
}

impl<'s> Pool<'s> {
    pub fn new(spill: &'s Spill, budget: usize) -> Self {
        Self { spill, held: Mutex::new(Held { room: budget, resources: FxHashMap::default() }) }
    }

    /// Of two with the same key, the later in the input stays.
    pub fn add(&self, key: ResourceKey, place: Place, json: &str) -> io::Result<()> {
        let Held { room, resources } = &mut *lock(&self.held);
        if resources.get(&key).is_some_and(|it| it.0 > place) {
            return Ok(());
        }
        let stored = match room.checked_sub(json.len()) {
            Some(left) => {
                *room = left;
                Stored::Memory(json.into())
            }
            None => Stored::Disk(self.spill.write(json.as_bytes())?),
        };
        resources.insert(key, (place, stored));
        Ok(())
    }

    pub fn read(&self, key: &ResourceKey) -> io::Result<Option<Resource>> {
        let stored = lock(&self.held).resources.get(key).map(|it| it.1.clone());
        let json = match stored {
            None => return Ok(None),
            Some(Stored::Memory(json)) => json.into(),
            Some(Stored::Disk(extent)) => {
                let mut bytes = Vec::new();
                self.spill.read(extent, &mut bytes)?;
                String::from_utf8(bytes).map_err(io::Error::other)?
            }
        };
        Resource::parse(json).map(Some).map_err(io::Error::other)
    }
}
