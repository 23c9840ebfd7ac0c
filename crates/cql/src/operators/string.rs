//! String operators. Positions count characters from zero.

use std::cell::RefCell;
use std::rc::Rc;

use regex::{Regex, RegexBuilder};
use rustc_hash::FxHashMap;

use super::{BOOLEAN, Context, INTEGER, Operands, Operator, Returns, STRING, items, make_room, named, strict};
use crate::error::Outcome;
use crate::types::System;
use crate::{RunError, Value};

const STRINGS: Returns = Returns::ListOf(System::String);

pub(super) static OPERATORS: &[Operator] = &[
    Operator {
        name: "Concatenate",
        operands: Operands::Many,
        strict: usize::MAX,
        returns: STRING,
        run: |cx, it| join(cx, it, ""),
    },
    named("Combine", &["source", "separator"], 1, STRING, |cx, it| {
        join(cx, items(cx, it[0]), it[1].as_str().unwrap_or_default())
    }),
    named("Split", &["stringToSplit", "separator"], 1, STRINGS, |cx, it| {
        let whole = splittable(it[0])?;
        Ok(match it[1].as_str().map(|it| (it, it.as_bytes())) {
            None | Some(("", _)) => cx.list([it[0]]),
            // Searching for a character is much quicker to set up than searching for a string.
            Some((_, [byte])) => cx.list(whole.split(char::from(*byte)).map(Value::String)),
            Some((separator, _)) => cx.list(whole.split(separator).map(Value::String)),
        })
    }),
    named("SplitOnMatches", &["stringToSplit", "separatorPattern"], 1, STRINGS, |cx, it| match it[1] {
        Value::Null => Ok(cx.list([it[0]])),
        pattern => Ok(cx.list(regex(text(pattern)?)?.split(splittable(it[0])?).map(Value::String))),
    }),
    strict("Upper", 1, STRING, |cx, it| Ok(cx.string(&text(it[0])?.to_uppercase()))),
    strict("Lower", 1, STRING, |cx, it| Ok(cx.string(&text(it[0])?.to_lowercase()))),
    strict("StartsWith", 2, BOOLEAN, |_, it| Ok(text(it[0])?.starts_with(text(it[1])?).into())),
    strict("EndsWith", 2, BOOLEAN, |_, it| Ok(text(it[0])?.ends_with(text(it[1])?).into())),
    named("PositionOf", &["pattern", "string"], 2, INTEGER, |_, it| position(it, |whole, part| whole.find(part))),
    named("LastPositionOf", &["pattern", "string"], 2, INTEGER, |_, it| position(it, |whole, part| whole.rfind(part))),
    named("Substring", &["stringToSub", "startIndex", "length"], 2, STRING, |_, it| substring(it[0], it[1], it[2])),
    strict("Matches", 2, BOOLEAN, |_, it| Ok(regex(&format!("^(?:{})$", text(it[1])?))?.is_match(text(it[0])?).into())),
    strict("ReplaceMatches", 3, STRING, |cx, it| {
        let (whole, regex, substitute) = (text(it[0])?, regex(text(it[1])?)?, substitution(text(it[2])?));
        // Each `$` may stand for as much as a whole match.
        let groups = substitute.matches('$').count();
        make_room::<u8>(regex.find_iter(whole).map(|it| substitute.len() + groups * it.len()).sum())?;
        Ok(cx.string(&regex.replace_all(whole, substitute)))
    }),
];

pub(super) fn substring<'a>(whole: Value<'a>, start: Value<'a>, length: Value<'a>) -> Outcome<'a> {
    let whole = text(whole)?;
    let byte_of = |text: &str, index: Value<'_>| match index {
        Value::Integer(it) => text.char_indices().nth(usize::try_from(it).ok()?).map(|(at, _)| at),
        _ => None,
    };
    let Some(rest) = byte_of(whole, start).map(|at| &whole[at..]) else {
        return Ok((whole.is_empty() && matches!(start, Value::Integer(0))).then_some("").into());
    };
    Ok(match length {
        Value::Integer(..=0) => "",
        _ => &rest[..byte_of(rest, length).unwrap_or(rest.len())],
    }
    .into())
}

fn text(value: Value<'_>) -> Result<&str, RunError> {
    let fhir = if let Value::Element(_, node) = value { node.as_str() } else { None };
    value.as_str().or(fhir).ok_or_else(|| RunError::operands(&[value]))
}

/// Each byte may become an item.
fn splittable(value: Value<'_>) -> Result<&str, RunError> {
    text(value).and_then(|it| make_room::<Value<'_>>(it.len()).map(|()| it))
}

/// Leaves out nulls. With nothing to join, the result is null.
fn join<'a>(cx: Context<'a>, parts: &[Value<'a>], separator: &str) -> Outcome<'a> {
    let parts = parts.iter().filter(|it| !it.is_null()).map(|it| text(*it)).collect::<Result<Vec<_>, _>>()?;
    make_room::<u8>(parts.iter().map(|it| it.len() + separator.len()).sum())?;
    Ok(if parts.is_empty() { Value::Null } else { cx.string(&parts.join(separator)) })
}

fn position<'a>(operands: &[Value<'a>], find: fn(&str, &str) -> Option<usize>) -> Outcome<'a> {
    let (part, whole) = (text(operands[0])?, text(operands[1])?);
    Ok(find(whole, part).map_or(-1, |at| whole[..at].chars().count() as i32).into())
}

/// Shared, because a clone of a `Regex` starts with a cold cache.
fn regex(pattern: &str) -> Result<Rc<Regex>, RunError> {
    const KEPT: usize = 64;
    thread_local!(static COMPILED: RefCell<FxHashMap<String, Rc<Regex>>> = RefCell::default());
    COMPILED.with_borrow_mut(|compiled| {
        if let Some(regex) = compiled.get(pattern) {
            return Ok(regex.clone());
        }
        let regex = RegexBuilder::new(pattern).dot_matches_new_line(true).build().map(Rc::new);
        let regex = regex.map_err(|error| RunError::new(format!("a regular expression cannot be used: {error}")))?;
        if compiled.len() == KEPT {
            compiled.clear();
        }
        compiled.insert(pattern.to_owned(), regex.clone());
        Ok(regex)
    })
}

/// Rewrites `$1` and `\$`, as CQL's authors know them from Java, in the regex crate's spelling.
fn substitution(template: &str) -> String {
    let mut out = String::new();
    let mut characters = template.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' => out.extend(characters.next().map(|it| if it == '$' { "$$".to_owned() } else { it.to_string() })),
            '$' => match characters.next_if(char::is_ascii_digit) {
                Some(group) => out.extend(['$', '{', group, '}']),
                None => out.push('$'),
            },
            other => out.push(other),
        }
    }
    out
}
