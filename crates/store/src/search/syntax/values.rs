//! The values of search parameters. An error completes a sentence that starts with the parameter's name.

use jiff::Timestamp;
use payerd_fhir::{Canonical, DateTime, Reference, ResourceType};

use crate::search::{Comparator, Parameter, SearchType, Span, Special, Test, Token, Unit};

/// A value with no modifier.
pub(super) fn test(kind: SearchType, value: &str, base: &str) -> Result<Test, String> {
    match kind {
        SearchType::Token => token(value).map(Test::Token),
        SearchType::Uri => Ok(Test::Uri(unescape(value))),
        SearchType::Reference => reference(value, &Vec::from_iter(ResourceType::all()), base),
        SearchType::Date => date(value),
        SearchType::Number => number(value, Unit::default()),
        SearchType::Quantity => match &parts(value)[..] {
            [amount] => number(amount, Unit::default()),
            [amount, system, code] => number(amount, Unit { system: system.clone(), code: code.clone() }),
            _ => Err(expected("a number, or number|system|code", value)),
        },
        SearchType::String | SearchType::Composite | SearchType::Special => Ok(Test::Starts(unescape(value))),
    }
}

pub(super) fn token(value: &str) -> Result<Token, String> {
    match &parts(value)[..] {
        [code] => Ok(Token { system: None, code: Some(code.clone()) }),
        [system, code] if !system.is_empty() || !code.is_empty() => {
            Ok(Token { system: Some(system.clone()), code: Some(code.clone()).filter(|it| !it.is_empty()) })
        }
        _ => Err(expected("value, system|value, system| or |value", value)),
    }
}

pub(super) fn of_type(value: &str) -> Result<Test, String> {
    parts(value).try_into().map(Test::OfType).map_err(|_| expected("system|code|value after :of-type", value))
}

/// An address on this server, whose base is `own_base`, is the same as a relative one.
pub(super) fn reference(value: &str, targets: &[ResourceType], own_base: &str) -> Result<Test, String> {
    let text = unescape(value);
    let only = if let [only] = targets { Some(*only) } else { None };
    match Reference::parse(&text) {
        _ if text.contains('|') => Ok(Test::Url(Canonical::parse(&text))),
        Reference::Literal { base, resource_type, id, .. } if targets.contains(&resource_type) => {
            let base = base.filter(|it| *it != own_base).map(str::to_owned);
            Ok(Test::Reference { id: id.to_owned(), of: Some(resource_type), base })
        }
        _ if text.contains(':') => Ok(Test::Url(Canonical::parse(&text))),
        _ if text.contains('/') => Err(expected("an id, or Type/id with a type that it refers to", value)),
        _ => Ok(Test::Reference { id: text, of: only, base: None }),
    }
}

pub(super) fn composite(parameter: &Parameter, value: &str, base: &str) -> Result<Vec<Test>, String> {
    let (kinds, parts) = (parameter.component_kinds(), Vec::from_iter(split(value, '$')));
    if kinds.len() != parts.len() || parts.contains(&"") {
        return Err(expected(&format!("{} values joined by $", kinds.len()), value));
    }
    kinds.into_iter().zip(parts).map(|(kind, part)| test(kind, part, base)).collect()
}

pub(super) fn special(code: &str, value: &str) -> Result<Special, String> {
    match code {
        "_text" => Ok(Special::narrative(&unescape(value))),
        "_content" => Ok(Special::content(&unescape(value))),
        _ => near(&parts(value)).ok_or_else(|| expected("latitude|longitude|distance|unit, in km, m or [mi_i]", value)),
    }
}

const DEFAULT_KILOMETRES: f64 = 50.0;

fn near(parts: &[String]) -> Option<Special> {
    let part = |at: usize| parts.get(at).map(|it| it.trim()).filter(|it| !it.is_empty());
    let within = |at: usize, limit: f64| part(at)?.parse().ok().filter(|it: &f64| it.abs() <= limit);
    let unit = match part(3) {
        None | Some("km") => 1.0,
        Some("m") => 0.001,
        Some("mi" | "[mi_i]" | "[mi_us]") => 1.609_344,
        Some(_) => return None,
    };
    let kilometres = if part(2).is_some() { within(2, f64::MAX)? * unit } else { DEFAULT_KILOMETRES };
    (parts.len() <= 4).then_some(Special::Near { latitude: within(0, 90.0)?, longitude: within(1, 180.0)?, kilometres })
}

