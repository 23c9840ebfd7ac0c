//! Other names under which well-known code systems turn up.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

/// The usual URL of a code system, given its OID, its URL with the other scheme, or an older URL. Any other text
/// comes back as it is.
pub fn canonical_system(system: &str) -> &str {
    ALIASES.get(without_scheme(system)).copied().unwrap_or(system)
}

/// The usual URL, then the aliases.
const SYSTEMS: &[&[&str]] = &[
    &["http://snomed.info/sct", "urn:oid:2.16.840.1.113883.6.96", "http://snomed.info/sct/731000124108"],
    &["http://loinc.org", "urn:oid:2.16.840.1.113883.6.1"],
    &["http://www.nlm.nih.gov/research/umls/rxnorm", "urn:oid:2.16.840.1.113883.6.88"],
    &["http://www.ama-assn.org/go/cpt", "urn:oid:2.16.840.1.113883.6.12"],
    &["http://hl7.org/fhir/sid/icd-10-cm", "urn:oid:2.16.840.1.113883.6.90"],
    &["http://www.cms.gov/Medicare/Coding/ICD10", "urn:oid:2.16.840.1.113883.6.4"],
    &["http://hl7.org/fhir/sid/icd-9-cm", "urn:oid:2.16.840.1.113883.6.103"],
    &["http://hl7.org/fhir/sid/cvx", "urn:oid:2.16.840.1.113883.12.292"],
    &["http://hl7.org/fhir/sid/ndc", "urn:oid:2.16.840.1.113883.6.69"],
    &["http://unitsofmeasure.org", "urn:oid:2.16.840.1.113883.6.8"],
    &["http://nucc.org/provider-taxonomy", "urn:oid:2.16.840.1.113883.6.101"],
    &["http://www.ada.org/cdt", "urn:oid:2.16.840.1.113883.6.13", "http://terminology.hl7.org/CodeSystem/CD2"],
    &[
        "http://www.cms.gov/Medicare/Coding/HCPCSReleaseCodeSets",
        "urn:oid:2.16.840.1.113883.6.285",
        "http://terminology.hl7.org/CodeSystem/HCPCS",
        "https://bluebutton.cms.gov/resources/codesystem/hcpcs",
    ],
    &[
        "https://www.cms.gov/Medicare/Coding/place-of-service-codes/Place_of_Service_Code_Set",
        "urn:oid:2.16.840.1.113883.6.50",
    ],
    &["https://www.nubc.org/CodeSystem/RevenueCodes", "urn:oid:2.16.840.1.113883.6.301.3"],
    &["https://nahdo.org/sopt", "urn:oid:2.16.840.1.113883.3.221.5"],
    &["https://www.cdc.gov/nhsn/cdaportal/terminology/codesystem/hsloc.html", "urn:oid:2.16.840.1.113883.6.259"],
    &["urn:oid:2.16.840.1.113883.6.238", "http://terminology.hl7.org/CodeSystem/PHRaceAndEthnicityCDC"],
    &[
        "http://terminology.hl7.org/CodeSystem/v3-ActCode",
        "urn:oid:2.16.840.1.113883.5.4",
        "http://hl7.org/fhir/v3/ActCode",
    ],
    &[
        "http://terminology.hl7.org/CodeSystem/v3-AdministrativeGender",
        "urn:oid:2.16.840.1.113883.5.1",
        "http://hl7.org/fhir/v3/AdministrativeGender",
    ],
];

static ALIASES: LazyLock<FxHashMap<&str, &str>> =
    LazyLock::new(|| SYSTEMS.iter().flat_map(|names| names.iter().map(|it| (without_scheme(it), names[0]))).collect());

fn without_scheme(system: &str) -> &str {
    system.strip_prefix("http:").or_else(|| system.strip_prefix("https:")).unwrap_or(system)
}
