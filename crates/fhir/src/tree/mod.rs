//! The resource tree: JSON text plus one flat array that says where each value lies in it.

mod key;
mod node;
mod parse;
mod scan;

pub use key::Key;
pub use node::{Items, Members, Node};
pub use parse::{MAX_DEPTH, ParseError, ParseOptions};
pub(crate) use scan::{container_end, plain_run};

/// Parsed JSON. Nothing is copied out of the text but the strings that hold escapes.
#[derive(Debug, Clone, Default)]
pub struct Document {
    text: String,
    /// The values in document order; a container is followed by everything inside it.
    entries: Vec<Entry>,
    /// Unescaped strings, and the member names that R4 does not define.
    side: String,
    /// Where each undefined member name lies in `side`.
    names: Vec<(u32, u32)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

impl Document {
    /// Parses one JSON value. A leading byte-order mark is allowed; a repeated member name is not.
    pub fn parse(text: impl Into<String>) -> Result<Self, ParseError> {
        Self::parse_with(text, &ParseOptions::default())
    }

    pub fn parse_with(text: impl Into<String>, options: &ParseOptions<'_>) -> Result<Self, ParseError> {
        let mut document = Self { text: text.into(), ..Self::default() };
        parse::fill(&mut document, options)?;
        Ok(document)
    }

    /// Parses into this document's allocations. After an error the document holds `null`.
    pub fn reparse(&mut self, text: &str, options: &ParseOptions<'_>) -> Result<(), ParseError> {
        self.text.clear();
        self.text.push_str(text);
        parse::fill(self, options)
    }

    /// Replaces strings that are members with this key. The [`Node::text`] of what holds them stays as it was written.
    pub fn replace_strings<'r>(&mut self, key: Key, replacement: impl Fn(&str) -> Option<&'r str>) {
        for at in 0..self.entries.len() {
            if self.entries[at].name == u32::from(key.0)
                && let Some(new) = Node::new(self, at as u32).as_str().and_then(&replacement)
                && let Ok(end) = u32::try_from(self.side.len() + new.len())
            {
                self.entries[at] = Entry { start: self.side.len() as u32, end, escaped: true, ..self.entries[at] };
                self.side.push_str(new);
            }
        }
    }

    pub fn root(&self) -> Node<'_> {
        Node::new(self, 0)
    }
}

impl Kind {
    /// The kind with its article, for messages: "an array".
    pub fn described(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Boolean => "a boolean",
            Self::Number => "a number",
            Self::String => "a string",
            Self::Array => "an array",
            Self::Object => "an object",
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    /// A [`Key`], or `Entry::UNDEFINED` plus an index into `Document::names`.
    name: u32,
    /// Byte range in the text, or in `Document::side` if `escaped`. A string's range leaves out its quotes.
    start: u32,
    end: u32,
    /// The index of the first entry that is not this value or inside it.
    next: u32,
    kind: Kind,
    escaped: bool,
}

impl Entry {
    const UNNAMED: u32 = u16::MAX as u32;
    const UNDEFINED: u32 = 1 << 16;
    const NULL: Self = Self { name: Self::UNNAMED, start: 0, end: 0, next: 1, kind: Kind::Null, escaped: false };
}
