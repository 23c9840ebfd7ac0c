//! The parameters that shape a page of results, and the Bundle that holds one.

use payerd_fhir::{Fault, Json, object};
use payerd_store::{Cursor, Page};
use url::form_urlencoded::Serializer;

pub struct Paging {
    pub count: u32,
    pub after: Option<Cursor>,
    wants_total: bool,
    /// The query without the cursor, to be repeated in links.
    query: Vec<(String, String)>,
}

/// A parameter's name and value.
pub type Filter<'a> = (&'a str, &'a str);

impl Paging {
    /// Also gives the parameters that are not about paging.
    pub fn read(query: &[(String, String)]) -> Result<(Self, Vec<Filter<'_>>), Fault> {
        let kept = query.iter().filter(|(name, _)| name != CURSOR).cloned().collect();
        let mut paging = Self { count: DEFAULT_COUNT, after: None, wants_total: true, query: kept };
        let (mut filters, mut only_total) = (Vec::new(), false);
        for (name, value) in query {
            let refused = |expected: &str| Fault::invalid(format!("{name} must be {expected}, not \"{value:.40}\""));
            match (name.as_str(), value.as_str()) {
                ("_count", _) => {
                    let count: u64 = value.parse().map_err(|_| refused("a whole number from 0"))?;
                    paging.count = u32::try_from(count).map_or(MAX_COUNT, |it| it.min(MAX_COUNT));
                }
                (CURSOR, _) => paging.after = Some(value.parse().map_err(|_| refused("taken from a next link"))?),
                ("_total", "none" | "estimate" | "accurate") => paging.wants_total = value != "none",
                ("_total", _) => return Err(refused("none, estimate or accurate")),
                ("_summary", "count") => only_total = true,
                ("_summary", "false") => {}
                filter => filters.push(filter),
            }
        }
        if only_total {
            paging.count = 0;
        }
        Ok((paging, filters))
    }

    /// Keeps a parameter that was passed over out of the links, which is how a client learns of that.
    pub fn leave_out(&mut self, name: &str, value: &str) {
        self.query.retain(|it| (&*it.0, &*it.1) != (name, value));
    }

    /// Counts the matches only if the page does not tell.
    pub fn total(&self, page: &Page, count: impl FnOnce() -> Result<i64, Fault>) -> Result<Option<i64>, Fault> {
        let is_whole = self.count > 0 && self.after.is_none() && page.next.is_none();
        let known = page.total.or(is_whole.then_some(page.versions.len() as i64));
        self.wants_total.then(|| known.map_or_else(count, Ok)).transpose()
    }

    pub fn bundle(&self, kind: &str, url: &str, total: Option<i64>, next: Option<Cursor>, entries: Vec<Json>) -> Json {
        let link = |relation: &str, cursor: Option<&Cursor>| {
            let cursor = cursor.map(|it| (CURSOR, it.to_string()));
            let query = Serializer::new(String::new()).extend_pairs(&self.query).extend_pairs(cursor).finish();
            object! { "relation": relation, "url": if query.is_empty() { url.to_owned() } else { format!("{url}?{query}") } }
        };
        object! {
            "resourceType": "Bundle",
            "type": kind,
            "total": total,
            "link": [Some(link("self", self.after.as_ref())), next.map(|it| link("next", Some(&it)))],
            "entry": entries,
        }
    }
}

const CURSOR: &str = "_cursor";
const DEFAULT_COUNT: u32 = 50;
const MAX_COUNT: u32 = 1_000;
