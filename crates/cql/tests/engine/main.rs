//! The engine's tests. They write ELM in the short notation of [`elm`], so they need no translator.

mod bad_elm;
mod elm;
mod harness;
mod laws;
mod libraries;
mod optimiser;
mod random;
mod tables;
