//! The README and the manual do what they say. `docs/guides/contributor.md` tells how to write a page for this.

mod commands;
mod examples;
mod help;
mod links;
mod page;
