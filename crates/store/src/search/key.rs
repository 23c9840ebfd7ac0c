//! Searchable values as bytes. This is a stored format: changing it needs a migration that rebuilds the index.
//!
//! A key holds all of a value that a [`super::Test`] asks about, so the same test serves for the index and for a
//! resource in memory. Its fields end in a zero byte, and its start is what searches narrow by.
//!
//! | Type | Fields |
//! | --- | --- |
//! | Token | code, system |
//! | String | the text without case or accents, the text |
//! | URI | the URI |
//! | Reference | id, type, base; or a canonical URL, nothing, its version |
//! | Date, number, quantity | eight bytes for each end of a [`Span`], then system, code, unit |
//!
//! A key that starts with one of the marks below is of another kind, which only a modifier asks for.

use icu_normalizer::DecomposingNormalizerBorrowed;
use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Canonical, Coding, DateTime, Node, Precision, Reference, ResourceKey, ResourceType, key};

use super::SearchType;

/// The index holds this much of a key. Whatever fills it is checked against the resource.
pub(crate) const MAX_BYTES: usize = 400;

/// A Reference's identifier, as a token.
pub(crate) const IDENTIFIER: u8 = 0xf8;
/// A token's display text, as a string. It is not in the index.
pub(crate) const TEXT: u8 = 0xfe;
/// An Identifier's type's system, that type's code, and its value. It is not in the index.
pub(crate) const OF_TYPE: u8 = 0xfd;
/// Starts a span, whose own first byte could be taken for a mark.
const SPAN: u8 = 1;

/// From the least to the greatest that a date or a number may stand for, in an order that their bytes keep.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub(crate) low: u64,
    pub(crate) high: u64,
}

impl Span {
    /// All of a day, a month or a second. A value with no offset is in UTC.
    pub fn date(value: DateTime) -> Self {
        let [low, high] = [value.first(Precision::Millisecond), value.last(Precision::Millisecond)];
        Self { low: Self::instant(low.epoch_milliseconds()).low, high: Self::instant(high.epoch_milliseconds()).high }
    }

    pub fn instant(milliseconds: i64) -> Self {
        let point = milliseconds.cast_unsigned() ^ 1 << 63;
        Self { low: point, high: point }
    }

    /// Both ends are included. Numbers that agree in their first 15 digits are one.
    pub fn numbers(low: f64, high: f64) -> Self {
        let ordered = |it: f64| match (it + 0.0).to_bits() {
            bits if bits >> 63 == 0 => bits | 1 << 63,
            bits => !bits,
        };
        Self { low: ordered(low), high: ordered(high) }
    }

    #[must_use]
    pub fn widened(self, by: u64) -> Self {
        Self { low: self.low.saturating_sub(by), high: self.high.saturating_add(by) }
    }

    /// A missing end is unbounded.
    fn between(low: Option<Self>, high: Option<Self>) -> Option<Self> {
        low.or(high).map(|_| Self { low: low.map_or(0, |it| it.low), high: high.map_or(u64::MAX, |it| it.high) })
    }
}

pub(crate) fn is_indexed(key: &[u8]) -> bool {
    !matches!(key, [TEXT | OF_TYPE, ..])
}

pub(crate) fn fields(parts: &[&str]) -> Vec<u8> {
    let mut key = Vec::with_capacity(parts.iter().map(|it| it.len() + 1).sum());
    for part in parts {
        key.extend(part.bytes().map(|it| it.max(1)));
        key.push(0);
    }
    key
}

pub(crate) fn marked(mark: u8, key: &[u8]) -> Vec<u8> {
    [&[mark], key].concat()
}

pub(crate) fn split<const N: usize>(key: &[u8]) -> [&[u8]; N] {
    let mut parts = key.split(|it| *it == 0);
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

pub(crate) fn token(code: &str, system: &str) -> Vec<u8> {
    fields(&[code, system])
}

pub(crate) fn span(span: Span, unit: [&str; 3]) -> Vec<u8> {
    [&span_start(span.low)[..], &span.high.to_be_bytes(), &fields(&unit)].concat()
}

pub(crate) fn span_start(low: u64) -> Vec<u8> {
    marked(SPAN, &low.to_be_bytes())
}

/// The span, and the fields of the unit.
pub(crate) fn read_span(key: &[u8]) -> Option<(Span, &[u8])> {
    let (low, rest) = key.strip_prefix(&[SPAN])?.split_first_chunk()?;
    let (high, unit) = rest.split_first_chunk()?;
    Some((Span { low: u64::from_be_bytes(*low), high: u64::from_be_bytes(*high) }, unit))
}

/// A resource's type and id, or else a URL.
pub(crate) fn read_reference(key: &[u8]) -> Option<Result<ResourceKey, Canonical>> {
    let [id, of, version] = split(key).map(|it| std::str::from_utf8(it).ok());
    let canonical =
        || Some(Canonical { url: id?.to_owned(), version: version.filter(|it| !it.is_empty()).map(str::to_owned) });
    ResourceType::of(of?).map_or_else(|| canonical().map(Err), |of| Some(Ok(ResourceKey::new(of, id?))))
}

/// Without case or accents.
pub(crate) fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let parts = DecomposingNormalizerBorrowed::new_nfkd().normalize(text);
    parts.chars().filter(|it| !matches!(it, '\u{300}'..='\u{36f}')).flat_map(char::to_lowercase).collect()
}

