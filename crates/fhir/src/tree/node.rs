//! Reading a parsed document.

use std::fmt;
use std::str::FromStr;

use rust_decimal::Decimal;

use super::{Document, Entry, Key, Kind};
use crate::{Json, key};

/// One JSON value in a [`Document`]. Equality is by content, whatever the order of members.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    document: &'a Document,
    index: u32,
}

/// The values of an array, or one value on its own.
#[derive(Clone, Default)]
pub struct Items<'a> {
    document: Option<&'a Document>,
    at: u32,
    end: u32,
}

/// The names and values of an object, in the order written.
#[derive(Clone)]
pub struct Members<'a>(Items<'a>);

impl<'a> Node<'a> {
    #[inline]
    pub fn kind(self) -> Kind {
        self.entry().kind
    }

    /// An object's member. On a hot path, use [`Node::child`] with a key found beforehand.
    pub fn get(self, name: &str) -> Option<Self> {
        match Key::of(name) {
            Some(key) => self.child(key),
            None => self.values().find(|it| it.entry().name >= Entry::UNDEFINED && it.name() == name),
        }
    }

    #[inline]
    pub fn child(self, key: Key) -> Option<Self> {
        let entries = &self.document.entries;
        let mut at = self.index + 1;
        let end = self.entry().next;
        while at < end {
            let entry = &entries[at as usize];
            if entry.name == u32::from(key.0) {
                return Some(Self::new(self.document, at));
            }
            at = entry.next;
        }
        None
    }

