//! An ICD-10-CM code.

use std::fmt;

/// Up to seven capitals and digits, without the dot, packed so that codes sort as their text does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Diagnosis(u64);

impl Diagnosis {
    /// With or without the dot, in either case. None if the text has not the form of a code.
    #[inline]
    pub fn parse(text: &str) -> Option<Self> {
        let (mut packed, mut length) = (0_u64, 0);
        for (at, byte) in text.bytes().enumerate() {
            let fits = match (at, byte) {
                (3, b'.') => continue,
                (0, _) => byte.is_ascii_alphabetic(),
                _ => byte.is_ascii_alphanumeric() && length < 7,
            };
            if !fits {
                return None;
            }
            (packed, length) = (packed << 8 | u64::from(byte.to_ascii_uppercase()), length + 1);
        }
        if length < 3 {
            return None;
        }
        let code = Self(packed << (8 * (8 - length)));
        code.0.to_be_bytes()[1..3].iter().any(u8::is_ascii_digit).then_some(code)
    }

    /// As ICD-10-CM and FHIR write it: `E11.22`.
    pub fn dotted(self) -> String {
        let mut text = self.to_string();
        if text.len() > 3 {
            text.insert(3, '.');
        }
        text
    }
}

/// As CMS writes it: `E1122`.
impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_iter(self.0.to_be_bytes().into_iter().take_while(|it| *it != 0).map(char::from)))
    }
}

impl fmt::Debug for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
