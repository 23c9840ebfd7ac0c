//! FHIRPath for payerd.
