//! The six hooks, and the discovery document that lists them.

use payerd_fhir::{Json, object};

use super::options;
use super::orders::ORDER_TYPES;
use crate::Version;

/// A hook, which is also the id of its service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    OrderSign,
    OrderDispatch,
    AppointmentBook,
    OrderSelect,
    EncounterStart,
    EncounterDischarge,
}

/// The answer to `GET /cds-services`, at a base that names this version or none.
pub fn discovery(version: Option<Version>) -> Json {
    object! { "services": Hook::ALL.map(|it| it.service(version)) }
}

impl Hook {
    pub(crate) const ALL: [Self; 6] = [
        Self::OrderSign,
        Self::OrderDispatch,
        Self::AppointmentBook,
        Self::OrderSelect,
        Self::EncounterStart,
        Self::EncounterDischarge,
    ];

    pub fn of(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name() == name)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::OrderSign => "order-sign",
            Self::OrderDispatch => "order-dispatch",
            Self::AppointmentBook => "appointment-book",
            Self::OrderSelect => "order-select",
            Self::EncounterStart => "encounter-start",
            Self::EncounterDischarge => "encounter-discharge",
        }
    }

    /// Only a primary hook may ask for documentation (hook-19).
    pub(super) fn is_primary(self) -> bool {
        matches!(self, Self::OrderSign | Self::OrderDispatch | Self::AppointmentBook)
    }

    fn service(self, named: Option<Version>) -> Json {
        let (subject, is_about_encounter) = match self {
            Self::OrderSign => ("orders being signed", false),
            Self::OrderDispatch => ("orders being sent to a performer", false),
            Self::AppointmentBook => ("appointments being booked", false),
            Self::OrderSelect => ("orders being chosen", false),
            Self::EncounterStart => ("an encounter that is starting", true),
            Self::EncounterDischarge => ("an encounter that is ending", true),
        };
        // The guide's standard templates, as far as a client of plain CDS Hooks 2.0 can read them.
        let mut prefetch = object! {
            "patient": "Patient/{{context.patientId}}",
            "coverage": "Coverage?patient={{context.patientId}}&status=active",
            "encounter": is_about_encounter.then_some("Encounter/{{context.encounterId}}"),
        };
        if named == Some(Version::V2_2) {
            for (of, path) in self.paths() {
                let key = format!("{}{}s", of[..1].to_lowercase(), &of[1..]);
                prefetch.insert(&key, format!("{of}?_id={{{{{path}.id}}}}"));
            }
        }
        let version = named.unwrap_or_default();
        object! {
            "id": self.name(),
            "hook": self.name(),
            "title": format!("Coverage for {subject}"),
            "description": format!("Gives coverage, prior authorization needs and the member's price for {subject}."),
            "prefetch": prefetch,
            "extension": object! {
                "davinci-crd.version": [version.name()],
                "davinci-crd.configuration-options": options::advertised(version),
            },
        }
    }

    /// By type, the FHIRPath with which the guide has a client of 2.2 prefetch the orders and what they are for.
    fn paths(self) -> Vec<(&'static str, String)> {
        let items = |devices: &str, drugs: &str| {
            [("Device", format!("{devices}.code.resolve()")), ("Medication", format!("{drugs}.medication.resolve()"))]
        };
        let draft = |of: &str| format!("context.draftOrders.entry.resource.ofType({of})");
        match self {
            Self::OrderSign | Self::OrderSelect => items(&draft("DeviceRequest"), &draft("MedicationRequest")).into(),
            Self::OrderDispatch => {
                let orders = ORDER_TYPES.map(|of| (of, format!("context.dispatchedOrders.resolve().ofType({of})")));
                let items = items("%deviceRequests.entry.resource", "%medicationRequests.entry.resource");
                orders.into_iter().chain(items).collect()
            }
            Self::AppointmentBook => {
                let path = "context.appointments.entry.resource.basedOn.resolve().ofType(ServiceRequest)";
                vec![("ServiceRequest", path.to_owned())]
            }
            Self::EncounterStart | Self::EncounterDischarge => Vec::new(),
        }
    }
}
