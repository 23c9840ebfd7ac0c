//! The formats of R4's primitive types: <https://hl7.org/fhir/R4/datatypes.html#primitive>.

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Date, DateTime, Kind, Precision, Time, is_valid_id};

use crate::findings::Harm;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Boolean,
    Integer { least: i32 },
    Decimal,
    Date,
    DateTime,
    Instant,
    Time,
    Code,
    Id,
    Uri,
    Oid,
    Uuid,
    Base64,
    Text,
}

/// The harm done, and what the value should have been.
type Verdict = Result<(), (Harm, &'static str)>;

impl Format {
    pub(crate) fn of(of: Type) -> Option<Self> {
        (of.kind() == TypeKind::Primitive).then(|| match of.name() {
            "boolean" => Self::Boolean,
            "integer" => Self::Integer { least: i32::MIN },
            "unsignedInt" => Self::Integer { least: 0 },
            "positiveInt" => Self::Integer { least: 1 },
            "decimal" => Self::Decimal,
            "date" => Self::Date,
            "dateTime" => Self::DateTime,
            "instant" => Self::Instant,
            "time" => Self::Time,
            "code" => Self::Code,
            "id" => Self::Id,
            "uri" | "url" | "canonical" => Self::Uri,
            "oid" => Self::Oid,
            "uuid" => Self::Uuid,
            "base64Binary" => Self::Base64,
            _ => Self::Text,
        })
    }

    pub(crate) fn json_kind(self) -> Kind {
        match self {
            Self::Boolean => Kind::Boolean,
            Self::Integer { .. } | Self::Decimal => Kind::Number,
            _ => Kind::String,
        }
    }

    /// The text is that of a value of the right JSON kind.
    #[inline]
    pub(crate) fn check(self, text: &str) -> Verdict {
        let form = |holds: bool, rule| if holds { Ok(()) } else { Err((Harm::Form, rule)) };
        match self {
            _ if text.is_empty() => form(false, "leave out an element that has no value"),
            Self::Boolean | Self::Decimal | Self::Text => Ok(()),
            Self::Integer { least } => {
                let number: i32 =
                    text.parse().map_err(|_| (Harm::Meaning, "write a whole number that fits 32 bits"))?;
                form(number >= least, if least == 0 { "it may not be negative" } else { "it must be 1 or more" })
            }
            Self::Date => {
                let rule = "write a real date as YYYY, YYYY-MM or YYYY-MM-DD";
                DateTime::read(text).ok_or((Harm::Meaning, rule))?;
                form(Date::read(text).is_some(), rule)
            }
            Self::DateTime | Self::Instant => {
                let rule = "write a real date as YYYY-MM-DD, and a time after it as Thh:mm:ss with Z or an offset";
                let value = DateTime::read(text).ok_or((Harm::Meaning, rule))?;
                if self == Self::DateTime && value.precision() <= Precision::Day && !text.contains('T') {
                    return Ok(());
                }
                form(value.precision() >= Precision::Second, "it needs a time, to the second")?;
                form(value.offset().is_some(), "a time needs a zone, such as Z or -05:00")
            }
            Self::Time => {
                let value = Time::read(text).ok_or((Harm::Meaning, "write hh:mm:ss"))?;
                form(value.precision() >= Precision::Second, "write hh:mm:ss")
            }
            Self::Code => form(
                !has_white_space(text) || text.split(' ').all(|it| !it.is_empty() && !has_white_space(it)),
                "its only white space may be single spaces between words",
            ),
            Self::Id => form(is_valid_id(text), "use up to 64 letters, digits, '-' and '.'"),
            Self::Uri => form(!has_white_space(text), "it may not hold white space"),
            Self::Oid => form(is_oid(text), "write urn:oid: and numbers with dots between them"),
            Self::Uuid => form(is_uuid(text), "write urn:uuid: and a UUID in lower case"),
            Self::Base64 if is_base64(text) => Ok(()),
            Self::Base64 => Err((Harm::Meaning, "write base64 in groups of four characters, with padding")),
        }
    }
}

fn has_white_space(text: &str) -> bool {
    // No early exit, so that the loop is vectorised.
    text.bytes().fold(false, |found, byte| found | (byte <= b' '))
}

fn is_oid(text: &str) -> bool {
    let is_number =
        |it: &str| it == "0" || (!it.starts_with('0') && !it.is_empty() && it.bytes().all(|it| it.is_ascii_digit()));
    let parts = text.strip_prefix("urn:oid:").and_then(|it| it.split_once('.'));
    parts.is_some_and(|(root, rest)| matches!(root, "0" | "1" | "2") && rest.split('.').all(is_number))
}

fn is_uuid(text: &str) -> bool {
    text.strip_prefix("urn:uuid:").is_some_and(|uuid| {
        uuid.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && uuid.bytes().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f' | b'-'))
    })
}

fn is_base64(text: &str) -> bool {
    let text = text.trim_ascii_end();
    let body = text.trim_end_matches('=');
    let padding = text.len() - body.len();
    let digits = body.bytes().filter(|it| it.is_ascii_alphanumeric() | (*it == b'+') | (*it == b'/')).count();
    let all_known = digits == body.len() || digits + body.bytes().filter(u8::is_ascii_whitespace).count() == body.len();
    all_known && digits > 0 && padding <= 2 && (digits + padding).is_multiple_of(4)
}
