//! What kinds of data are exchanged, and what is sensitive.

use payerd_fhir::{Fault, Node, ResourceType};
use payerd_store::{Criterion, Test, Token};

/// The types of US Core and PDex that lie in a member's record. Claims go as ExplanationOfBenefit.
const RECORD: &str = "AllergyIntolerance CarePlan CareTeam Condition Coverage Device DiagnosticReport \
    DocumentReference Encounter ExplanationOfBenefit Goal Immunization MedicationDispense MedicationRequest \
    MedicationStatement Observation Patient Procedure Provenance QuestionnaireResponse RelatedPerson ServiceRequest \
    Specimen";
const DIRECTORIES: &str = "Endpoint Location Medication Organization Practitioner PractitionerRole";

/// HL7's two highest levels of confidentiality, its codes for sensitive information, and the laws that protect some.
const SENSITIVE: &str = "R V B BH COGN DVD EMOTDIS ETH ETHUD GDIS HIV MH MST OPIOIDUD PREGNANT PSY PSYTHPN SCA SDV \
    SEX SICKLE SPI STD SUD TBOO 42CFRPart2 Title38Section7332 HIPAAPsyNotes HIPAASelfPay NODSCLCD NORDSCLCD";

/// Whether the type goes to other payers and to providers.
pub fn is_exchanged(of: ResourceType) -> bool {
    is_directory(of) || RECORD.split(' ').any(|it| it == of.name())
}

/// Whether it holds the people, places and drugs that records refer to.
pub fn is_directory(of: ResourceType) -> bool {
    DIRECTORIES.split(' ').any(|it| it == of.name())
}

pub(super) fn is_sensitive(resource: Node<'_>) -> bool {
    let mut codes = resource.list("meta").flat_map(|it| it.list("security")).filter_map(|it| it.str("code"));
    codes.any(|code| SENSITIVE.split(' ').any(|it| it == code))
}

pub(super) fn not_sensitive(of: ResourceType) -> Result<Criterion, Fault> {
    let tests = SENSITIVE.split(' ').map(|it| Test::Token(Token { system: None, code: Some(it.to_owned()) }));
    Ok(Criterion::Not(Box::new(Criterion::any(of, "_security", tests.collect())?)))
}
