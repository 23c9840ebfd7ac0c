//! JSON text (RFC 8259) to entries.
//!
//! serde_json cannot say where in the text a value lies, nor leave a resource unbuilt once it has read its type.

use super::key::{KEYS, KeyTable};
use super::scan::{container_end, long_plain_run, plain_run};
use super::{Document, Entry, Key, Kind, Node};

/// How deep arrays and objects may nest unless [`ParseOptions`] says otherwise.
pub const MAX_DEPTH: usize = 100;

#[derive(Clone, Copy)]
pub struct ParseOptions<'a> {
    pub max_depth: usize,
    /// Is asked about the type of each Bundle entry's resource, if `resourceType` is its first member. A refused
    /// resource keeps that member alone. The rest of it is checked only for balanced brackets and quotes.
    pub keep: Option<&'a (dyn Fn(&str) -> bool + Sync)>,
    /// A member of the outermost object at which to stop. What follows it is checked as a refused resource is.
    pub through: Option<Key>,
}

/// Lines and columns count from 1, and columns in characters.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("invalid JSON at line {line}, column {column}: {cause}")]
pub struct ParseError {
    pub line: usize,
    pub column: usize,
    pub cause: String,
}

impl Default for ParseOptions<'_> {
    fn default() -> Self {
        Self { max_depth: MAX_DEPTH, keep: None, through: None }
    }
}

impl ParseError {
    /// An error at the end of `before`.
    pub(crate) fn after(before: &[u8], cause: String) -> Self {
        let line_start = memchr::memrchr(b'\n', before).map_or(0, |at| at + 1);
        let characters = before[line_start..].iter().filter(|byte| **byte & 0xc0 != 0x80).count();
        Self { line: memchr::memchr_iter(b'\n', before).count() + 1, column: characters + 1, cause }
    }
}

pub(super) fn fill(document: &mut Document, options: &ParseOptions<'_>) -> Result<(), ParseError> {
    let Document { text, entries, side, names } = document;
    entries.clear();
    entries.reserve((text.len() / 20).min(1 << 16));
    side.clear();
    names.clear();
    let start = if text.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
    let mut parser = Parser {
        text,
        bytes: text.as_bytes(),
        entries,
        side,
        names,
        keys: &KEYS,
        resource: crate::key!("resource"),
        resource_type: crate::key!("resourceType"),
        options,
        suspects: Vec::new(),
    };
    let parsed = parser.document(start);
    let suspects = parser.suspects;
    parsed.and_then(|()| suspects.into_iter().try_for_each(|it| distinct_names(document, it))).map_err(|stop| {
        document.entries.clear();
        let text = &document.text;
        let at = stop.at.min(text.len());
        let cause = match stop.cause {
            Cause::Expected(what) => match text.get(at..).and_then(|rest| rest.chars().next()) {
                Some(found) => format!("expected {what}, found {found:?}"),
                None => format!("expected {what}, but the text ends"),
            },
            Cause::TooDeep => format!("nesting is deeper than the limit of {}", options.max_depth),
            Cause::Repeated(name) => format!("this object has the member {name:?} twice"),
        };
        ParseError::after(&text.as_bytes()[start.min(at)..at], cause)
    })
}

struct Parser<'a> {
    text: &'a str,
    bytes: &'a [u8],
    entries: &'a mut Vec<Entry>,
    side: &'a mut String,
    names: &'a mut Vec<(u32, u32)>,
    keys: &'static KeyTable,
    resource: Key,
    resource_type: Key,
    options: &'a ParseOptions<'a>,
    /// Objects that a quick test could not clear of repeated names.
    suspects: Vec<u32>,
}

struct Stop {
    at: usize,
    cause: Cause,
}

enum Cause {
    Expected(&'static str),
    TooDeep,
    Repeated(String),
}

/// The position after what was read. The error is boxed so that a result fits in registers.
type Step<T = usize> = Result<T, Box<Stop>>;

#[cold]
fn expected<T>(at: usize, what: &'static str) -> Step<T> {
    Err(Box::new(Stop { at, cause: Cause::Expected(what) }))
}

impl Parser<'_> {
    fn document(&mut self, start: usize) -> Step<()> {
        if self.bytes.len() > i32::MAX as usize {
            return expected(start, "less than 2 GiB of JSON");
        }
        let end = self.value(start, Entry::UNNAMED, self.options.max_depth)?;
        match self.token(end) {
            (at, _) if at < self.bytes.len() => expected(at, "nothing after the value"),
            _ => Ok(()),
        }
    }

