//! Dates, amounts and codes as people read them.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use payerd_fhir::{Decimal, Node};

/// A path within the console.
pub(crate) fn path(segments: &[&str]) -> String {
    Vec::from_iter(segments.iter().map(|it| encoded(it))).join("/")
}

/// For a segment of a path, or a value in a query.
pub(crate) fn encoded(text: &str) -> String {
    String::from_iter(url::form_urlencoded::byte_serialize(text.as_bytes())).replace('+', "%20")
}

pub(crate) fn day(date: Date) -> String {
    date.strftime("%-d %b %Y").to_string()
}

/// A FHIR date or time, as its day. A partial date stays as it is.
pub(crate) fn written_day(text: &str) -> String {
    text.get(..10).and_then(|it| it.parse().ok()).map_or_else(|| text.to_owned(), day)
}

pub(crate) fn moment(time: Timestamp) -> String {
    time.strftime("%-d %b %Y, %H:%M UTC").to_string()
}

/// In its two largest units, rounded down.
pub(crate) fn span(time: SignedDuration) -> String {
    match (time.as_hours().abs() / 24, time.as_hours().abs() % 24, time.as_mins().abs() % 60) {
        (0, 0, minutes) => format!("{minutes} min"),
        (0, hours, minutes) => format!("{hours} h {minutes} min"),
        (days, hours, _) => format!("{days} d {hours} h"),
    }
}

/// With commas between the thousands.
pub(crate) fn number(value: impl Into<Decimal>) -> String {
    let text = value.into().to_string();
    let (sign, unsigned) = text.split_at(usize::from(text.starts_with('-')));
    let (whole, fraction) = unsigned.split_at(unsigned.find('.').unwrap_or(unsigned.len()));
    let digits =
        whole.char_indices().flat_map(|(at, it)| [(at > 0 && (whole.len() - at) % 3 == 0).then_some(','), Some(it)]);
    format!("{sign}{}{fraction}", String::from_iter(digits.flatten()))
}

pub(crate) fn dollars(value: Decimal) -> String {
    let mut cents = value.abs().round_dp(2);
    cents.rescale(2);
    format!("{}${}", if value < Decimal::ZERO { "−" } else { "" }, number(cents))
}

pub(crate) fn percent(fraction: Decimal) -> String {
    format!("{:.1}%", fraction.saturating_mul(Decimal::ONE_HUNDRED).round_dp(1))
}

/// Such as `1 gap` and `2,000 gaps`.
pub(crate) fn count(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// `open-gap` as `Open gap`.
pub(crate) fn label(code: &str) -> String {
    sentence(&code.replace('-', " "))
}

/// With a capital letter.
pub(crate) fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// What a CodeableConcept says.
pub(crate) fn concept(concept: Option<Node<'_>>) -> &str {
    let coding = || concept?.list("coding").next();
    concept
        .and_then(|it| it.str("text"))
        .or_else(|| coding()?.str("display"))
        .or_else(|| coding()?.str("code"))
        .unwrap_or_default()
}

/// That of a Measure or a Questionnaire.
pub(crate) fn title(resource: Node<'_>) -> &str {
    ["title", "name", "id"].into_iter().find_map(|it| resource.str(it)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_grouped_and_keep_their_sign() {
        let amounts = ["0", "999.995", "-1234567.5", "-0.004"].map(|it| dollars(it.parse().unwrap()));
        assert_eq!(amounts[..3], ["$0.00", "$1,000.00", "−$1,234,567.50"]);
        assert_eq!(
            [number(-100), number(100_000), count(1, "gap"), count(2000, "gap")],
            ["-100", "100,000", "1 gap", "2,000 gaps"]
        );
    }

    #[test]
    fn a_span_has_its_two_largest_units() {
        let spans = [59, 3_660, -90_000].map(|it| span(SignedDuration::from_secs(it)));
        assert_eq!(spans, ["0 min", "1 h 1 min", "1 d 1 h"]);
    }

    #[test]
    fn a_segment_cannot_leave_its_place() {
        assert_eq!(path(&["members", "a/../b c?d"]), "members/a%2F..%2Fb%20c%3Fd");
    }
}
