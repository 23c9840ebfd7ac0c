//! Reading definitions from a FHIR package, a folder or a file.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path};

use payerd_fhir::input::{self, Layout, Records};
use payerd_fhir::{Document, Fault, ParseOptions, Resource};

/// The most that a package may unpack to.
pub const MAX_PACKAGE_BYTES: u64 = 1 << 30;

type Sink<'s> = &'s mut dyn FnMut(Resource);

pub(crate) fn read(path: &Path, add: Sink<'_>) -> Result<(), Fault> {
    let name = path.display();
    let is_archive = [".tgz", ".tar.gz"].iter().any(|it| name.to_string().to_ascii_lowercase().ends_with(it));
    let mut count = 0;
    if is_archive && !path.is_dir() {
        count = read_archive(path, add).map_err(|cause| failure(&name, cause))?;
    } else {
        for file in input::files(path).map_err(|cause| Fault::invalid(cause.to_string()))? {
            count += read_records(Records::open(&file), add).map_err(|cause| failure(&file.display(), cause))?;
        }
    }
    if count == 0 {
        return Err(failure(&name, "there is no canonical resource here, such as a StructureDefinition with a url"));
    }
    Ok(())
}

pub(crate) fn read_built_in(name: &str, text: &str, add: Sink<'_>) -> Result<(), Fault> {
    read_records(Records::new(text.as_bytes(), Layout::Detect), add).map(drop).map_err(|cause| failure(&name, cause))
}

/// Nothing is written to disk. Only the JSON files straight under the top folder are definitions.
fn read_archive(path: &Path, add: Sink<'_>) -> io::Result<usize> {
    let mut archive =
        tar::Archive::new(flate2::read::MultiGzDecoder::new(File::open(path)?).take(MAX_PACKAGE_BYTES * 2));
    let (mut count, mut size) = (0, 0_u64);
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
            let read = read_records(Records::new(bytes.as_slice(), Layout::Detect), add);
            count += read.map_err(|cause| io::Error::other(format!("{}: {cause}", inner.display())))?;
        }
    }
    Ok(count)
}

/// Returns how many canonical resources there were. Other JSON, such as a package's manifest, is passed over.
fn read_records(records: io::Result<Records<'_>>, add: Sink<'_>) -> io::Result<usize> {
    let mut count = 0;
    for record in records? {
        let mut document = Document::default();
        record?.parse_into(&mut document, &ParseOptions::default()).map_err(io::Error::other)?;
        if let Some(resource) = Resource::from_document(document).ok().filter(|it| it.root().str("url").is_some()) {
            add(resource);
            count += 1;
        }
    }
    Ok(count)
}

fn failure(file: &dyn Display, cause: impl Display) -> Fault {
    Fault::invalid(format!("{file}: {cause}"))
}