    /// The next byte that is not white space, or zero at the end, and its position.
    #[inline(always)]
    fn token(&self, mut at: usize) -> (usize, u8) {
        loop {
            let byte = self.bytes.get(at).copied().unwrap_or(0);
            if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') {
                return (at, byte);
            }
            at += 1;
        }
    }

    #[inline(always)]
    fn value(&mut self, at: usize, name: u32, depth: usize) -> Step {
        match self.token(at) {
            (at, b'"') => {
                let stop = long_plain_run(self.bytes, at + 1);
                if self.bytes.get(stop) != Some(&b'"') {
                    return self.escaped_value(at + 1, name);
                }
                self.push(name, Kind::String, at + 1, stop);
                Ok(stop + 1)
            }
            (at, b'{' | b'[') if depth == 0 => Err(Box::new(Stop { at, cause: Cause::TooDeep })),
            (at, b'{') => self.object(at, name, depth - 1),
            (at, b'[') => self.array(at, name, depth - 1),
            (at, _) => self.scalar(at, name),
        }
    }

    #[inline(always)]
    fn push(&mut self, name: u32, kind: Kind, start: usize, end: usize) -> usize {
        let index = self.entries.len();
        let next = index as u32 + 1;
        self.entries.push(Entry { name, start: start as u32, end: end as u32, next, kind, escaped: false });
        index
    }

    #[inline(always)]
    fn close(&mut self, index: usize, end: usize) -> Step {
        let next = self.entries.len() as u32;
        let entry = &mut self.entries[index];
        (entry.end, entry.next) = (end as u32, next);
        Ok(end)
    }

    fn array(&mut self, start: usize, name: u32, depth: usize) -> Step {
        let index = self.push(name, Kind::Array, start, start);
        let (mut at, first) = self.token(start + 1);
        if first == b']' {
            return self.close(index, at + 1);
        }
        loop {
            let end = self.value(at, Entry::UNNAMED, depth)?;
            match self.token(end) {
                (comma, b',') => at = comma + 1,
                (bracket, b']') => return self.close(index, bracket + 1),
                (other, _) => return expected(other, "',' or ']'"),
            }
        }
    }

    fn object(&mut self, start: usize, name: u32, depth: usize) -> Step {
        let index = self.push(name, Kind::Object, start, start);
        let (mut at, mut byte) = self.token(start + 1);
        if byte == b'}' {
            return self.close(index, at + 1);
        }
        let last = if index == 0 {
            self.options.through
        } else {
            (name == u32::from(self.resource.0)).then_some(self.resource_type)
        };
        let last = last.map_or(Entry::UNNAMED, |it| it.0.into());
        let (mut seen, mut clashes) = (0_u64, 0_u64);
        loop {
            if byte != b'"' {
                return expected(at, "a member name in double quotes");
            }
            let stop = plain_run(self.bytes, at + 1);
            let (member, after) = match self.keys.find_within(self.bytes, at + 1, stop) {
                Some(key) if self.bytes.get(stop) == Some(&b'"') => (u32::from(key.0), stop + 1),
                _ => self.uncommon_name(at + 1)?,
            };
            let bit = 1 << (member.min(Entry::UNDEFINED) % 64);
            clashes |= seen & bit;
            seen |= bit;
            let end = match self.token(after) {
                (colon, b':') => self.value(colon + 1, member, depth)?,
                (other, _) => return expected(other, "':'"),
            };
            if member == last && (index == 0 || self.refuses(index)) {
                return self.close(index, skip_rest(self.bytes, end)?);
            }
            match self.token(end) {
                (comma, b',') => (at, byte) = self.token(comma + 1),
                (brace, b'}') => {
                    if clashes != 0 {
                        self.suspect(index);
                    }
                    return self.close(index, brace + 1);
                }
                (other, _) => return expected(other, "',' or '}'"),
            }
        }
    }

    /// Whether the resource that starts at this entry, and whose type was just read, is to be skipped.
    fn refuses(&self, resource: usize) -> bool {
        let (Some(keep), [entry]) = (self.options.keep, &self.entries[resource + 1..]) else { return false };
        entry.kind == Kind::String && !entry.escaped && !keep(&self.text[entry.start as usize..entry.end as usize])
    }

    /// Clears a small object of defined names on the spot, and leaves any other to [`distinct_names`].
    fn suspect(&mut self, object: usize) {
        let (mut names, mut count, mut at) = ([0; 24], 0, object + 1);
        while let Some(entry) = self.entries.get(at) {
            if count == names.len() || entry.name >= Entry::UNDEFINED || names[..count].contains(&entry.name) {
                return self.suspects.push(object as u32);
            }
            names[count] = entry.name;
            (count, at) = (count + 1, entry.next as usize);
        }
    }

    fn uncommon_name(&mut self, at: usize) -> Step<(u32, usize)> {
        let start = self.side.len();
        let after = self.unescape(at)?;
        if let Some(key) = self.keys.find(&self.side.as_bytes()[start..]) {
            self.side.truncate(start);
            return Ok((key.0.into(), after));
        }
        self.names.push((start as u32, self.side.len() as u32));
        Ok((Entry::UNDEFINED + self.names.len() as u32 - 1, after))
    }

    fn escaped_value(&mut self, at: usize, name: u32) -> Step {
        let start = self.side.len();
        let after = self.unescape(at)?;
        let index = self.push(name, Kind::String, start, self.side.len());
        self.entries[index].escaped = true;
        Ok(after)
    }

    /// Appends the string whose content starts here to the side buffer.
    fn unescape(&mut self, mut at: usize) -> Step {
        loop {
            let stop = plain_run(self.bytes, at);
            self.side.push_str(&self.text[at..stop]);
            let (character, length) = match &self.bytes[stop..] {
                [b'"', ..] => return Ok(stop + 1),
                [b'\\', byte @ (b'"' | b'\\' | b'/'), ..] => (char::from(*byte), 2),
                [b'\\', b'b', ..] => ('\u{8}', 2),
                [b'\\', b'f', ..] => ('\u{c}', 2),
                [b'\\', b'n', ..] => ('\n', 2),
                [b'\\', b'r', ..] => ('\r', 2),
                [b'\\', b't', ..] => ('\t', 2),
                [b'\\', b'u', ..] => self.unicode_escape(stop)?,
                [b'\\', ..] => return expected(stop + 1, "one of \"\\/bfnrtu after a backslash"),
                _ => return expected(stop, "a closing quote"),
            };
            self.side.push(character);
            at = stop + length;
        }
    }

    fn unicode_escape(&self, at: usize) -> Step<(char, usize)> {
        let unit = |at: usize| {
            let digits = self.bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
            digits.iter().try_fold(0_u16, |sum, digit| Some(sum << 4 | char::from(*digit).to_digit(16)? as u16))
        };
        match char::decode_utf16([unit(at), unit(at + 6)].into_iter().map_while(|it| it)).next() {
            Some(Ok(character)) => Ok((character, 6 * character.len_utf16())),
            _ => expected(at, "\\u and four hexadecimal digits that make a character"),
        }
    }

    fn scalar(&mut self, start: usize, name: u32) -> Step {
        let (kind, end) = match &self.bytes[start..] {
            [b't', b'r', b'u', b'e', ..] => (Kind::Boolean, start + 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Kind::Boolean, start + 5),
            [b'n', b'u', b'l', b'l', ..] => (Kind::Null, start + 4),
            [b'-' | b'0'..=b'9', ..] => (Kind::Number, number_end(self.bytes, start)?),
            _ => return expected(start, "a value"),
        };
        self.push(name, kind, start, end);
        Ok(end)
    }
}

