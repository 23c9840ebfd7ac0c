//! The profiles built into payerd, under their guides' canonical URLs and versions.

/// Our own short differentials, a folder for each version of a guide. Each file's name and text: a
/// StructureDefinition as JSON, or ValueSets and CodeSystems as NDJSON.
pub const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// The name and text of each table of facts that `cargo xtask profile-tables` draws from HL7's packages. Cells are
/// tab-separated, and the first says what the row is:
///
/// | Row | Further cells |
/// |---|---|
/// | `S` starts a profile or an extension | URL, version, type, base |
/// | `X` is a context of that extension | type, expression |
/// | `E` is an element of its differential | id, then `member=JSON` for each constraint |
/// | `V` starts a value set | URL, version |
/// | `I` is its part in one system | system, then the codes; none if they are not listed |
/// | `K` is a code system | URL, version, flags (`f` no hierarchy, `i` any letter case), then the codes |
pub const TABLES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/tables.rs"));
