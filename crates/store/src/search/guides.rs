//! The search parameters that US Core, CARIN Blue Button and the Da Vinci guides add to R4's. Adding one changes what is indexed, and
//! so needs a migration that rebuilds the index.

use std::sync::LazyLock;

use payerd_fhir::ResourceType;
use payerd_fhir::r4::SearchParameter;

/// The `id` of each is its whole URL, or empty if the guide gives none.
pub(super) fn parameters(of: ResourceType) -> impl Iterator<Item = &'static SearchParameter> {
    ALL.iter().filter(move |it| it.bases == [of.name()])
}

macro_rules! parameter {
    ($guide:literal, $id:literal, $code:literal, $kind:literal, $expression:expr) => {
        SearchParameter {
            code: $code,
            kind: $kind,
            id: concat!("http://hl7.org/fhir/us/", $guide, "/SearchParameter/", $id),
            bases: $expression.split('.').take(1).collect(),
            targets: Vec::new(),
            expression: $expression,
            components: Vec::new(),
        }
    };
}

static ALL: LazyLock<[SearchParameter; 15]> = LazyLock::new(|| {
    let asserted =
        "Condition.extension.where(url='http://hl7.org/fhir/StructureDefinition/condition-assertedDate').value";
    let race = "Patient.extension.where(url='http://hl7.org/fhir/us/core/StructureDefinition/us-core-race').extension.value.as(Coding)";
    let ethnicity = "Patient.extension.where(url='http://hl7.org/fhir/us/core/StructureDefinition/us-core-ethnicity').extension.value.as(Coding)";
    let disposition = "Encounter.hospitalization.dischargeDisposition";
    let served = "ExplanationOfBenefit.billablePeriod | ExplanationOfBenefit.item.serviced";
    let category =
        "MeasureReport.extension.where(url='http://hl7.org/fhir/StructureDefinition/measurereport-category').value";
    let organization = "MeasureReport.subject.extension.where(url='http://hl7.org/fhir/us/davinci-vbpr/StructureDefinition/organization-subject').value.as(Reference)";
    [
        parameter!("core", "us-core-careteam-role", "role", "token", "CareTeam.participant.role"),
        parameter!("core", "us-core-condition-asserted-date", "asserted-date", "date", asserted),
        parameter!("core", "us-core-encounter-discharge-disposition", "discharge-disposition", "token", disposition),
        parameter!("core", "us-core-ethnicity", "ethnicity", "token", ethnicity),
        parameter!("core", "us-core-goal-description", "description", "token", "Goal.description"),
        parameter!("core", "us-core-race", "race", "token", race),
        parameter!("carin-bb", "explanationofbenefit-service-date", "service-date", "date", served),
        parameter!("carin-bb", "explanationofbenefit-type", "type", "token", "ExplanationOfBenefit.type"),
        parameter!("davinci-pdex", "explanationofbenefit-use", "use", "token", "ExplanationOfBenefit.use"),
        SearchParameter {
            targets: vec!["Organization"],
            ..parameter!(
                "carin-bb",
                "explanationofbenefit-insurer",
                "insurer",
                "reference",
                "ExplanationOfBenefit.insurer"
            )
        },
        parameter!("davinci-ra", "measurereport-category", "category", "token", category),
        SearchParameter { id: "", ..parameter!("", "", "measurereport-category", "token", category) },
        SearchParameter {
            targets: vec!["Organization"],
            ..parameter!(
                "davinci-vbpr",
                "measurereport-subject-organization",
                "subject-organization",
                "reference",
                organization
            )
        },
        SearchParameter {
            id: "",
            ..parameter!("", "", "characteristic-reference", "reference", "Group.characteristic.value.as(Reference)")
        },
        SearchParameter {
            code: "characteristic-value-reference",
            kind: "composite",
            id: "",
            bases: vec!["Group"],
            targets: Vec::new(),
            expression: "Group.characteristic",
            components: vec!["code", "value.as(Reference)"],
        },
    ]
});
