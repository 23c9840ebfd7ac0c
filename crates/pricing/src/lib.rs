//! Member prices for payerd.
