//! Measure content, read from files.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use payerd_cql::{Libraries, LibraryId};
use payerd_fhir::input::{self, Record, Records};
use payerd_fhir::{
    Canonical, Fault, FaultKind, Issue, Kind, Node, ParseOptions, Resource, ResourceType, resource_type,
};
use payerd_validate::{Depth, Options, Validator};
use rayon::Scope;
use rayon::prelude::*;

use super::bundle;
use super::spill::lock;
use crate::Content;
use crate::content::library_urls;

/// The Measures, Libraries, ValueSets and CodeSystems in files and folders, loose or in Bundles. JSON that is not a
/// resource, such as a package's manifest, is passed over. The fault lists every file that cannot be read.
pub fn read_content(paths: &[PathBuf]) -> Result<Content, Fault> {
    let files = input::all_files(paths).map_err(|it| Fault::invalid(it.to_string()))?;
    let (mut content, mut issues) = (Content::default(), Vec::new());
    for read in files.par_iter().map(|it| read_file(it)).collect::<Vec<_>>() {
        match read {
            Ok(resources) => resources.into_iter().for_each(|it| content.add(it)),
            Err(fault) => issues.extend(fault.issues),
        }
    }
    if issues.is_empty() { Ok(content) } else { Err(Fault::with_issues(FaultKind::Invalid, issues)) }
}

/// Parses the ELM that these measures need on all threads, which compiling would do on one. Compiling reports its faults.
pub fn parse_logic(content: &Content, measures: &[&Resource]) {
    fn parse<'s>(scope: &Scope<'s>, libraries: &'s Libraries, seen: &'s Mutex<Vec<LibraryId>>, library: LibraryId) {
        let mut so_far = lock(seen);
        if !so_far.contains(&library) {
            so_far.push(library);
            scope.spawn(move |scope| {
                libraries.includes(library).into_iter().flatten().for_each(|it| parse(scope, libraries, seen, it));
            });
        }
    }
    let (libraries, seen) = (&content.libraries, Mutex::default());
    rayon::scope(|scope| {
        let urls = measures.iter().flat_map(|it| library_urls(it.root()));
        urls.filter_map(|it| libraries.find(&Canonical::parse(it))).for_each(|it| parse(scope, libraries, &seen, it));
    });
}

/// Where a resource breaks R4's structure. Published measures do here and there, and run all the same.
pub fn structure_warnings(resource: Node<'_>, validator: &Validator) -> Vec<Issue> {
    validator.validate(resource, &Options { depth: Depth::Structure, tolerant: true, profiles: &[] })
}

fn read_file(path: &Path) -> Result<Vec<Resource>, Fault> {
    let placed = |cause: &dyn std::fmt::Display| Fault::invalid(format!("{}: {cause}", path.display()));
    let mut found = Vec::new();
    for record in Records::open(path).map_err(|it| placed(&it))? {
        read_record(record.map_err(|it| placed(&it))?, &mut found).map_err(|it| placed(&it))?;
    }
    Ok(found)
}

fn read_record(record: Record, found: &mut Vec<Resource>) -> Result<(), Fault> {
    match record.stated_type() {
        Some(of) if is_content(of) => {
            found.push(Resource::from_document(record.into_document(&ParseOptions::default())?)?)
        }
        Some(of) if of != resource_type!(Bundle) => {}
        _ => {
            // A bare ELM file may lie beside the resources, and nests deeper than they do.
            let options = ParseOptions { max_depth: 1000, ..ParseOptions::default() };
            found.extend(collect(record.into_document(&options)?.root())?);
        }
    }
    Ok(())
}

fn collect(node: Node<'_>) -> Result<Vec<Resource>, Fault> {
    let inner: Vec<Node<'_>> = match ResourceType::read(node) {
        Ok(of) if is_content(of) => return Ok(vec![Resource::from_node(node)?]),
        Ok(of) if of == resource_type!(Bundle) => {
            bundle::entries(node).map(|it| Ok(it?.1)).collect::<Result<_, Fault>>()?
        }
        Err(_) if node.kind() == Kind::Array => node.items().collect(),
        _ => Vec::new(),
    };
    Ok(inner.into_par_iter().map(collect).collect::<Result<Vec<_>, _>>()?.concat())
}

fn is_content(of: ResourceType) -> bool {
    Content::resource_types().contains(&of)
}
