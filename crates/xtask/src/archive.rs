//! Reads the `.tar.xz` archives of outside test data.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, read_to_string};
use std::path::Path;

use anyhow::{Context, Result};

/// The text of each wanted file, by its path in the archive.
pub fn read(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<BTreeMap<String, String>> {
    let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    let mut unpacked = Vec::new();
    lzma_rs::xz_decompress(&mut BufReader::new(file), &mut unpacked)
        .with_context(|| format!("cannot unpack {}", path.display()))?;
    let mut found = BTreeMap::new();
    for entry in tar::Archive::new(&unpacked[..]).entries()? {
        let entry = entry?;
        let name = entry.path()?.to_string_lossy().into_owned();
        if entry.header().entry_type().is_file() && wanted(&name) {
            found.insert(name, read_to_string(entry)?.trim_start_matches('\u{feff}').to_owned());
        }
    }
    Ok(found)
}
