//! What a search asks of one value: <https://hl7.org/fhir/R4/search.html#ptypes>.

use std::sync::Arc;

use payerd_fhir::{Canonical, ResourceType};
use payerd_terminology::CodeSet;

use super::key::{self, Span};

#[derive(Debug, Clone)]
pub enum Test {
    /// Any value at all.
    Present,
    Token(Token),
    InSet(Arc<CodeSet>),
    /// The start of a token's display text.
    Text(String),
    /// An identifier's type's system, that type's code, and its value.
    OfType([String; 3]),
    /// The start of a string, whatever its case and accents.
    Starts(String),
    Contains(String),
    Exact(String),
    Uri(String),
    UriBelow(String),
    UriAbove(String),
    /// With no base, a reference to this type and id on any server. With no type, of any type.
    Reference {
        id: String,
        of: Option<ResourceType>,
        base: Option<String>,
    },
    /// A canonical, of any version if it has none, or a reference that is not to a type and an id.
    Url(Canonical),
    ReferenceIdentifier(Token),
    Span(Comparator, Span, Unit),
}

/// A part that is None matches anything. An empty system matches only values that have no system.
#[derive(Debug, Clone)]
pub struct Token {
    pub system: Option<String>,
    pub code: Option<String>,
}

/// Empty parts match anything. With no system, the code may also be a quantity's `unit`.
#[derive(Debug, Clone, Default)]
pub struct Unit {
    pub system: String,
    pub code: String,
}

/// How a stored span must lie against the one searched for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparator {
    Within,
    NotWithin,
    Greater,
    Less,
    GreaterOrEqual,
    LessOrEqual,
    StartsAfter,
    EndsBefore,
    Overlaps,
}

/// Keys from the first, included, to the second.
pub(super) type Range = (Vec<u8>, Vec<u8>);

/// A value set with more codes than this is sooner met by reading every key.
const MAX_RANGES: usize = 500;

impl Test {
    pub(super) fn accepts(&self, key: &[u8]) -> bool {
        let is = |field: &[u8], text: &str| field == text.as_bytes();
        let [first, second, third] = key::split(key);
        match (self, key.first()) {
            (Self::Present, _) => key::is_indexed(key),
            (Self::Span(comparator, wanted, unit), _) => {
                key::read_span(key).is_some_and(|(span, its)| comparator.holds(span, *wanted) && unit.accepts(its))
            }
            (Self::Text(text), Some(&key::TEXT)) => first[1..].starts_with(key::folded(text).as_bytes()),
            (Self::OfType(parts), Some(&key::OF_TYPE)) => {
                key[1..] == key::fields(&parts.each_ref().map(String::as_str))
            }
            (Self::ReferenceIdentifier(token), Some(&key::IDENTIFIER)) => token.accepts(&first[1..], second),
            (_, Some(&(key::TEXT | key::OF_TYPE | key::IDENTIFIER))) => false,
            (Self::Text(_) | Self::OfType(_) | Self::ReferenceIdentifier(_), _) => false,
            (Self::Token(token), _) => token.accepts(first, second),
            (Self::InSet(codes), _) => match [second, first].map(String::from_utf8_lossy) {
                [system, code] if system.is_empty() => codes.contains_code(&code),
                [system, code] => codes.contains(&system, &code),
            },
            (Self::Starts(text), _) => first.starts_with(key::folded(text).as_bytes()),
            (Self::Contains(text), _) => String::from_utf8_lossy(first).contains(&key::folded(text)),
            (Self::Exact(text), _) => is(second, text),
            (Self::Uri(uri), _) => is(first, uri),
            (Self::UriBelow(uri), _) => is_below(first, uri.as_bytes()),
            (Self::UriAbove(uri), _) => is_below(uri.as_bytes(), first),
            (Self::Reference { id, of, base }, _) => {
                let is_of_type = of.map_or(!second.is_empty(), |it| is(second, it.name()));
                is(first, id) && is_of_type && base.as_ref().is_none_or(|it| is(third, it))
            }
            (Self::Url(Canonical { url, version }), _) => {
                is(first, url) && second.is_empty() && version.as_ref().is_none_or(|it| is(third, it))
            }
        }
    }

