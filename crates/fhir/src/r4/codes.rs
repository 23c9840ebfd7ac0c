//! The value sets that R4 binds as `required`. A row is a value set, a code system, then its codes.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

/// The part of a value set that comes from one code system.
#[derive(Debug)]
pub struct RequiredCodes {
    pub system: &'static str,
    pub codes: Vec<&'static str>,
}

/// None for a value set that R4 does not require, or that cannot be listed (media types, UCUM units).
pub fn required_codes(value_set: &str) -> Option<&'static [RequiredCodes]> {
    CODES.get(value_set).map(Vec::as_slice)
}

/// Whether a required binding has this name, letter case and punctuation aside.
pub fn is_binding_name(name: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().filter(u8::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase())
    }
    super::rows(include_str!("../../generated/bindings.tsv")).any(|[known]| letters(known).eq(letters(name)))
}

static CODES: LazyLock<FxHashMap<&str, Vec<RequiredCodes>>> = LazyLock::new(|| {
    let mut sets: FxHashMap<&str, Vec<RequiredCodes>> = FxHashMap::default();
    for [url, system, codes] in super::rows(include_str!("../../generated/codes.tsv")) {
        sets.entry(url).or_default().push(RequiredCodes { system, codes: codes.split('\t').collect() });
    }
    sets
});
