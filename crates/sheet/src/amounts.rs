//! Amounts of dollars in the spellings that people and spreadsheets use.

/// What stands before the cents. The other of the two may group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// A billion dollars.
const MAX_CENTS: i64 = 100_000_000_000;

impl DecimalMark {
    /// Reads `$1,234.50`, `(12.00)`, `12.00-`, `1 234.5 USD` or `1.2E3`. A fraction of a cent is rounded half away
    /// from zero. None if the text is no amount with this mark, or is beyond a billion dollars.
    pub fn cents(self, text: &str) -> Option<i64> {
        if text.bytes().all(|it| it.is_ascii_digit() || it == b'.' || it == b',') {
            return self.unsigned(text, 0);
        }
        let (mut rest, mut signs) = (text.trim(), 0);
        let mut strip = |before: &[&str], after: &[&str], sign: u8| {
            let inner = before.iter().flat_map(|it| rest.strip_prefix(it));
            if let Some(inner) = inner.flat_map(|it| after.iter().find_map(|end| it.strip_suffix(end))).next() {
                (rest, signs) = (inner.trim(), signs + sign);
            }
        };
        // The sign may stand on either side of the currency.
        for _ in 0..2 {
            strip(&["("], &[")"], 1);
            strip(&["-", "\u{2212}", "\u{2013}"], &[""], 1);
            strip(&[""], &["-", "CR"], 1);
            strip(&["$", "US$", "USD", "usd"], &[""], 0);
            strip(&[""], &["$", "USD", "usd"], 0);
        }
        let rest = rest.strip_prefix('+').filter(|_| signs == 0).unwrap_or(rest);
        match (rest.split_once(['e', 'E']), signs) {
            // The accounting format shows zero as `$ -`.
            (None, 1) if rest.is_empty() && text.contains('$') => Some(0),
            (None, 0 | 1) => self.unsigned(rest, 0),
            (Some((digits, power)), 0 | 1) => self.unsigned(digits, power.parse::<i8>().ok()?.into()),
            _ => None,
        }
        .map(|it| if signs == 1 { -it } else { it })
    }

    fn unsigned(self, text: &str, power: i32) -> Option<i64> {
        let (mark, other) = if self == Self::Point { (b'.', ',') } else { (b',', '.') };
        let at = text.bytes().position(|it| it == mark);
        let (whole, fraction) = at.map_or((text, ""), |at| (&text[..at], &text[at + 1..]));
        let mut length = whole.len();
        if !whole.bytes().all(|it| it.is_ascii_digit()) {
            let is_digits = |it: &str| it.bytes().all(|it| it.is_ascii_digit());
            let mut groups = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'']);
            let first = groups.next().filter(|it| (1..=3).contains(&it.len()) && !it.starts_with('0'))?;
            (is_digits(first) && groups.all(|it| it.len() == 3 && is_digits(it))).then_some(())?;
            length = whole.bytes().filter(u8::is_ascii_digit).count();
        }
        (length + fraction.len() > 0 && fraction.bytes().all(|it| it.is_ascii_digit())).then_some(())?;
        let mut digits =
            whole.bytes().filter(u8::is_ascii_digit).chain(fraction.bytes()).map(|it| i64::from(it - b'0'));
        let Ok(kept) = usize::try_from(length as i64 + 2 + i64::from(power)) else { return Some(0) };
        let mut cents = 0;
        for _ in 0..kept {
            cents = Some(cents * 10 + digits.next().unwrap_or(0)).filter(|it| *it <= MAX_CENTS)?;
        }
        Some(cents + i64::from(digits.next().is_some_and(|it| it >= 5))).filter(|it| *it <= MAX_CENTS)
    }
}
