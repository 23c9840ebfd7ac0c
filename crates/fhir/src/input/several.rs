//! Resources that are saved together but not one to a line: in a JSON array, or indented one after another.

use memchr::{memchr_iter, memmem};

use super::Record;
use crate::tree::container_end;

/// Whether the first line of what should be NDJSON shows that it is saved in one of those ways.
pub(super) fn starts(line: &[u8]) -> bool {
    let line = line.strip_prefix(super::BOM).unwrap_or(line).trim_ascii();
    line == b"{" || line.starts_with(b"[") || memmem::find(line, b"\r{").is_some()
}

/// A record for each object. None if the text is one value or anything else, which is then the parser's to judge.
pub(super) fn split(whole: &Record) -> Option<Vec<Record>> {
    let text = whole.bytes.trim_ascii();
    let array = text.strip_prefix(b"[").and_then(|it| it.strip_suffix(b"]"));
    // Within one indented value, no later line starts with a brace. That is far quicker to see than where it ends.
    if array.is_none() && [b"\n{", b"\r{"].iter().all(|it| memmem::find(text, *it).is_none()) {
        return None;
    }
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let (mut rest, mut line, mut records) = (array.unwrap_or(text), whole.line, Vec::new());
    while !rest.trim_ascii().is_empty() {
        let mut next = rest.trim_ascii_start();
        if array.is_some() && !records.is_empty() {
            next = next.strip_prefix(b",")?.trim_ascii_start();
        }
        let (object, after) = next.split_at(next.starts_with(b"{").then(|| container_end(next, 1))??);
        line += memchr_iter(line_end, &rest[..rest.len() - next.len()]).count();
        records.push(Record { line, bytes: object.to_vec(), exceeded: None });
        line += memchr_iter(line_end, object).count();
        rest = after;
    }
    Some(records).filter(|it| !it.is_empty())
}