    /// A member's text, if it is a string.
    pub fn str(self, name: &str) -> Option<&'a str> {
        self.get(name)?.as_str()
    }

    /// A member's repetitions: the items of an array, a lone value, or nothing.
    pub fn list(self, name: &str) -> Items<'a> {
        self.get(name).map(Self::items).unwrap_or_default()
    }

    /// The first value at a dotted path, such as `code.coding.code`.
    pub fn at(self, path: &str) -> Option<Self> {
        match path.split_once('.') {
            Some((head, rest)) => self.list(head).find_map(|it| it.at(rest)),
            None => self.list(path).next(),
        }
    }

    /// The member of a choice element, with the type part of its name: `("Quantity", …)` for `value`.
    pub fn choice(self, name: &str) -> Option<(&'a str, Self)> {
        self.members().find_map(|(member, value)| {
            Some((member.strip_prefix(name).filter(|it| it.starts_with(|c: char| c.is_ascii_uppercase()))?, value))
        })
    }

    /// The extensions that have this URL.
    pub fn extensions(self, url: &str) -> impl Iterator<Item = Self> {
        self.list("extension").filter(move |it| it.child(key!("url")).and_then(Self::as_str) == Some(url))
    }

    /// The items of an array. Any other value but null is its own only item.
    #[inline]
    pub fn items(self) -> Items<'a> {
        let entry = self.entry();
        let skip = u32::from(matches!(entry.kind, Kind::Array | Kind::Null));
        Items { document: Some(self.document), at: self.index + skip, end: entry.next }
    }

    pub fn members(self) -> Members<'a> {
        Members(self.values())
    }

    /// The values of an object's members. Each knows its [`Node::key`] and [`Node::name`].
    #[inline]
    pub fn values(self) -> Items<'a> {
        let entry = self.entry();
        let end = if entry.kind == Kind::Object { entry.next } else { 0 };
        Items { document: Some(self.document), at: self.index + 1, end }
    }

    /// Every value inside this one, at any depth, that is a member with this key.
    pub fn descendants(self, key: Key) -> impl Iterator<Item = Self> {
        let inside = self.index + 1..self.entry().next;
        inside.map(move |at| Self::new(self.document, at)).filter(move |it| it.entry().name == u32::from(key.0))
    }

    /// The name this value has in its object, if R4 defines that name.
    #[inline]
    pub fn key(self) -> Option<Key> {
        let name = self.entry().name;
        (name < Entry::UNNAMED).then_some(Key(name as u16))
    }

    /// The name this value has in its object; empty for the root and for an array's items.
    pub fn name(self) -> &'a str {
        match self.entry().name.checked_sub(Entry::UNDEFINED) {
            Some(undefined) => {
                let (start, end) = self.document.names[undefined as usize];
                &self.document.side[start as usize..end as usize]
            }
            None => self.key().map_or("", Key::name),
        }
    }

    #[inline]
    pub fn as_str(self) -> Option<&'a str> {
        (self.kind() == Kind::String).then(|| self.text())
    }

    #[inline]
    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Boolean).then(|| self.text().len() == "true".len())
    }

    /// A number that is written without a fraction or exponent.
    pub fn as_i64(self) -> Option<i64> {
        self.as_number()?.parse().ok()
    }

    /// A number with the scale it was written in, rounded to 28 digits. None if it is too large for that.
    pub fn as_decimal(self) -> Option<Decimal> {
        let text = self.as_number()?;
        if text.contains(['e', 'E']) { Decimal::from_scientific(text).ok() } else { Decimal::from_str(text).ok() }
    }

    /// A number's digits as written.
    pub fn as_number(self) -> Option<&'a str> {
        (self.kind() == Kind::Number).then(|| self.text())
    }

    /// A string's content; for any other value, its JSON as written.
    #[inline]
    pub fn text(self) -> &'a str {
        let entry = self.entry();
        let source = if entry.escaped { &self.document.side } else { &self.document.text };
        &source[entry.start as usize..entry.end as usize]
    }

    /// Tells values apart by place rather than content, for as long as their documents live.
    #[inline]
    pub fn address(self) -> usize {
        std::ptr::from_ref(self.entry()) as usize
    }

    /// A copy that can be changed.
    pub fn to_json(self) -> Json {
        match self.kind() {
            Kind::Null => Json::Null,
            Kind::Boolean => Json::Boolean(self.as_bool() == Some(true)),
            Kind::Number => Json::Number(self.text().to_owned()),
            Kind::String => Json::String(self.text().to_owned()),
            Kind::Array => Json::Array(self.items().map(Self::to_json).collect()),
            Kind::Object => Json::Object(self.members().map(|(name, it)| (name.to_owned(), it.to_json())).collect()),
        }
    }

    /// Appends the value as JSON with no white space.
    pub fn write(self, out: &mut String) {
        let (open, close, children) = match self.kind() {
            Kind::Null => return out.push_str("null"),
            Kind::Boolean | Kind::Number => return out.push_str(self.text()),
            Kind::String => return crate::json::write_string(self.text(), out),
            Kind::Array => ('[', ']', self.items()),
            Kind::Object => ('{', '}', self.values()),
        };
        out.push(open);
        for (position, child) in children.enumerate() {
            if position > 0 {
                out.push(',');
            }
            if open == '{' {
                crate::json::write_string(child.name(), out);
                out.push(':');
            }
            child.write(out);
        }
        out.push(close);
    }

    #[inline]
    pub(super) fn new(document: &'a Document, index: u32) -> Self {
        Self { document, index }
    }

    #[inline]
    fn entry(self) -> &'a Entry {
        self.document.entries.get(self.index as usize).unwrap_or(&Entry::NULL)
    }
}

impl PartialEq for Node<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self.kind(), other.kind()) {
            (Kind::Array, Kind::Array) => self.items().eq(other.items()),
            (Kind::Object, Kind::Object) => {
                self.values().count() == other.values().count()
                    && self.values().zip(other.values()).all(|(ours, beside)| {
                        let name = ours.name();
                        if beside.name() == name { ours == beside } else { other.get(name) == Some(ours) }
                    })
            }
            (ours, theirs) => ours == theirs && self.text() == other.text(),
        }
    }
}

impl fmt::Display for Node<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::with_capacity(self.text().len() + 2);
        self.write(&mut out);
        f.write_str(&out)
    }
}

impl fmt::Debug for Node<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Node<'a>;

    #[inline]
    fn next(&mut self) -> Option<Node<'a>> {
        let node = Node::new(self.document.filter(|_| self.at < self.end)?, self.at);
        self.at = node.entry().next;
        Some(node)
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = (&'a str, Node<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|it| (it.name(), it))
    }
}
