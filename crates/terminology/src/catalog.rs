//! Canonical resources by URL, with several versions side by side.

use payerd_fhir::{Canonical, compare_versions};
use rustc_hash::FxHashMap;

#[derive(Debug, Clone)]
pub struct Catalog<T> {
    /// Each list runs from the least preferred to the most.
    by_url: FxHashMap<String, Vec<Entry<T>>>,
}

/// What was loaded takes precedence over what is built in, whatever their versions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    BuiltIn,
    Loaded,
    /// The version that a manifest asks for.
    Pinned,
}

#[derive(Debug, Clone)]
struct Entry<T> {
    version: Option<String>,
    origin: Origin,
    value: T,
}

impl<T> Catalog<T> {
    pub fn insert(&mut self, canonical: Canonical, origin: Origin, value: T) {
        let entries = self.by_url.entry(canonical.url).or_default();
        entries.retain(|it| (it.origin, &it.version) != (origin, &canonical.version));
        entries.push(Entry { version: canonical.version, origin, value });
        entries.sort_by(|left, right| {
            left.origin.cmp(&right.origin).then_with(|| match (&left.version, &right.version) {
                (Some(left), Some(right)) => compare_versions(left, right),
                (left, right) => left.cmp(right),
            })
        });
    }

    /// That very version, or the newest if none is named.
    pub fn get(&self, url: &str, version: Option<&str>) -> Option<&T> {
        let mut entries = self.by_url.get(url)?.iter().rev();
        entries.find(|it| version.is_none() || it.version.as_deref() == version).map(|it| &it.value)
    }

    /// The most preferred for each URL, in no order.
    pub(crate) fn newest(&self) -> impl Iterator<Item = &T> {
        self.by_url.values().filter_map(|it| Some(&it.last()?.value))
    }

    /// That version if it is held, and otherwise the newest.
    pub(crate) fn nearest(&self, url: &str, version: Option<&str>) -> Option<&T> {
        self.get(url, version).or_else(|| self.get(url, None))
    }
}

impl<T> Default for Catalog<T> {
    fn default() -> Self {
        Self { by_url: FxHashMap::default() }
    }
}
