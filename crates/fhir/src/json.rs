//! JSON that is being built or changed.

use std::fmt::{self, Write};

use rust_decimal::Decimal;

use crate::tree::plain_run;
use crate::{Canonical, Date, DateTime, Node, Resource, ResourceKey, ResourceType, Time};

/// Unlike `serde_json::Value`, this keeps `1.50` and the order of members. `Display` prints it on one line.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Json {
    #[default]
    Null,
    Boolean(bool),
    /// The digits as they will be printed.
    Number(String),
    String(String),
    Array(Vec<Json>),
    Object(Vec<(String, Json)>),
}

/// Builds a [`Json`] object. Members that are `None` or empty are left out, as FHIR requires.
///
/// ```
/// let unit: Option<&str> = None;
/// assert_eq!(payerd_fhir::object! { "value": 2, "unit": unit }.to_string(), r#"{"value":2}"#);
/// ```
#[macro_export]
macro_rules! object {
    ($($name:literal: $value:expr),* $(,)?) => {
        $crate::Json::Object(::std::vec::Vec::new())$(.with($name, $value))*
    };
}

impl Json {
    /// Places JSON that is already written without parsing it. A number is the one value printed as it stands.
    pub fn verbatim(json: String) -> Self {
        Self::Number(json)
    }

    /// Sets a member and returns the object. An empty value removes the member instead.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Self>) -> Self {
        match value.into() {
            value if value.is_empty() => drop(self.remove(name)),
            value => self.insert(name, value),
        }
        self
    }

    /// Sets a member, even to an empty value. An existing member keeps its place.
    pub fn insert(&mut self, name: &str, value: impl Into<Self>) {
        *self.entry(name) = value.into();
    }

    /// Appends to the array that is this object's member `name`, starting one if need be.
    pub fn push(&mut self, name: &str, value: impl Into<Self>) {
        match self.entry(name) {
            Self::Array(items) => items.push(value.into()),
            other => *other = Self::Array(vec![value.into()]),
        }
    }

    /// A member, added as null if it is absent. Any value that is not an object first becomes an empty one.
    pub fn entry(&mut self, name: &str) -> &mut Self {
        let Self::Object(members) = self else {
            *self = Self::Object(Vec::new());
            return self.entry(name);
        };
        let at = members.iter().position(|(it, _)| it == name).unwrap_or_else(|| {
            members.push((name.to_owned(), Self::Null));
            members.len() - 1
        });
        &mut members[at].1
    }

    pub fn remove(&mut self, name: &str) -> Option<Self> {
        let Self::Object(members) = self else { return None };
        let at = members.iter().position(|(it, _)| it == name)?;
        Some(members.remove(at).1)
    }

    pub fn get(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else { return None };
        members.iter().find(|(it, _)| it == name).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Self> {
        let Self::Object(members) = self else { return None };
        members.iter_mut().find(|(it, _)| it == name).map(|(_, value)| value)
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// Whether this is null, or a string, array or object with nothing in it.
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Boolean(_) | Self::Number(_) => false,
            Self::String(text) => text.is_empty(),
            Self::Array(items) => items.is_empty(),
            Self::Object(members) => members.is_empty(),
        }
    }

    /// Replaces each `reference`, at any depth, for which `change` gives another.
    pub fn change_references(&mut self, change: &mut dyn FnMut(&str) -> Option<String>) {
        match self {
            Self::Array(items) => items.iter_mut().for_each(|it| it.change_references(change)),
            Self::Object(members) => {
                for (name, value) in members {
                    match value.as_str().filter(|_| name == "reference").and_then(&mut *change) {
                        Some(other) => *value = other.into(),
                        None => value.change_references(change),
                    }
                }
            }
            _ => {}
        }
    }

    /// Appends the value on one line.
    pub fn write(&self, out: &mut String) {
        self.print(out, None);
    }

    /// The value indented by two spaces a level.
    pub fn pretty(&self) -> String {
        let mut out = String::new();
        self.print(&mut out, Some(0));
        out
    }

    fn print(&self, out: &mut String, level: Option<usize>) {
        match self {
            Self::Null => out.push_str("null"),
            Self::Boolean(value) => out.push_str(if *value { "true" } else { "false" }),
            Self::Number(digits) => out.push_str(digits),
            Self::String(text) => write_string(text, out),
            Self::Array(items) => print_all(items.iter().map(|it| (None, it)), ['[', ']'], out, level),
            Self::Object(members) => {
                print_all(members.iter().map(|(name, it)| (Some(name.as_str()), it)), ['{', '}'], out, level);
            }
        }
    }
}