    /// Where in the index all that it accepts lies. None if that is not in the index.
    pub(super) fn ranges(&self) -> Option<Vec<Range>> {
        let whole = |text: &str| starting(key::fields(&[text]));
        let prefix =
            |text: &str| starting(key::fields(&[text]).split_last().map(|it| it.1.to_vec()).unwrap_or_default());
        let everything = || (Vec::new(), vec![0xff]);
        Some(vec![match self {
            Self::Text(_) | Self::OfType(_) => return None,
            Self::InSet(codes) if codes.len() <= MAX_RANGES => {
                return Some(codes.iter().map(|it| whole(it.1)).collect());
            }
            Self::Token(Token { code: Some(text), .. })
            | Self::Uri(text)
            | Self::Reference { id: text, .. }
            | Self::Url(Canonical { url: text, .. }) => whole(text),
            Self::Starts(text) => prefix(&key::folded(text)),
            Self::Exact(text) => whole(&key::folded(text)),
            Self::UriBelow(uri) => prefix(uri),
            Self::ReferenceIdentifier(Token { code, .. }) => {
                starting(key::marked(key::IDENTIFIER, &code.as_ref().map(|it| key::fields(&[it])).unwrap_or_default()))
            }
            Self::Span(comparator, span, _) => {
                use Comparator::{EndsBefore, Less, LessOrEqual, Overlaps, StartsAfter, Within};
                let from = if matches!(comparator, Within | StartsAfter) { span.low } else { 0 };
                let is_capped = matches!(comparator, Within | Less | LessOrEqual | EndsBefore | Overlaps);
                (key::span_start(from), starting(key::span_start(if is_capped { span.high } else { u64::MAX })).1)
            }
            _ => everything(),
        }])
    }
}

/// The keys that start so, as far as the index holds them.
fn starting(mut prefix: Vec<u8>) -> Range {
    prefix.truncate(key::MAX_BYTES);
    let mut end = prefix.clone();
    while end.pop_if(|it| *it == 0xff).is_some() {}
    match end.last_mut() {
        Some(last) => *last += 1,
        None => end.push(0xff),
    }
    (prefix, end)
}

fn is_below(uri: &[u8], above: &[u8]) -> bool {
    uri.strip_prefix(above)
        .is_some_and(|rest| rest.is_empty() || above.ends_with(b"/") || matches!(rest[0], b'/' | b'|' | b'.'))
}

impl Token {
    fn accepts(&self, code: &[u8], system: &[u8]) -> bool {
        [(&self.code, code), (&self.system, system)]
            .iter()
            .all(|(wanted, it)| wanted.as_ref().is_none_or(|wanted| wanted.as_bytes() == *it))
    }
}

impl Unit {
    fn accepts(&self, fields: &[u8]) -> bool {
        let [system, code, unit] = key::split(fields);
        let has_code = self.code.is_empty() || code == self.code.as_bytes();
        if self.system.is_empty() {
            has_code || unit == self.code.as_bytes()
        } else {
            has_code && system == self.system.as_bytes()
        }
    }
}

impl Comparator {
    fn holds(self, stored: Span, wanted: Span) -> bool {
        match self {
            Self::Within => wanted.low <= stored.low && stored.high <= wanted.high && stored.low <= stored.high,
            Self::NotWithin => !Self::Within.holds(stored, wanted),
            Self::Greater => stored.high > wanted.high,
            Self::Less => stored.low < wanted.low,
            Self::GreaterOrEqual => stored.high >= wanted.low,
            Self::LessOrEqual => stored.low <= wanted.high,
            Self::StartsAfter => stored.low > wanted.high,
            Self::EndsBefore => stored.high < wanted.low && stored.low <= stored.high,
            Self::Overlaps => stored.low <= wanted.high && stored.high >= wanted.low,
        }
    }
}
