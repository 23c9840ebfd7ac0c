//! The scripts in `crates/xtask/scripts`. They run from a copy outside the repository, beside their packages.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

pub struct Scripts {
    folder: PathBuf,
}

impl Scripts {
    /// Copies the scripts, and installs the packages that `package.json` pins unless that has been done.
    pub fn install() -> Result<Self> {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts");
        let folder = cache_folder()?.join("scripts");
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        for name in file_names(&folder)?.iter().filter(|it| !source.join(it).exists()) {
            fs::remove_file(folder.join(name))?;
        }
        for name in file_names(&source)? {
            fs::copy(source.join(&name), folder.join(&name))?;
        }
        let scripts = Self { folder };
        let (wanted, stamp) = (scripts.text("package.json")?, scripts.folder.join("node_modules/.installed"));
        if fs::read_to_string(&stamp).ok().as_ref() != Some(&wanted) {
            eprintln!("Installing npm packages in {}", scripts.folder.display());
            let flags = ["--include=dev", "--ignore-scripts", "--no-package-lock", "--no-audit", "--no-fund"];
            run(scripts.command("npm").arg("install").args(flags))?;
            fs::write(stamp, wanted)?;
        }
        Ok(scripts)
    }

    /// A command that runs one script.
    pub fn node(&self, script: &str) -> Command {
        let mut command = self.command("node");
        command.arg(script);
        command
    }

    /// A command that runs a script, or `-mMODULE`, in a virtual environment with the packages of `<set>.txt`.
    pub fn python(&self, set: &str, script: &str) -> Result<Command> {
        let (environment, list) = (self.folder.with_file_name(format!("python-{set}")), format!("{set}.txt"));
        let (python, stamp) = (environment.join("bin/python"), environment.join(".installed"));
        if fs::read_to_string(&stamp).ok() != Some(self.text(&list)?) {
            eprintln!("Installing Python packages in {}", environment.display());
            run(self.command("python3").args(["-m", "venv"]).arg(&environment))?;
            run(self.command(&python).args(["-m", "pip", "install", "--quiet", "--requirement", &list]))?;
            fs::write(stamp, self.text(&list)?)?;
        }
        let mut command = self.command(python);
        command.arg(script);
        Ok(command)
    }

    pub fn text(&self, name: &str) -> Result<String> {
        fs::read_to_string(self.folder.join(name)).with_context(|| format!("cannot read the script {name}"))
    }

    /// With the console's own script.
    pub fn lint(&self) -> Result<()> {
        fs::copy(
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../console/assets/console.js"),
            self.folder.join("console.js"),
        )?;
        run(self.node("node_modules/eslint/bin/eslint.js").args(["--max-warnings", "0", "."]))?;
        run(self.node("node_modules/typescript/bin/tsc").args(["--project", "."]))?;
        let sources =
            Vec::from_iter(file_names(&self.folder)?.into_iter().filter(|it| it.to_string_lossy().ends_with(".py")));
        run(self.python("linters", "-mruff")?.args(["check", "--line-length", "120"]).args(&sources))?;
        run(self.python("linters", "-mmypy")?.args(["--strict", "--ignore-missing-imports"]).args(&sources))
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder);
        command
    }
}

/// Where chores keep what they install and what they can make again.
pub fn cache_folder() -> Result<PathBuf> {
    let stated = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    let base = stated.or_else(|| Some(env::home_dir()?.join(".cache")));
    Ok(base.context("there is no home folder: set XDG_CACHE_HOME")?.join("payerd-xtask"))
}

/// Cargo, in the repository.
pub fn cargo(root: &Path) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    // Cargo sets these for this program, and build scripts that watch them would run again.
    for (name, _) in env::vars().filter(|it| it.0.starts_with("CARGO_PKG_") || it.0.starts_with("CARGO_MANIFEST_")) {
        cargo.env_remove(name);
    }
    cargo.current_dir(root);
    cargo
}

pub fn target_folder(root: &Path) -> PathBuf {
    env::var_os("CARGO_TARGET_DIR").map_or_else(|| root.join("target"), PathBuf::from)
}

pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot run {command:?}: is it installed?"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

fn file_names(folder: &Path) -> Result<Vec<std::ffi::OsString>> {
    let entries = fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    Ok(entries.iter().filter(|it| it.path().is_file()).map(fs::DirEntry::file_name).collect())
}
