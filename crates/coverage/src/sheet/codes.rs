//! The codes in a cell: lists, ranges, their systems, and what a spreadsheet has done to them.

use payerd_pricing::ontology::systems::REVENUE;
pub use payerd_terminology::systems::HCPCS;
use payerd_terminology::systems::{CDT, CPT, ICD_10_CM as ICD, ICD_10_PCS as PCS, NDC, SNOMED};

use crate::code::{LOINC, is_loinc};
use crate::{Code, Named};

const PLACE: &str = payerd_pricing::Place::SYSTEM;
const SYSTEMS: [(&str, &str); 11] = [
    ("hcpcs", HCPCS),
    ("cpt", CPT),
    ("cdt", CDT),
    ("icd10cm", ICD),
    ("icd10pcs", PCS),
    ("snomed", SNOMED),
    ("loinc", LOINC),
    ("rxnorm", "http://www.nlm.nih.gov/research/umls/rxnorm"),
    ("ndc", NDC),
    ("revenue", REVENUE),
    ("pos", PLACE),
];
const MAX_RANGE: u32 = 5_000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Entry {
    Code(Named),
    ValueSet(String),
}

/// What a column holds, which tells the system of a code that names none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    Services,
    Diagnoses,
    Loinc,
}

/// The entries of a cell, and a remark for each code that was restored.
pub(crate) fn read(cell: &str, system: &str, field: Field) -> Result<(Vec<Entry>, Vec<String>), String> {
    let (mut entries, mut remarks) = (Vec::new(), Vec::new());
    let cell = cell.replace(['–', '—'], "-").replace(" - ", "-");
    for word in cell.split([',', ';', ' ', '\n', '\t']).filter(|it| !it.is_empty()) {
        let (named, code) = match word.split_once('|') {
            _ if word.contains("/ValueSet/") || (word.starts_with("urn:") && !word.contains('|')) => {
                entries.push(Entry::ValueSet(word.to_owned()));
                continue;
            }
            None if word.contains("://") => {
                entries.push(Entry::ValueSet(word.to_owned()));
                continue;
            }
            Some(both) => both,
            None => (system, word),
        };
        let named = (!named.is_empty()).then(|| system_url(named)).transpose()?;
        let is_hyphenated =
            named.map_or(field == Field::Loinc, |it| ![HCPCS, CPT, CDT, ICD, REVENUE, PLACE].contains(&it));
        let mut one = |code: &str| {
            let found = restore(code, named, field)?;
            if found.code.len() > code.len() && found.code.starts_with('0') {
                remarks.push(format!("{code} was read as {}, with its leading zeros restored", found.code));
            }
            Ok::<_, String>(found)
        };
        match code.split_once('-').filter(|_| !is_hyphenated) {
            Some((first, last)) => entries.extend(range(&one(first)?, &one(last)?)?.into_iter().map(Entry::Code)),
            None => entries.push(Entry::Code(one(code)?)),
        }
    }
    Ok((entries, remarks))
}

fn system_url(name: &str) -> Result<&str, String> {
    let plain = name.to_lowercase().replace(|it: char| !it.is_alphanumeric(), "");
    let plain = match plain.as_str() {
        "icd10" => "icd10cm",
        "snomedct" => "snomed",
        other => other,
    };
    match SYSTEMS.iter().find(|it| it.0 == plain) {
        Some((_, url)) => Ok(url),
        None if name.contains(':') => Ok(payerd_terminology::canonical_system(name)),
        None => Err(format!(
            "\"{name:.40}\" is not a code system; use a URL or one of {}",
            SYSTEMS.map(|it| it.0).join(", ")
        )),
    }
}

/// `9` for a digit and `A` for a letter.
fn shape(code: &str) -> String {
    code.chars()
        .map(|it| {
            if it.is_ascii_digit() {
                '9'
            } else if it.is_ascii_alphabetic() {
                'A'
            } else {
                it
            }
        })
        .collect()
}

