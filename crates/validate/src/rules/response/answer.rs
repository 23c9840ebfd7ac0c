//! One answer against its question's type and limits.

use std::cmp::Ordering;

use payerd_fhir::{IssueType, Node, Reference, ResourceType};
use payerd_fhirpath::{Typed, Value};
use regex::Regex;

use super::{Form, count_in, settings};
use crate::findings::Place;

impl<'a> Form<'_, 'a, '_> {
    /// `count` is how many answers the question has.
    pub(super) fn answer(&mut self, question: Node<'a>, value: Typed<'a>, count: usize, place: &Place<'_>) {
        let kind = question.str("type").unwrap_or_default();
        let allowed: &[&str] = match kind {
            "text" => &["string"],
            "url" => &["uri"],
            "choice" | "open-choice" => &["Coding", "string", "integer", "date", "time"],
            "attachment" => &["Attachment"],
            "reference" => &["Reference"],
            "quantity" => &["Quantity"],
            _ => &[kind],
        };
        let (Some(node), of) = (value.value, value.of.name()) else { return };
        if !allowed.contains(&of) {
            return self.rules.fault(place, format_args!("the answer must be a {:.32}, not a {of}", allowed[0]));
        }
        if kind != "open-choice" || of != "string" {
            self.options(question, value, count, place);
        }
        self.limits(question, value, place);
        match of {
            "Attachment" => self.attachment(question, node, place),
            "Reference" => self.reference(question, node, place),
            "Quantity" => self.unit(question, node, place),
            "Coding" => {}
            _ => self.text(question, node.text(), place),
        }
        let number = if of == "Quantity" { node.get("value") } else { Some(node) };
        if let Some((most, number)) = count_in(question, "maxDecimalPlaces").zip(number.and_then(Node::as_decimal))
            && number.scale() as usize > most
        {
            self.rules.fault(place, format_args!("the answer may have at most {most} decimal places"));
        }
    }

    fn limits(&mut self, question: Node<'a>, value: Typed<'a>, place: &Place<'_>) {
        for (ids, side, word) in [
            (["minValue", "sdc-questionnaire-minQuantity"], Ordering::Less, "least"),
            (["maxValue", "sdc-questionnaire-maxQuantity"], Ordering::Greater, "most"),
        ] {
            for limit in ids.into_iter().flat_map(|it| settings(question, it)) {
                let Some(shown) = limit.value else { continue };
                match Value::Element(value).compare(&Value::Element(limit)) {
                    Ok(Some(order)) if order == side => {
                        self.rules.fault(place, format_args!("the answer must be at {word} {shown}"));
                    }
                    Ok(None) | Err(_) if limit.of.name() == "Quantity" => {
                        self.rules.fault(place, format_args!("the answer cannot be compared with the limit {shown}"));
                    }
                    _ => {}
                }
            }
        }
    }

    fn text(&mut self, question: Node<'a>, text: &str, place: &Place<'_>) {
        let length = text.chars().count();
        if let Some(least) = count_in(question, "minLength").filter(|it| length < *it) {
            self.rules.fault(place, format_args!("the answer must have at least {least} characters"));
        }
        if let Some(most) = question.get("maxLength").and_then(Node::as_i64).filter(|it| length as i64 > *it) {
            self.rules.fault(place, format_args!("the answer may have at most {most} characters"));
        }
        for pattern in settings(question, "regex").filter_map(|it| it.value?.as_str()) {
            match self.patterns.entry(pattern).or_insert_with(|| Regex::new(&format!("^(?:{pattern})$")).ok()) {
                Some(regex) if regex.is_match(text) => {}
                Some(_) => self.rules.fault(place, format_args!("the answer must match {pattern:.128}")),
                None => {
                    let message = format!("the pattern {pattern:.128} is not supported, so it was not checked");
                    self.rules.findings.unchecked(IssueType::NotSupported, place, message);
                }
            }
        }
    }

    fn attachment(&mut self, question: Node<'a>, attachment: Node<'a>, place: &Place<'_>) {
        let allowed = texts(question, "mimeType");
        let given = attachment.str("contentType").and_then(|it| it.split(';').next()).unwrap_or_default().trim();
        if !allowed.is_empty() && !allowed.iter().any(|it| it.eq_ignore_ascii_case(given)) {
            self.rules.fault(place, format_args!("the content type must be {}", allowed.join(" or ")));
        }
        let digits = attachment.str("data").map(|it| it.bytes().filter(|it| *it > b' ' && *it != b'=').count());
        let size = digits.map(|it| it * 3 / 4).or_else(|| attachment.get("size")?.as_i64()?.try_into().ok());
        if let Some(most) = count_in(question, "maxSize").filter(|most| size > Some(*most)) {
            self.rules.fault(place, format_args!("the attachment may have at most {most} bytes"));
        }
    }

    fn reference(&mut self, question: Node<'a>, reference: Node<'a>, place: &Place<'_>) {
        let allowed = texts(question, "questionnaire-referenceResource");
        let found = self.rules.scope.target_type(reference).map(|it| it.name());
        if let Some(found) = found.filter(|it| !allowed.is_empty() && !allowed.contains(it)) {
            self.rules.fault(place, format_args!("this refers to {found}, not to {}", allowed.join(" or ")));
        }
        // A URL that has the shape `…/Type/id` is taken to mean it.
        if let Some(Reference::Opaque(url)) = Reference::read(reference)
            && let Some(name) = url.rsplit('/').nth(1).filter(|it| it.starts_with(|it: char| it.is_ascii_uppercase()))
            && ResourceType::of(name).is_none()
        {
            self.rules.convention(place, format_args!("\"{name:.64}\" is not a FHIR R4 resource type"));
        }
    }
}

fn texts<'a>(question: Node<'a>, id: &'static str) -> Vec<&'a str> {
    settings(question, id).filter_map(|it| it.value?.as_str()).collect()
}