fn print_all<'a>(
    children: impl Iterator<Item = (Option<&'a str>, &'a Json)>,
    [open, close]: [char; 2],
    out: &mut String,
    level: Option<usize>,
) {
    let new_line = |out: &mut String, level: Option<usize>| {
        if let Some(level) = level {
            out.push('\n');
            out.extend(std::iter::repeat_n("  ", level));
        }
    };
    let inner = level.map(|it| it + 1);
    let mut any = false;
    out.push(open);
    for (name, child) in children {
        if std::mem::replace(&mut any, true) {
            out.push(',');
        }
        new_line(out, inner);
        if let Some(name) = name {
            write_string(name, out);
            out.push_str(if level.is_some() { ": " } else { ":" });
        }
        child.print(out, inner);
    }
    new_line(out, level.filter(|_| any));
    out.push(close);
}

pub(crate) fn write_string(text: &str, out: &mut String) {
    out.push('"');
    let mut at = 0;
    loop {
        let stop = plain_run(text.as_bytes(), at);
        out.push_str(&text[at..stop]);
        match text.as_bytes().get(stop) {
            None => return out.push('"'),
            Some(b'"') => out.push_str("\\\""),
            Some(b'\\') => out.push_str("\\\\"),
            Some(b'\n') => out.push_str("\\n"),
            Some(b'\r') => out.push_str("\\r"),
            Some(b'\t') => out.push_str("\\t"),
            Some(control) => write!(out, "\\u{control:04x}").expect("a String takes any text"),
        }
        at = stop + 1;
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = String::new();
        self.write(&mut out);
        f.write_str(&out)
    }
}

macro_rules! from_display {
    ($variant:ident: $($source:ty),*) => {$(
        impl From<$source> for Json {
            fn from(value: $source) -> Self {
                Self::$variant(value.to_string())
            }
        }
    )*};
}

from_display!(Number: i32, i64, u32, u64, usize, Decimal);
from_display!(String: &str, &String, Date, DateTime, Time, ResourceType, &ResourceKey);
from_display!(String: jiff::Timestamp, jiff::civil::Date);

impl From<String> for Json {
    fn from(value: String) -> Self {
        Self::String(value)
    }
}

/// A version may have spaces, and a URL may not.
impl From<&Canonical> for Json {
    fn from(value: &Canonical) -> Self {
        Self::String(value.to_string().replace(' ', "%20"))
    }
}

impl From<bool> for Json {
    fn from(value: bool) -> Self {
        Self::Boolean(value)
    }
}

impl From<Node<'_>> for Json {
    fn from(value: Node<'_>) -> Self {
        value.to_json()
    }
}

impl From<&Resource> for Json {
    fn from(value: &Resource) -> Self {
        value.root().to_json()
    }
}

impl<T: Into<Self>> From<Option<T>> for Json {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Self>> From<Vec<T>> for Json {
    fn from(items: Vec<T>) -> Self {
        items.into_iter().collect()
    }
}

impl<T: Into<Self>, const N: usize> From<[T; N]> for Json {
    fn from(items: [T; N]) -> Self {
        items.into_iter().collect()
    }
}

/// Collects an array, leaving out empty items.
impl<T: Into<Self>> FromIterator<T> for Json {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::Array(items.into_iter().map(Into::into).filter(|it| !it.is_empty()).collect())
    }
}
