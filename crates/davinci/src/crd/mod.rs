//! Coverage Requirements Discovery.
