//! The CQL engine of payerd.
