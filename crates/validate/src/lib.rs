//! FHIR profile validation for payerd.
