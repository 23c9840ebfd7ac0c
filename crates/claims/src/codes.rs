//! The codes on a claim line, which in a table come without their systems.

use payerd_pricing::Place;
use payerd_pricing::ontology::{Code, systems};
use payerd_terminology::normalize;
use payerd_terminology::systems::{CDT, CPT, HCPCS, ICD_10_CM, ICD_10_PCS, NDC, SNOMED};

const ICD_9_CM: &str = "http://hl7.org/fhir/sid/icd-9-cm";

/// What a code says of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CodeKind {
    Service,
    Diagnosis,
    Revenue,
    Modifier,
    BillType,
    /// CMS's two digits.
    Place,
    State,
}

impl CodeKind {
    pub(crate) const ALL: [Self; 7] =
        [Self::Service, Self::Diagnosis, Self::Revenue, Self::Modifier, Self::BillType, Self::Place, Self::State];

    /// Whether it tells what was done or why, as opposed to how it was billed.
    #[inline]
    pub fn is_clinical(self) -> bool {
        self <= Self::Diagnosis
    }
}

/// Reads `system|code`, or tells the system by the code's kind and shape. The zeros that a spreadsheet drops from
/// the front come back.
pub fn parse_code(kind: CodeKind, text: &str) -> Code {
    if let Some((system, value)) = text.rsplit_once('|') {
        return Code::new(known_system(system).unwrap_or(system), value);
    }
    let value = normalize(text);
    let digits = value.bytes().filter(u8::is_ascii_digit).count();
    let (is_number, is_lettered) = (digits == value.len(), value.starts_with(char::is_alphabetic));
    let (system, width) = match kind {
        CodeKind::Service => match value.len() {
            5 if value.starts_with('D') => (CDT, 0),
            5 if is_lettered => (HCPCS, 0),
            ..=5 => (CPT, 5),
            7 if !is_number || value.starts_with('0') => (ICD_10_PCS, 0),
            11 if is_number => (NDC, 0),
            _ if value.contains('-') => (NDC, 0),
            _ => (SNOMED, 0),
        },
        CodeKind::Diagnosis if is_lettered => (ICD_10_CM, 0),
        CodeKind::Diagnosis => (if value.len() <= 5 { ICD_9_CM } else { SNOMED }, 0),
        CodeKind::Revenue => (systems::REVENUE, 4),
        CodeKind::Modifier => (systems::MODIFIER, 0),
        CodeKind::BillType => (systems::BILL_TYPE, 0),
        CodeKind::Place => (Place::SYSTEM, 2),
        CodeKind::State => (systems::STATE, 0),
    };
    let width = if is_number { width } else { 0 };
    Code::new(system, &format!("{value:0>width$}"))
}

/// A type of bill with three characters and with four, since rules are written either way.
pub(crate) fn bill_types(text: &str) -> Option<[String; 2]> {
    let short = if text.len() == 4 { text.strip_prefix('0')? } else { text };
    (short.len() == 3 && short.is_ascii()).then(|| [short.to_owned(), format!("0{short}")])
}

fn known_system(name: &str) -> Option<&'static str> {
    Some(match &*payerd_sheet::plain(name) {
        "cpt" | "cpt4" => CPT,
        "hcpcs" => HCPCS,
        "cdt" => CDT,
        "ndc" => NDC,
        "snomed" | "snomedct" => SNOMED,
        "icd10pcs" => ICD_10_PCS,
        "icd10cm" | "icd10" => ICD_10_CM,
        "icd9cm" | "icd9" => ICD_9_CM,
        _ => return None,
    })
}