fn number_end(bytes: &[u8], start: usize) -> Step {
    let is = |at: usize, set: &[u8]| bytes.get(at).is_some_and(|it| set.contains(it));
    let digits = |at: usize| match bytes[at..].iter().take_while(|it| it.is_ascii_digit()).count() {
        0 => expected(at, "a digit"),
        count => Ok(at + count),
    };
    let mut at = start + usize::from(is(start, b"-"));
    at = if is(at, b"0") { at + 1 } else { digits(at)? };
    if is(at, b".") {
        at = digits(at + 1)?;
    }
    if is(at, b"eE") {
        at = digits(at + 1 + usize::from(is(at + 1, b"+-")))?;
    }
    Ok(at)
}

/// The position after the bracket that closes the container which `at` is inside.
fn skip_rest(bytes: &[u8], at: usize) -> Step {
    container_end(bytes, at).map_or_else(|| expected(bytes.len(), "'}'"), Ok)
}

fn distinct_names(document: &Document, object: u32) -> Step<()> {
    let mut names: Vec<&str> = Node::new(document, object).values().map(Node::name).collect();
    names.sort_unstable();
    match names.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => {
            let at = document.entries[object as usize].start as usize;
            Err(Box::new(Stop { at, cause: Cause::Repeated(pair[0].chars().take(64).collect()) }))
        }
        None => Ok(()),
    }
}
