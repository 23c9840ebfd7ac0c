//! The console in headless Chromium: its tests, and the picture in the README.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::scripts::{self, Scripts};

/// The screenshot that the README shows, and where it is kept.
const PICTURE: (&str, &str) = ("request-1400.png", "docs/console.png");

pub fn test(root: &Path, screenshots: Option<&Path>) -> Result<()> {
    // This builds the binary with the features of `cargo test --workspace`, after which it has nothing to do.
    scripts::run(scripts::cargo(root).args(["test", "--workspace", "--test", "command_line", "--no-run"]))?;
    let binary = std::path::absolute(scripts::target_folder(root).join("debug/payerd"))?;
    screenshots.iter().try_for_each(fs::create_dir_all)?;
    let mut node = Scripts::install()?.node("browser.mjs");
    scripts::run(node.arg(binary).arg(root).args(screenshots.map(std::path::absolute).transpose()?))
}

pub fn picture(root: &Path) -> Result<()> {
    let folder = tempfile::tempdir()?;
    test(root, Some(folder.path()))?;
    Ok(fs::copy(folder.path().join(PICTURE.0), root.join(PICTURE.1)).map(drop)?)
}