/// `Overlaps` stands for `ap`, whose span the caller widens.
fn prefixed(value: &str) -> (Comparator, String) {
    use Comparator::*;
    const PREFIXES: [(&str, Comparator); 9] = [
        ("eq", Within),
        ("ne", NotWithin),
        ("gt", Greater),
        ("lt", Less),
        ("ge", GreaterOrEqual),
        ("le", LessOrEqual),
        ("sa", StartsAfter),
        ("eb", EndsBefore),
        ("ap", Overlaps),
    ];
    let found = PREFIXES.iter().find_map(|(prefix, it)| Some((*it, value.strip_prefix(prefix)?)));
    let (comparator, rest) = found.unwrap_or((Within, value));
    // A plus sign arrives as a space unless the client escaped it.
    (comparator, rest.replace(' ', "+"))
}

fn date(value: &str) -> Result<Test, String> {
    let (comparator, text) = prefixed(value);
    let date = DateTime::read(&text).ok_or_else(|| expected("a date such as ge2025-01-31", value))?;
    let gap = date.epoch_milliseconds().abs_diff(Timestamp::now().as_millisecond());
    let span = Span::date(date).widened(if comparator == Comparator::Overlaps { gap / 10 } else { 0 });
    Ok(Test::Span(comparator, span, Unit::default()))
}

/// To equal a number is to round to it: `100` finds 99.5 up to 100.5. The other prefixes take it as exact.
fn number(value: &str, unit: Unit) -> Result<Test, String> {
    let (comparator, text) = prefixed(value);
    let read = text.parse().ok().filter(|it: &f64| it.is_finite()).zip(rounding_to(&text));
    let (exact, [low, high]) = read.ok_or_else(|| expected("a number such as gt5.4", value))?;
    let [low, high] = match comparator {
        Comparator::Within | Comparator::NotWithin => [low, high.next_down()],
        Comparator::Overlaps => [low.min(exact - exact.abs() / 10.0), high.max(exact + exact.abs() / 10.0)],
        _ => [exact; 2],
    };
    Ok(Test::Span(comparator, Span::numbers(low.min(exact), high.max(exact)), unit))
}

/// Half a unit of the last digit to each side. It is worked out in decimal, as the stored values were written.
fn rounding_to(number: &str) -> Option<[f64; 2]> {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let tenths = format!("{whole}{fraction}0").parse::<i128>().ok()?;
    let exponent = i64::from(exponent.parse::<i32>().ok()?) - fraction.len() as i64 - 1;
    let end = |by: i128| format!("{}e{exponent}", tenths.checked_add(by)?).parse().ok();
    Some([end(-5)?, end(5)?])
}

fn expected(what: &str, value: &str) -> String {
    format!("needs {what}, not \"{value:.80}\"")
}

fn parts(value: &str) -> Vec<String> {
    split(value, '|').map(unescape).collect()
}

/// Splits where no backslash comes before the separator. The parts keep their escapes.
pub fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_escaped = false;
    text.split(move |it: char| {
        let was_escaped = is_escaped;
        is_escaped = !was_escaped && it == '\\';
        !was_escaped && it == separator
    })
}

pub(super) fn unescape(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        let escaped = characters.next_if(|it| character == '\\' && matches!(it, '\\' | ',' | '|' | '$'));
        plain.push(escaped.unwrap_or(character));
    }
    plain
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn escaped_tokens_read_back(pairs in prop::collection::vec(("[aé,|$\\\\]{0,4}", "[aé,|$\\\\]{1,4}"), 1..4)) {
            let escape = |text: &str| ["\\", ",", "|", "$"].iter().fold(text.to_owned(), |text, it| text.replace(it, &format!("\\{it}")));
            let query: Vec<String> = pairs.iter().map(|(system, code)| format!("{}|{}", escape(system), escape(code))).collect();
            let query = query.join(",");
            let read = split(&query, ',').map(|it| token(it).unwrap());
            prop_assert_eq!(Vec::from_iter(read.map(|it| (it.system.unwrap(), it.code.unwrap()))), pairs);
        }

        #[test]
        fn the_ranges_of_neighbouring_numbers_meet(digits in -99_999..99_999_i32, exponent in -9..9_i32) {
            let [this, next] = [digits, digits + 1].map(|it| rounding_to(&format!("{it}e{exponent}")).unwrap());
            prop_assert_eq!(this[1], next[0]);
            let exact: f64 = format!("{digits}e{exponent}").parse().unwrap();
            prop_assert!((this[0]..this[1]).contains(&exact));
        }
    }
}
