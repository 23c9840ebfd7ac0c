//! Data Exchange for Quality Measures.