pub(crate) fn of_value(kind: SearchType, of: Type, value: Node<'_>, take: &mut impl FnMut(Vec<u8>)) {
    match kind {
        SearchType::Token => tokens(of, value, take),
        SearchType::String => {
            const PARTS: [&str; 11] = [
                "text",
                "family",
                "given",
                "prefix",
                "suffix",
                "line",
                "city",
                "district",
                "state",
                "postalCode",
                "country",
            ];
            let parts = value.values().filter(|it| PARTS.contains(&it.name())).flat_map(Node::items).chain([value]);
            parts.filter_map(Node::as_str).for_each(|it| take(fields(&[&folded(it), it])));
        }
        SearchType::Uri => take(fields(&[value.text()])),
        SearchType::Reference => references(of, value, take),
        SearchType::Date => dates(value).into_iter().for_each(|it| take(span(it, [""; 3]))),
        SearchType::Number | SearchType::Quantity => amount(of, value).into_iter().for_each(take),
        SearchType::Composite | SearchType::Special => {}
    }
}

fn tokens(of: Type, value: Node<'_>, take: &mut impl FnMut(Vec<u8>)) {
    if of.kind() == TypeKind::Primitive {
        return take(token(value.text(), ""));
    }
    let text = |owner: Node<'_>, name| owner.child(name).map(|it| marked(TEXT, &fields(&[&folded(it.text())])));
    let system = value.child(key!("system")).map_or("", Node::text);
    match of.name() {
        "CodeableConcept" => {
            text(value, key!("text")).into_iter().for_each(&mut *take);
            value.child(key!("coding")).map(Node::items).unwrap_or_default().for_each(|it| coding(it, take));
        }
        "Coding" => coding(value, take),
        "ContactPoint" => value.str("value").into_iter().for_each(|it| take(token(it, ""))),
        _ => {
            let (code, kind) = (value.child(key!("value")).map_or("", Node::text), value.child(key!("type")));
            take(token(code, system));
            kind.and_then(|it| text(it, key!("text"))).into_iter().for_each(&mut *take);
            for kind in kind.into_iter().flat_map(Coding::all) {
                take(marked(OF_TYPE, &fields(&[kind.system.unwrap_or_default(), kind.code, code])));
            }
        }
    }
}

fn coding(value: Node<'_>, take: &mut impl FnMut(Vec<u8>)) {
    let part = |name| value.child(name).map_or("", Node::text);
    take(token(part(key!("code")), part(key!("system"))));
    if !part(key!("display")).is_empty() {
        take(marked(TEXT, &fields(&[&folded(part(key!("display")))])));
    }
}

fn references(of: Type, value: Node<'_>, take: &mut impl FnMut(Vec<u8>)) {
    match of.kind() {
        TypeKind::Primitive => {
            let Canonical { url, version } = Canonical::parse(value.text());
            take(fields(&[&url, "", &version.unwrap_or_default()]));
        }
        TypeKind::Resource => {
            take(fields(&[value.str("id").unwrap_or_default(), value.str("resourceType").unwrap_or_default(), ""]))
        }
        _ => {
            let text = value.child(key!("reference")).and_then(Node::as_str);
            text.into_iter().for_each(|text| match Reference::parse(text) {
                Reference::Literal { base, resource_type, id, .. } => {
                    take(fields(&[id, resource_type.name(), base.unwrap_or_default()]))
                }
                _ => take(fields(&[text, "", ""])),
            });
            if let Some(identifier) = value.child(key!("identifier")) {
                let [code, system] = ["value", "system"].map(|it| identifier.str(it).unwrap_or_default());
                take(marked(IDENTIFIER, &token(code, system)));
            }
        }
    }
}

/// Of a Timing, its outer limits.
fn dates(value: Node<'_>) -> Option<Span> {
    let date = |it: Node<'_>| DateTime::read(it.as_str()?).map(Span::date);
    let period =
        |it: Node<'_>| Span::between(it.child(key!("start")).and_then(date), it.child(key!("end")).and_then(date));
    date(value).or_else(|| period(value)).or_else(|| {
        let all = value.list("event").filter_map(date).chain(value.at("repeat.boundsPeriod").and_then(period));
        all.reduce(|all, it| Span { low: all.low.min(it.low), high: all.high.max(it.high) })
    })
}

fn amount(of: Type, value: Node<'_>) -> Option<Vec<u8>> {
    let number =
        |it: Node<'_>| it.child(key!("value")).unwrap_or(it).as_number()?.parse().ok().map(|it| Span::numbers(it, it));
    let (range, owner) = if of.name() == "Range" {
        let [low, high] = [key!("low"), key!("high")].map(|it| value.child(it));
        (Span::between(low.and_then(number), high.and_then(number))?, low.or(high)?)
    } else {
        let range = match value.child(key!("comparator")).map(Node::text) {
            Some("<" | "<=") => Span::between(None, number(value)),
            Some(">" | ">=") => Span::between(number(value), None),
            _ => number(value),
        };
        (range?, value)
    };
    let part = |name| owner.child(name).map_or("", Node::text);
    let unit = match part(key!("currency")) {
        "" => [part(key!("system")), part(key!("code")), part(key!("unit"))],
        currency => ["urn:iso:std:iso:4217", currency, ""],
    };
    Some(span(range, unit))
}
