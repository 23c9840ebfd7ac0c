//! The models' interactions, as CMS defines them in the programs V2419P1M and V2823T2M. The tables tell in which
//! segments each has a factor.

use crate::Version;

/// CMS's name, and two lists of categories. It applies to a member who has one from each. An empty first list stands
/// for being disabled.
pub(crate) type Definition = (&'static str, &'static [u16], &'static [u16]);

const DISABLED: &[u16] = &[];

pub(crate) fn of(version: Version) -> &'static [Definition] {
    match version {
        Version::V24 => v24::ALL,
        Version::V28 => v28::ALL,
    }
}

mod v24 {
    use super::{DISABLED, Definition};

    const HEART_FAILURE: &[u16] = &[85];
    const LUNG: &[u16] = &[110, 111, 112];
    const OPENINGS: &[u16] = &[188];
    const PNEUMONIA: &[u16] = &[114];
    const SCHIZOPHRENIA: &[u16] = &[57];
    const SEPSIS: &[u16] = &[2];
    const ULCER: &[u16] = &[157, 158, 159];

    pub const ALL: &[Definition] = &[
        ("HCC47_gCancer", &[47], &[8, 9, 10, 11, 12]),
        ("DIABETES_CHF", &[17, 18, 19], HEART_FAILURE),
        ("CHF_gCopdCF", HEART_FAILURE, LUNG),
        ("HCC85_gRenal_V24", HEART_FAILURE, &[134, 135, 136, 137, 138]),
        ("gCopdCF_CARD_RESP_FAIL", LUNG, &[82, 83, 84]),
        ("HCC85_HCC96", HEART_FAILURE, &[96]),
        ("gSubstanceUseDisorder_gPsych", &[54, 55, 56], &[57, 58, 59, 60]),
        ("SEPSIS_PRESSURE_ULCER", SEPSIS, ULCER),
        ("SEPSIS_ARTIF_OPENINGS", SEPSIS, OPENINGS),
        ("ART_OPENINGS_PRESS_ULCER", OPENINGS, ULCER),
        ("gCopdCF_ASP_SPEC_B_PNEUM", LUNG, PNEUMONIA),
        ("ASP_SPEC_B_PNEUM_PRES_ULC", PNEUMONIA, ULCER),
        ("SEPSIS_ASP_SPEC_BACT_PNEUM", SEPSIS, PNEUMONIA),
        ("SCHIZOPHRENIA_gCopdCF", SCHIZOPHRENIA, LUNG),
        ("SCHIZOPHRENIA_CHF", SCHIZOPHRENIA, HEART_FAILURE),
        ("SCHIZOPHRENIA_SEIZURES", SCHIZOPHRENIA, &[79]),
        ("DISABLED_HCC85", DISABLED, HEART_FAILURE),
        ("DISABLED_PRESSURE_ULCER", DISABLED, ULCER),
        ("DISABLED_HCC161", DISABLED, &[161]),
        ("DISABLED_HCC39", DISABLED, &[39]),
        ("DISABLED_HCC77", DISABLED, &[77]),
        ("DISABLED_HCC6", DISABLED, &[6]),
    ];
}

mod v28 {
    use super::{DISABLED, Definition};

    const HEART_FAILURE: &[u16] = &[221, 222, 223, 224, 225, 226];
    const LUNG: &[u16] = &[276, 277, 278, 279, 280];

    pub const ALL: &[Definition] = &[
        ("DIABETES_HF_V28", &[35, 36, 37, 38], HEART_FAILURE),
        ("HF_CHR_LUNG_V28", HEART_FAILURE, LUNG),
        ("HF_KIDNEY_V28", HEART_FAILURE, &[326, 327, 328, 329]),
        ("CHR_LUNG_CARD_RESP_FAIL_V28", LUNG, &[211, 212, 213]),
        ("HF_HCC238_V28", HEART_FAILURE, &[238]),
        ("gSubUseDisorder_gPsych_V28", &[135, 136, 137, 138, 139], &[151, 152, 153, 154, 155]),
        ("DISABLED_CANCER_V28", DISABLED, &[17, 18, 19, 20, 21, 22, 23]),
        ("DISABLED_NEURO_V28", DISABLED, &[180, 181, 182, 190, 191, 192, 195, 196, 198, 199]),
        ("DISABLED_HF_V28", DISABLED, HEART_FAILURE),
        ("DISABLED_CHR_LUNG_V28", DISABLED, LUNG),
        ("DISABLED_ULCER_V28", DISABLED, &[379, 380, 381, 382]),
    ];
}
