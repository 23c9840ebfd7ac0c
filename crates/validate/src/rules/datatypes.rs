//! What R4 says of its datatypes beyond their formats: <https://hl7.org/fhir/R4/datatypes.html>.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use payerd_fhir::r4::Type;
use payerd_fhir::{DateTime, IssueType, Node, Precision, Reference, key};

use super::{Rules, is_absolute};
use crate::findings::{Harm, Place};
use crate::primitive::Format;

const MAX_STRING_CHARACTERS: usize = 1 << 20;

/// The types that have such rules.
#[derive(Clone, Copy)]
pub(crate) enum Datatype {
    String,
    Uri,
    Canonical,
    Xhtml,
    Attachment,
    Coding,
    Identifier,
    Period,
}

impl Datatype {
    pub(crate) fn of(of: Type) -> Option<Self> {
        Some(match of.name() {
            "string" | "markdown" => Self::String,
            "uri" | "url" => Self::Uri,
            "canonical" => Self::Canonical,
            "xhtml" => Self::Xhtml,
            "Attachment" => Self::Attachment,
            "Coding" => Self::Coding,
            "Identifier" => Self::Identifier,
            "Period" => Self::Period,
            _ => return None,
        })
    }
}

impl<'a> Rules<'a, '_> {
    pub(crate) fn datatype(&mut self, value: Node<'a>, of: Datatype, place: &Place<'_>) {
        match of {
            Datatype::String => self.string(value.text(), place),
            Datatype::Uri => self.uri(value.text(), place),
            Datatype::Canonical => self.canonical(value.text(), place),
            Datatype::Xhtml => self.xhtml(value.text(), place),
            Datatype::Attachment => self.attachment(value, place),
            Datatype::Coding => self.coding(value, place),
            Datatype::Identifier => self.identifier(value, place),
            Datatype::Period => self.period(value, place),
        }
    }

    fn string(&mut self, text: &str, place: &Place<'_>) {
        if text.len() > MAX_STRING_CHARACTERS && text.chars().count() > MAX_STRING_CHARACTERS {
            let message = format_args!("a string may have at most {MAX_STRING_CHARACTERS} characters");
            self.findings.fault(Harm::Form, IssueType::TooLong, place, message);
        }
    }

    fn uri(&mut self, uri: &str, place: &Place<'_>) {
        let format = match uri.split_at_checked(4) {
            Some(("urn:", rest)) if rest.starts_with("uuid:") => Format::Uuid,
            Some(("urn:", rest)) if rest.starts_with("oid:") => Format::Oid,
            Some(("oid:", _)) => Format::Oid,
            Some(("uuid", rest)) if rest.starts_with(':') => Format::Uuid,
            _ => return,
        };
        if let Err((_, rule)) = format.check(uri.split(['#', '|']).next().unwrap_or(uri)) {
            self.convention(place, format_args!("\"{uri:.64}\" is not a valid URI: {rule}"));
        }
    }

    fn canonical(&mut self, url: &str, place: &Place<'_>) {
        if url.starts_with('#') || is_absolute(url) {
            return;
        }
        let message = format_args!("the canonical URL \"{url:.128}\" must be absolute, or start with #");
        match Reference::parse(url) {
            // Dozens of R4's own examples are written so.
            Reference::Literal { .. } => self.findings.warn(IssueType::Invalid, place, message),
            _ => self.convention(place, message),
        }
    }

    /// `txt-1` has the rest of a narrative's rules.
    fn xhtml(&mut self, div: &str, place: &Place<'_>) {
        if !div.split('>').next().is_some_and(|it| it.contains("http://www.w3.org/1999/xhtml")) {
            self.convention(place, "the div needs xmlns=\"http://www.w3.org/1999/xhtml\"");
        }
    }

    fn attachment(&mut self, attachment: Node<'a>, place: &Place<'_>) {
        let decoded = |name| BASE64_STANDARD.decode(attachment.str(name)?.split_whitespace().collect::<String>()).ok();
        let (size, hash) = (attachment.get("size").and_then(Node::as_i64), decoded("hash"));
        let Some(data) = (size.is_some() || hash.is_some()).then(|| decoded("data")).flatten() else { return };
        if let Some(size) = size.filter(|it| usize::try_from(*it) != Ok(data.len())) {
            self.fault(&place.child("size"), format_args!("the size is {size}, but the data has {} bytes", data.len()));
        }
        if hash.is_some_and(|it| it != ring::digest::digest(&ring::digest::SHA1_FOR_LEGACY_USE_ONLY, &data).as_ref()) {
            self.fault(&place.child("hash"), "the hash is not the SHA-1 of the data");
        }
    }

    fn identifier(&mut self, identifier: Node<'a>, place: &Place<'_>) {
        let Some(system) = identifier.child(key!("system")).and_then(Node::as_str) else { return };
        if !is_absolute(system) {
            self.convention(&place.child("system"), format_args!("the system \"{system:.128}\" must be absolute"));
        } else if system == "urn:ietf:rfc:3986" && identifier.str("value").is_some_and(|it| !is_absolute(it)) {
            self.convention(&place.child("value"), "under urn:ietf:rfc:3986 the value must be an absolute URI");
        }
    }

    /// `per-1` is then empty, which HL7's validator counts as broken.
    fn period(&mut self, period: Node<'a>, place: &Place<'_>) {
        let [Some(start), Some(end)] = [key!("start"), key!("end")].map(|it| period.child(it).map(Node::text)) else {
            return;
        };
        if start.len() != end.len()
            && start.len().min(end.len()) <= "YYYY-MM-DD".len()
            && let Some((start, end)) = DateTime::read(start).zip(DateTime::read(end))
            && start.compare(end, Precision::Second).is_none()
        {
            self.convention(place, "per-1: the start and end differ in precision, so their order cannot be told");
        }
    }
}
