//! The six hooks, and the discovery document that lists them.

use payerd_fhir::{Json, object};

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

/// The answer to `GET /cds-services`.
pub fn discovery() -> Json {
    object! { "services": Hook::ALL.map(Hook::service) }
}

impl Hook {
    pub const ALL: [Self; 6] = [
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

    pub fn name(self) -> &'static str {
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

    fn service(self) -> Json {
        let (subject, is_about_encounter) = match self {
            Self::OrderSign => ("orders being signed", false),
            Self::OrderDispatch => ("orders being sent to a performer", false),
            Self::AppointmentBook => ("appointments being booked", false),
            Self::OrderSelect => ("orders being chosen", false),
            Self::EncounterStart => ("an encounter that is starting", true),
            Self::EncounterDischarge => ("an encounter that is ending", true),
        };
        let option = object! {
            "code": "coverage-info",
            "type": "boolean",
            "name": "Coverage information",
            "description": "Whether a service is covered, what it needs, and what the member pays.",
            "default": true,
        };
        object! {
            "id": self.name(),
            "hook": self.name(),
            "title": format!("Coverage for {subject}"),
            "description": format!("Gives coverage, prior authorization needs and the member's price for {subject}."),
            // The guide's standard templates, as far as a client of plain CDS Hooks 2.0 can read them.
            "prefetch": object! {
                "patient": "Patient/{{context.patientId}}",
                "coverage": "Coverage?patient={{context.patientId}}&status=active",
                "encounter": is_about_encounter.then_some("Encounter/{{context.encounterId}}"),
            },
            "extension": object! { "davinci-crd.version": ["2.2"], "davinci-crd.configuration-options": [option] },
        }
    }
}
