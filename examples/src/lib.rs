//! The demo payer of payerd.
