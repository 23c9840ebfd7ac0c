//! The profiles built into payerd.