fn restore(code: &str, system: Option<&str>, field: Field) -> Result<Named, String> {
    let (upper, form) = (code.to_uppercase(), shape(code));
    let is_number = !code.is_empty() && form.bytes().all(|it| it == b'9');
    if upper.contains("E+") {
        return Err(format!(
            "a spreadsheet has rounded a code to {code:.40}; format the column as text and type it again"
        ));
    }
    let system = match (system, field, form.as_str()) {
        // Lists of HCPCS codes take in its first level, which is CPT.
        (Some(HCPCS), ..) if !form.starts_with('A') => CPT,
        (Some(system), ..) => system,
        (None, Field::Loinc, _) => LOINC,
        (None, Field::Diagnoses, _) if is_number && code.len() > 5 => SNOMED,
        (None, Field::Diagnoses, _) => ICD,
        (None, _, "A9999") if upper.starts_with('D') => CDT,
        (None, _, "A9999") => HCPCS,
        (None, _, "99999" | "9999A") => CPT,
        _ if is_number && code.len() < 5 => {
            return Err(format!(
                "{code} may have lost leading zeros, as a CPT or a revenue code; name its system, as in cpt|{code}"
            ));
        }
        _ => return Err(format!("the system of \"{code:.40}\" cannot be told; name it, as in snomed|{code:.40}")),
    };
    let padded = |width: usize| if is_number { format!("{code:0>width$}") } else { upper.clone() };
    let (value, shapes): (String, &[&str]) = match system {
        HCPCS | CDT => (upper, &["A9999"]),
        CPT => (padded(5), &["99999", "9999A"]),
        REVENUE => (padded(4), &["9999"]),
        PLACE => (padded(2), &["99"]),
        PCS if is_number => (padded(7), &["9999999"]),
        NDC if is_number && code.len() < 11 => {
            return Err(format!("the NDC {code} has fewer than 11 digits, and where its zeros stood cannot be told"));
        }
        ICD => match upper.replace('.', "") {
            plain
                if !shape(&plain).starts_with("A9")
                    || !(3..=7).contains(&plain.len())
                    || !plain.bytes().all(|it| it.is_ascii_alphanumeric()) =>
            {
                (plain, &["?"])
            }
            plain => (Code::new(ICD, &plain).spelled(), &[]),
        },
        LOINC if !is_loinc(code) => (upper, &["?"]),
        _ => (code.to_owned(), &[]),
    };
    if value.is_empty() || !(shapes.is_empty() || (shapes != ["?"] && shapes.contains(&shape(&value).as_str()))) {
        let name = SYSTEMS.iter().find(|it| it.1 == system).map_or(system, |it| it.0);
        return Err(format!(
            "\"{code:.40}\" is not a code of {name}; if a spreadsheet changed it, format the column as text"
        ));
    }
    Ok(Named::new(system, &value))
}

fn range(first: &Named, last: &Named) -> Result<Vec<Named>, String> {
    let split = |code: &str| {
        let (stem, digits) = code.split_at(code.trim_end_matches(|it: char| it.is_ascii_digit()).len());
        Some((stem.to_owned(), digits.len(), digits.parse::<u32>().ok()?))
    };
    match split(&first.code).zip(split(&last.code)) {
        Some(((stem, width, from), (other, other_width, to)))
            if (&stem, width, &first.system) == (&other, other_width, &last.system)
                && from <= to
                && to - from < MAX_RANGE =>
        {
            Ok((from..=to).map(|it| Named::new(&first.system, &format!("{stem}{it:0width$}"))).collect())
        }
        _ => Err(format!(
            "{}-{} is not a range: its ends must be alike, in order and under {MAX_RANGE} apart",
            first.code, last.code
        )),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn codes(cell: &str, system: &str, field: Field) -> String {
        let code = |it: &Entry| if let Entry::Code(it) = it { it.code.clone() } else { "set".into() };
        read(cell, system, field).map_or_else(|it| it, |it| Vec::from_iter(it.0.iter().map(code)).join(" "))
    }

    #[test]
    fn codes_are_restored_where_certain_and_reported_where_not() {
        for (cell, system, field, expected) in [
            ("k0800 – K0802; 15820, 0042t", "", Field::Services, "K0800 K0801 K0802 15820 0042T"),
            ("100-102", "CPT", Field::Services, "00100 00101 00102"),
            ("450 hcpcs|100", "Revenue", Field::Services, "0450 00100"),
            ("m1711 G35 44054006 https://x.example/ValueSet/a|2", "", Field::Diagnoses, "M17.11 G35 44054006 set"),
            ("450", "", Field::Services, "may have lost leading zeros"),
            ("2759701", "NDC", Field::Services, "fewer than 11 digits"),
            ("6.09588E+08", "SNOMED CT", Field::Services, "rounded"),
            ("2708-06-01", "", Field::Loinc, "is not a code of loinc"),
            ("K0802-K0800", "", Field::Services, "is not a range"),
        ] {
            let found = codes(cell, system, field);
            assert!(
                found == expected || (expected.contains(char::is_lowercase) && found.contains(expected)),
                "{cell}: {found}"
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_cpt_code_survives_becoming_a_number(number in 100_u32..100_000) {
            prop_assert_eq!(codes(&number.to_string(), "CPT", Field::Services), format!("{number:05}"));
        }

        #[test]
        fn no_cell_panics(cell in "[A-Zé0-9|. -]{0,14}", system in "(|cpt|icd10|ndc|loinc)") {
            let found = codes(&format!("{cell} 1"), &system, Field::Diagnoses);
            prop_assert!(!found.is_empty());
        }
    }
}
