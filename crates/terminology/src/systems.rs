//! The URLs of the code systems that US claims and orders are written in.

pub const CPT: &str = "http://www.ama-assn.org/go/cpt";
pub const HCPCS: &str = "http://www.cms.gov/Medicare/Coding/HCPCSReleaseCodeSets";
pub const CDT: &str = "http://www.ada.org/cdt";
pub const NDC: &str = "http://hl7.org/fhir/sid/ndc";
pub const SNOMED: &str = "http://snomed.info/sct";
pub const ICD_10_CM: &str = "http://hl7.org/fhir/sid/icd-10-cm";
pub const ICD_10_PCS: &str = "http://www.cms.gov/Medicare/Coding/ICD10";
