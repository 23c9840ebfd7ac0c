//! Lists the files under `demo/` and `requests/` for `include_bytes!`, so that adding one needs no other change.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    for folder in ["demo", "requests"] {
        println!("cargo::rerun-if-changed={folder}");
        let entry = |name: &String| {
            format!("({name:?}, include_bytes!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/{folder}/\", {name:?}))),\n")
        };
        let mut names = names(Path::new(folder))?;
        names.sort();
        fs::write(out.join(format!("{folder}.rs")), format!("&[{}]", names.iter().map(entry).collect::<String>()))?;
    }
    Ok(())
}

/// The JSON and NDJSON files at any depth, as paths from this folder.
fn names(folder: &Path) -> io::Result<Vec<String>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') {
            continue;
        }
        if entry.path().is_dir() {
            found.extend(names(&entry.path())?.iter().map(|inner| format!("{name}/{inner}")));
        } else if name.ends_with(".json") || name.ends_with(".ndjson") {
            found.push(name);
        }
    }
    Ok(found)
}
