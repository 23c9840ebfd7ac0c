//! Interned member names.

use std::sync::LazyLock;

/// A JSON member name that R4 defines somewhere, such as `valueQuantity` or `_birthDate`.
///
/// The set is fixed, so input cannot grow it. Other names stay text in their document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key(pub(super) u16);

/// The [`Key`] of a name that R4 defines, looked up once.
#[macro_export]
macro_rules! key {
    ($name:literal) => {{
        static KEY: ::std::sync::LazyLock<$crate::Key> =
            ::std::sync::LazyLock::new(|| $crate::Key::of($name).expect(concat!("R4 defines ", $name)));
        *KEY
    }};
}

impl Key {
    pub fn of(name: &str) -> Option<Self> {
        KEYS.find(name.as_bytes())
    }

    pub fn name(self) -> &'static str {
        &KEYS.names[usize::from(self.0)]
    }
}

pub(super) static KEYS: LazyLock<KeyTable> = LazyLock::new(|| KeyTable::new(crate::r4::member_names()));

/// An open-addressed table. A slot holds a name's length and both its ends, which is all of a name up to 16 bytes.
pub(super) struct KeyTable {
    slots: Box<[Slot; SLOTS]>,
    names: Vec<String>,
}

const SLOTS: usize = 1 << 14;

#[derive(Clone, Copy, Default, Debug)]
struct Slot {
    ends: (u64, u64),
    length: u16,
    key: u16,
}

impl KeyTable {
    fn new(names: impl Iterator<Item = String>) -> Self {
        let slots = vec![Slot::default(); SLOTS].try_into().expect("the length is SLOTS");
        let mut table = Self { slots, names: Vec::new() };
        for name in names {
            if table.find(name.as_bytes()).is_none() {
                let ends = ends(name.as_bytes());
                let mut at = home(ends);
                while table.slots[at].length != 0 {
                    at = (at + 1) % SLOTS;
                }
                table.slots[at] = Slot { ends, length: name.len() as u16, key: table.names.len() as u16 };
                table.names.push(name);
            }
        }
        table
    }

    #[inline]
    pub(super) fn find(&self, name: &[u8]) -> Option<Key> {
        let ends = ends(name);
        let mut at = home(ends);
        loop {
            let slot = &self.slots[at % SLOTS];
            if slot.length == 0 {
                return None;
            }
            if slot.ends == ends
                && usize::from(slot.length) == name.len()
                && (name.len() <= 16 || self.names[usize::from(slot.key)].as_bytes() == name)
            {
                return Some(Key(slot.key));
            }
            at += 1;
        }
    }
}

#[inline]
fn ends(name: &[u8]) -> (u64, u64) {
    if let (Some(head), Some(tail)) = (name.first_chunk(), name.last_chunk()) {
        (u64::from_le_bytes(*head), u64::from_le_bytes(*tail))
    } else if let (Some(head), Some(tail)) = (name.first_chunk(), name.last_chunk()) {
        (u32::from_le_bytes(*head).into(), u32::from_le_bytes(*tail).into())
    } else {
        (name.iter().fold(0, |word, byte| word << 8 | u64::from(*byte)), 0)
    }
}

#[inline]
fn home((head, tail): (u64, u64)) -> usize {
    ((head ^ tail.rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOTS.ilog2())) as usize
}
