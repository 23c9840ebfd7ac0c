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

    /// A small number, for tables indexed by key. It may change between releases.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn name(self) -> &'static str {
        &KEYS.names[usize::from(self.0)]
    }
}

pub(super) static KEYS: LazyLock<KeyTable> = LazyLock::new(|| KeyTable::new(crate::r4::member_names()));

/// An open-addressed table. A slot holds a name's length and its first 16 bytes, which for most is all of it.
pub(super) struct KeyTable {
    slots: Box<[Slot; SLOTS]>,
    names: Vec<String>,
}

const SLOTS: usize = 1 << 14;

#[derive(Clone, Copy, Default, Debug)]
struct Slot {
    head: [u64; 2],
    length: u16,
    key: u16,
}

/// For each length up to 16, the bits that so many bytes take.
static MASKS: [[u64; 2]; 17] = {
    let (mut masks, mut length) = ([[0; 2]; 17], 1);
    while length <= 16 {
        let mask = u128::MAX >> (128 - 8 * length);
        masks[length] = [mask as u64, (mask >> 64) as u64];
        length += 1;
    }
    masks
};

impl KeyTable {
    fn new(names: impl Iterator<Item = String>) -> Self {
        let slots = vec![Slot::default(); SLOTS].try_into().expect("the length is SLOTS");
        let mut table = Self { slots, names: Vec::new() };
        for name in names {
            if table.find(name.as_bytes()).is_none() {
                let head = head(&padded(name.as_bytes()), name.len());
                let mut at = home(head, name.len());
                while table.slots[at].length != 0 {
                    at = (at + 1) % SLOTS;
                }
                table.slots[at] = Slot { head, length: name.len() as u16, key: table.names.len() as u16 };
                table.names.push(name);
            }
        }
        table
    }

    pub(super) fn find(&self, name: &[u8]) -> Option<Key> {
        self.probe(head(&padded(name), name.len()), name)
    }

    /// Finds `text[start..end]`. Reading past its end and masking spares a branch on its length.
    #[inline(always)]
    pub(super) fn find_within(&self, text: &[u8], start: usize, end: usize) -> Option<Key> {
        let name = &text[start..end];
        match text[start..].first_chunk() {
            Some(chunk) => self.probe(head(chunk, name.len()), name),
            None => self.find(name),
        }
    }

    #[inline(always)]
    fn probe(&self, head: [u64; 2], name: &[u8]) -> Option<Key> {
        let mut at = home(head, name.len());
        loop {
            let slot = &self.slots[at % SLOTS];
            if slot.length == 0 {
                return None;
            }
            if (slot.head[0] ^ head[0]) | (slot.head[1] ^ head[1]) | (usize::from(slot.length) ^ name.len()) as u64 == 0
                && (name.len() <= 16 || self.names[usize::from(slot.key)].as_bytes() == name)
            {
                return Some(Key(slot.key));
            }
            at += 1;
        }
    }
}

fn padded(name: &[u8]) -> [u8; 16] {
    let (mut chunk, length) = ([0; 16], name.len().min(16));
    chunk[..length].copy_from_slice(&name[..length]);
    chunk
}

#[inline(always)]
fn head(chunk: &[u8; 16], length: usize) -> [u64; 2] {
    let (whole, mask) = (u128::from_le_bytes(*chunk), MASKS[length.min(16)]);
    [whole as u64 & mask[0], (whole >> 64) as u64 & mask[1]]
}

#[inline(always)]
fn home([low, high]: [u64; 2], length: usize) -> usize {
    let mixed = (low ^ high.rotate_left(29)).wrapping_add(length as u64);
    (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOTS.ilog2())) as usize
}
