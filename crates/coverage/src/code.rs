//! Codes, and the one system whose spelling is checked.

pub use payerd_terminology::Code;
pub(crate) use payerd_terminology::{CodeIndex, has_stems, normalize};

pub const LOINC: &str = "http://loinc.org";

pub(crate) fn is_loinc(code: &str) -> bool {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit());
    code.split_once('-').is_some_and(|(number, check)| is_number(number) && is_number(check) && check.len() == 1)
}
