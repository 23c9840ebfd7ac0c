//! The profiles built into payerd: our own short differentials, which state a guide's constraints under the guide's
//! canonical URLs and versions. A folder holds one version of one guide.

macro_rules! embed {
    ($($name:literal,)*) => { &[$(($name, include_str!(concat!("../", $name)))),*] };
}

/// Each file's name and text: a StructureDefinition as JSON, or ValueSets and CodeSystems as NDJSON.
pub const FILES: &[(&str, &str)] = embed![
    "crd-1.0.0/profile-coverage.json",
    "crd-1.0.0/profile-medicationrequest.json",
    "crd-1.0.0/terminology.ndjson",
    "crd-2.1.0-preview/ext-coverage-information.json",
    "crd-2.1.0-preview/terminology.ndjson",
    "crd-2.1.0/ext-coverage-information.json",
    "crd-2.1.0/terminology.ndjson",
    "crd-2.2.1/ext-coverage-information.json",
    "crd-2.2.1/profile-coverage.json",
    "crd-2.2.1/profile-medicationrequest.json",
    "crd-2.2.1/profile-patient.json",
    "crd-2.2.1/terminology.ndjson",
    "deqm-5.0.0/datax-measurereport-deqm.json",
    "deqm-5.0.0/extension-gapStatus.json",
    "deqm-5.0.0/extension-groupImprovementNotation.json",
    "deqm-5.0.0/extension-measureScoring.json",
    "deqm-5.0.0/extension-submitDataUpdateType.json",
    "deqm-5.0.0/gaps-bundle-deqm.json",
    "deqm-5.0.0/gaps-composition-deqm.json",
    "deqm-5.0.0/gaps-detectedissue-deqm.json",
    "deqm-5.0.0/indv-measurereport-deqm.json",
    "deqm-5.0.0/subjectlist-measurereport-deqm.json",
    "deqm-5.0.0/summary-measurereport-deqm.json",
    "deqm-5.0.0/terminology.ndjson",
    "pas-2.1.0/profile-beneficiary.json",
    "pas-2.1.0/profile-medicationrequest.json",
    "pas-2.2.1/profile-beneficiary.json",
    "pas-2.2.1/profile-medicationrequest.json",
    "r4-4.0.1/SimpleQuantity.json",
    "us-core-7.0.0/terminology.ndjson",
    "us-core-7.0.0/us-core-birthsex.json",
    "us-core-7.0.0/us-core-coverage.json",
    "us-core-7.0.0/us-core-ethnicity.json",
    "us-core-7.0.0/us-core-medicationrequest.json",
    "us-core-7.0.0/us-core-patient.json",
    "us-core-7.0.0/us-core-race.json",
];
