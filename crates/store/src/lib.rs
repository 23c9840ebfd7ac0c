//! The database of payerd.
