//! Lists the files for `include_str!`, so that adding one needs no other change.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    println!("cargo::rerun-if-changed=.");
    let mut names = Vec::new();
    for folder in fs::read_dir(".")? {
        let folder = folder?;
        if folder.path().is_dir() {
            for file in fs::read_dir(folder.path())? {
                names.push(format!("{}/{}", folder.file_name().display(), file?.file_name().display()));
            }
        }
    }
    names.sort();
    for (list, endings) in [("files", &[".json", ".ndjson"][..]), ("tables", &[".tsv"])] {
        let listed = names.iter().filter(|name| !name.contains("/.") && endings.iter().any(|it| name.ends_with(it)));
        let entry =
            |name| format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {name:?}))),\n");
        fs::write(out.join(format!("{list}.rs")), format!("&[{}]", listed.map(entry).collect::<String>()))?;
    }
    Ok(())
}
