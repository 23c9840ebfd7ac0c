//! String manipulation: <https://hl7.org/fhirpath/N1/#string-manipulation>. Positions count characters.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use payerd_fhir::Json;
use regex::{Match, Regex, RegexBuilder};

use super::{Arguments, into_text};
use crate::value::{Collection, one, operand};
use crate::{Error, Value, fail, lexer};

/// What it costs to build a regular expression that is known only at run time.
const REGEX_COST: usize = 1_000;
const HTML_ESCAPES: [(&str, &str); 5] =
    [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    IndexOf,
    Substring,
    StartsWith,
    EndsWith,
    Contains,
    Upper,
    Lower,
    Replace,
    Matches,
    MatchesFull,
    ReplaceMatches,
    Length,
    ToChars,
    Trim,
    Split,
    Join,
    Encode,
    Decode,
    Escape,
    Unescape,
}

impl Function {
    pub(super) fn named(name: &str, arguments: usize) -> Option<Self> {
        Some(match (name, arguments) {
            ("indexOf", 1) => Self::IndexOf,
            ("substring", 1 | 2) => Self::Substring,
            ("startsWith", 1) => Self::StartsWith,
            ("endsWith", 1) => Self::EndsWith,
            ("contains", 1) => Self::Contains,
            ("upper", 0) => Self::Upper,
            ("lower", 0) => Self::Lower,
            ("replace", 2) => Self::Replace,
            ("matches", 1) => Self::Matches,
            ("matchesFull", 1) => Self::MatchesFull,
            ("replaceMatches", 2) => Self::ReplaceMatches,
            ("length", 0) => Self::Length,
            ("toChars", 0) => Self::ToChars,
            ("trim", 0) => Self::Trim,
            ("split", 1) => Self::Split,
            ("join", 0 | 1) => Self::Join,
            ("encode", 1) => Self::Encode,
            ("decode", 1) => Self::Decode,
            ("escape", 1) => Self::Escape,
            ("unescape", 1) => Self::Unescape,
            _ => return None,
        })
    }

    pub(super) fn regex(self, pattern: &str) -> Result<Option<Regex>, Error> {
        let whole = match self {
            Self::Matches | Self::ReplaceMatches => pattern.to_owned(),
            Self::MatchesFull => format!("^(?:{pattern})$"),
            _ => return Ok(None),
        };
        let built = RegexBuilder::new(&whole).dot_matches_new_line(true).build();
        built.map(Some).map_err(|_| Error::Unsupported(format!("the regular expression '{pattern:.200}'")))
    }

    pub(super) fn apply<'a>(
        self,
        input: &[Value<'a>],
        arguments: &Arguments<'_, 'a>,
        regex: Option<&Regex>,
    ) -> Result<Collection<'a>, Error> {
        let string = |text: String| Value::String(text.into());
        let budget = arguments.frame.budget;
        if self == Self::Join {
            let parts = input.iter().filter_map(|it| it.to_system().transpose()).map(|it| into_text(it?));
            let parts = parts.collect::<Result<Vec<_>, _>>()?;
            let separator = arguments.text(0)?.unwrap_or_default();
            budget.allows_text(parts.iter().map(|it| it.len() + separator.len()).sum())?;
            return Ok(one((!parts.is_empty()).then(|| string(parts.join(&*separator)))));
        }
        let Some(text) = operand(input)?.map(into_text).transpose()? else { return Ok(Collection::new()) };
        if self == Self::Substring {
            let start =
                arguments.integer(0)?.and_then(|it| usize::try_from(it).ok()).filter(|it| *it < text.chars().count());
            let length = arguments.integer(1)?.map_or(usize::MAX, |it| it.max(0) as usize);
            return Ok(one(start.map(|start| string(text.chars().skip(start).take(length).collect()))));
        }
        let given = [arguments.text(0)?, arguments.text(1)?];
        if given.iter().flatten().count() < arguments.plans.len() {
            return Ok(Collection::new());
        }
        let [first, second] = given.each_ref().map(|it| it.as_deref().unwrap_or_default());
        let built = if regex.is_none() { self.regex(first)? } else { None };
        budget.spend(if built.is_some() { REGEX_COST } else { 0 })?;
        let regex = regex.or(built.as_ref());
        match (self, regex) {
            (Self::Replace, _) => budget.allows_text(text.matches(first).count().saturating_mul(second.len()))?,
            // Each `$` of the substitute may stand for as much as a whole match.
            (Self::ReplaceMatches, Some(regex)) => {
                let length = |it: Match<'_>| second.len() + second.matches('$').count() * it.len();
                regex
                    .find_iter(&text)
                    .try_fold(0, |sum, it| budget.allows_text(sum + length(it)).map(|()| sum + length(it)))?;
            }
            (Self::ToChars, _) => budget.allows(text.len())?,
            (Self::Split, _) => budget.allows(text.matches(first).count())?,
            _ => {}
        }
        Ok(one(match self {
            Self::IndexOf => Some(Value::Integer(text.find(first).map_or(-1, |at| text[..at].chars().count() as i32))),
            Self::StartsWith => Some(Value::Boolean(text.starts_with(first))),
            Self::EndsWith => Some(Value::Boolean(text.ends_with(first))),
            Self::Contains => Some(Value::Boolean(text.contains(first))),
            Self::Upper => Some(string(text.to_uppercase())),
            Self::Lower => Some(string(text.to_lowercase())),
            Self::Replace => Some(string(text.replace(first, second))),
            Self::Matches | Self::MatchesFull => regex.map(|it| Value::Boolean(it.is_match(&text))),
            Self::ReplaceMatches if first.is_empty() => Some(Value::String(text)),
            Self::ReplaceMatches => regex.map(|it| string(it.replace_all(&text, second).into_owned())),
            Self::Length => Some(Value::Integer(text.chars().count() as i32)),
            Self::Trim => Some(string(text.trim().to_owned())),
            Self::Split if !first.is_empty() => return Ok(text.split(first).map(|it| string(it.to_owned())).collect()),
            Self::ToChars | Self::Split => return Ok(text.chars().map(|it| string(it.into())).collect()),
            _ => self.recode(&text, first)?.map(string),
        }))
    }

    fn recode(self, text: &str, format: &str) -> Result<Option<String>, Error> {
        let from_bytes = |bytes: Option<Vec<u8>>| String::from_utf8(bytes?).ok();
        Ok(match (self, format) {
            (Self::Encode, "base64") => Some(STANDARD.encode(text)),
            (Self::Encode, "urlbase64") => Some(URL_SAFE.encode(text)),
            (Self::Encode, "hex") => Some(text.bytes().map(|it| format!("{it:02x}")).collect()),
            (Self::Decode, "base64") => from_bytes(STANDARD.decode(text).ok()),
            (Self::Decode, "urlbase64") => from_bytes(URL_SAFE.decode(text).ok()),
            (Self::Decode, "hex") => from_bytes(
                (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect(),
            ),
            (Self::Escape, "html") => {
                Some(HTML_ESCAPES.iter().fold(text.to_owned(), |text, (plain, escaped)| text.replace(plain, escaped)))
            }
            (Self::Unescape, "html") => {
                Some(HTML_ESCAPES.iter().rfold(text.to_owned(), |text, (plain, escaped)| text.replace(escaped, plain)))
            }
            (Self::Escape, "json") => {
                let quoted = Json::from(text).to_string();
                Some(quoted[1..quoted.len() - 1].to_owned())
            }
            (Self::Unescape, "json") => lexer::unescape(text),
            _ => return fail(format!("'{format:.40}' is not a format of {self:?}")),
        })
    }
}
