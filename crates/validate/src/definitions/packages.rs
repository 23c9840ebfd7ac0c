//! Reading definitions from a FHIR package, a folder or a file.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path};
use std::sync::LazyLock;

use payerd_fhir::input::{self, Layout, Records};
use payerd_fhir::{Document, Fault, Node, ParseOptions, Resource, compare_versions};

/// The most that a package may unpack to.
pub const MAX_PACKAGE_BYTES: u64 = 1 << 30;

#[derive(Default)]
pub(crate) struct Package {
    pub(super) resources: Vec<Resource>,
    /// The versions of the packages that its manifest depends on, newest first.
    pub(super) dependencies: Vec<String>,
    /// Whether one of them is release 1 of the extensions pack, since which some extensions have changed type.
    pub(super) wants_first_extensions: bool,
}

pub(crate) fn read(path: &Path) -> Result<Package, Fault> {
    let (name, mut package) = (path.display(), Package::default());
    let is_archive = [".tgz", ".tar.gz"].iter().any(|it| name.to_string().to_ascii_lowercase().ends_with(it));
    if is_archive && !path.is_dir() {
        read_archive(path, &mut package).map_err(|cause| failure(&name, cause))?;
    } else {
        for file in input::files(path).map_err(|cause| Fault::invalid(cause.to_string()))? {
            read_records(Records::open(&file), &mut package).map_err(|cause| failure(&file.display(), cause))?;
        }
    }
    if package.resources.is_empty() {
        return Err(failure(&name, "there is no canonical resource here, such as a StructureDefinition with a url"));
    }
    package.dependencies.sort_by(|left, right| compare_versions(right, left));
    Ok(package)
}

pub(super) fn built_in() -> &'static [Resource] {
    static BUILT_IN: LazyLock<Package> = LazyLock::new(|| {
        let mut package = Package::default();
        for (_, text) in payerd_profiles::FILES {
            read_records(Records::new(text.as_bytes(), Layout::Detect), &mut package).expect("our own files are JSON");
        }
        package
    });
    &BUILT_IN.resources
}

/// Nothing is written to disk. Only the JSON files straight under the top folder are definitions.
fn read_archive(path: &Path, package: &mut Package) -> io::Result<()> {
    let mut archive =
        tar::Archive::new(flate2::read::MultiGzDecoder::new(File::open(path)?).take(MAX_PACKAGE_BYTES * 2));
    let mut size = 0_u64;
    for entry in archive.entries()? {
        let mut entry = entry?;
        size = size.saturating_add(entry.size());
        if size > MAX_PACKAGE_BYTES {
            return Err(io::Error::other(format!("the package unpacks to more than {MAX_PACKAGE_BYTES} bytes")));
        }
        let inner = entry.path()?.into_owned();
        if inner.components().any(|it| !matches!(it, Component::Normal(_) | Component::CurDir)) {
            return Err(io::Error::other(format!("{} lies outside the package", inner.display())));
        }
        let name = inner.file_name().unwrap_or_default().to_string_lossy();
        let depth = inner.components().filter(|it| *it != Component::CurDir).count();
        if depth <= 2 && name.ends_with(".json") && !name.starts_with('.') {
            let mut bytes = Vec::new();
            entry.read_to_end(&mut bytes)?;
            let read = read_records(Records::new(bytes.as_slice(), Layout::Detect), package);
            read.map_err(|cause| io::Error::other(format!("{}: {cause}", inner.display())))?;
        }
    }
    Ok(())
}

/// JSON that is neither a canonical resource nor a manifest is passed over.
fn read_records(records: io::Result<Records<'_>>, package: &mut Package) -> io::Result<()> {
    for record in records? {
        let mut document = Document::default();
        record?.parse_into(&mut document, &ParseOptions::default()).map_err(io::Error::other)?;
        let dependencies = document.root().get("dependencies").map(Node::values).unwrap_or_default();
        let is_first = |it: Node<'_>| it.name().starts_with("hl7.fhir.uv.extensions") && it.text().starts_with("1.");
        package.wants_first_extensions |= dependencies.clone().any(is_first);
        package.dependencies.extend(dependencies.filter_map(Node::as_str).map(str::to_owned));
        package.resources.extend(Resource::from_document(document).ok().filter(|it| it.root().str("url").is_some()));
    }
    Ok(())
}

fn failure(file: &dyn Display, cause: impl Display) -> Fault {
    Fault::invalid(format!("{file}: {cause}"))
}
