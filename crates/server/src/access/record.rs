//! Whose record a resource is part of.

use payerd_fhir::{Fault, Node, Reference, Resource, ResourceKey, ResourceType, r4, resource_type};
use payerd_store::View;

/// The ids of the patients that a resource is about. A subject that is no literal reference to a Patient is None.
#[derive(Default)]
pub struct Owners(Vec<Option<String>>);

/// Whether resources of the type can be part of a patient's record.
pub fn has_owner(of: ResourceType) -> bool {
    of == resource_type!(Patient) || r4::has_patient_links(of)
}

/// Whether the type holds directories or definitions, which are about no member. Any other type without an owner,
/// such as Group, Bundle or Binary, may be about anyone.
pub fn is_shared(of: ResourceType) -> bool {
    const SHARED: &str = "ActivityDefinition CapabilityStatement CodeSystem ConceptMap Endpoint HealthcareService \
        InsurancePlan Library Location Measure Medication MedicationKnowledge NamingSystem OperationDefinition \
        Organization OrganizationAffiliation PlanDefinition Practitioner PractitionerRole Questionnaire \
        SearchParameter StructureDefinition Substance ValueSet";
    SHARED.split(' ').any(|it| it == of.name())
}

impl Owners {
    pub fn of(of: ResourceType, resource: Node<'_>) -> Self {
        if of == resource_type!(Patient) {
            return Self(vec![resource.str("id").map(str::to_owned)]);
        }
        let patient = |link: Node<'_>| {
            Reference::read(link)?.key().filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id)
        };
        // Some of these elements also list practitioners and the like, who own nothing.
        let is_party = |link: &Node<'_>| {
            Reference::read(*link).and_then(Reference::key).is_some_and(|it| is_shared(it.resource_type))
        };
        Self(r4::patient_links(of, resource).into_iter().filter(|it| !is_party(it)).map(patient).collect())
    }

    /// Of the numbered version, or else the newest. A deletion has the owners of the version that it ended. None if
    /// there is no such version.
    pub fn stored(view: &mut View<'_>, key: &ResourceKey, number: Option<i64>) -> Result<Option<Self>, Fault> {
        let found = match number {
            Some(number) => view.version(key, number)?,
            None => view.latest(key)?,
        };
        let Some(version) = found else { return Ok(None) };
        match version.content {
            Some(content) => Ok(Some(Self::of(key.resource_type, Resource::parse(content)?.root()))),
            None => Self::stored(view, key, Some(version.number - 1)),
        }
    }

    pub fn include(&self, patient: &str) -> bool {
        self.0.iter().any(|it| it.as_deref() == Some(patient))
    }

    pub fn are_only(&self, patient: &str) -> bool {
        !self.0.is_empty() && self.0.iter().all(|it| it.as_deref() == Some(patient))
    }

    pub fn keys(&self) -> impl Iterator<Item = ResourceKey> {
        self.0.iter().flatten().map(|id| ResourceKey::new(resource_type!(Patient), id))
    }
}
