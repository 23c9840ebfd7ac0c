//! Quality measures and care gaps for payerd.
