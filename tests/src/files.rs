//! Scratch files, and the outside data that conformance tests read.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::binary::profile_folder;

/// A temporary folder that goes when this is dropped.
pub struct Folder(tempfile::TempDir);

impl Folder {
    #[expect(clippy::new_without_default, reason = "making a folder is no default value")]
    pub fn new() -> Self {
        Self(tempfile::tempdir().expect("a temporary folder can be made"))
    }

    /// The path of a name in the folder, ready to be an argument.
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_string_lossy().into_owned()
    }

    /// Writes a file, making the folders above it, and gives its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::create_dir_all(Path::new(&path).parent().expect("a file has a folder")).expect("the folder can be made");
        fs::write(&path, content).expect("the file can be written");
        path
    }
}

pub fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content.as_ref()).and_then(|()| encoder.finish()).expect("memory takes any bytes")
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate lies in the repository")
}

/// A path under `$PAYERD_SHARED`, or under `shared` beside the repository. Fails the test if it is missing.
pub fn shared(path: &str) -> PathBuf {
    let root = std::env::var_os("PAYERD_SHARED").map_or_else(|| repository().join("../shared"), PathBuf::from);
    let path = root.join(path);
    assert!(path.exists(), "{} is missing; set PAYERD_SHARED to the folder of conformance data", path.display());
    path
}

/// The folder under `target` into which a shared archive, such as `synthea/synthea-200.tar.xz`, is unpacked once.
pub fn unpacked(archive: &str) -> PathBuf {
    let source = shared(archive);
    let size = source.metadata().expect("the archive can be read").len();
    let root = profile_folder().with_file_name("shared");
    let name = format!("{}-{size}", archive.replace(['/', '.'], "-"));
    let (folder, partial) = (root.join(&name), root.join(format!("{name}.partial")));
    fs::create_dir_all(&root).expect("target can be written");
    let lock = File::create(root.join("lock")).expect("target can be written");
    lock.lock().expect("the lock can be taken");
    if !folder.exists() {
        fs::create_dir_all(&partial).expect("target can be written");
        let status = Command::new("tar").arg("-xf").arg(&source).arg("-C").arg(&partial).status();
        assert!(status.is_ok_and(|it| it.success()), "tar could not unpack {}", source.display());
        fs::rename(&partial, &folder).expect("target can be written");
    }
    folder
}

/// The cases of one suite in `known_failures.toml`.
pub fn known_failures(suite: &str) -> BTreeSet<String> {
    let all: toml::Table = include_str!("../known_failures.toml").parse().expect("the list is TOML");
    let entries = all.get(suite).and_then(|it| it.as_array()).into_iter().flatten();
    entries.flat_map(|it| it["cases"].as_array()).flatten().filter_map(|it| Some(it.as_str()?.to_owned())).collect()
}
