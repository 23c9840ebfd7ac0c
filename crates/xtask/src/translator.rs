//! CQL to ELM, by the reference translator. Translations are cached by a digest of all that they depend on.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use base64::Engine;
use ring::digest;
use serde_json::{Value, json};

use crate::archive;
use crate::scripts::{self, Scripts};

const SCRIPT: &str = "translate.mjs";

pub struct Translator {
    scripts: Scripts,
    model_archive: PathBuf,
}

/// One library's ELM, as the translator wrote it.
pub struct Elm {
    pub text: String,
    pub json: Value,
}

impl Translator {
    pub fn new(shared: &Path) -> Result<Self> {
        Ok(Self { scripts: Scripts::install()?, model_archive: shared.join("cql-modelinfo/modelinfo.tar.xz") })
    }

    /// Translates each source, which is a whole library. `includes` holds what they may include, by library name.
    pub fn translate(&self, sources: &[String], includes: &BTreeMap<String, String>) -> Result<Vec<Elm>> {
        let folder = scripts::cache_folder()?.join("elm");
        fs::create_dir_all(&folder)?;
        let mut setting = digest::Context::new(&digest::SHA256);
        let models = fs::read(&self.model_archive);
        setting.update(&models.with_context(|| format!("cannot open {}", self.model_archive.display()))?);
        let tools = [self.scripts.text(SCRIPT)?, self.scripts.text("package.json")?];
        setting.update(json!([tools, includes]).to_string().as_bytes());
        let path_of = |source: &String| {
            let mut key = setting.clone();
            key.update(source.as_bytes());
            folder.join(key.finish().as_ref().iter().map(|it| format!("{it:02x}")).collect::<String>() + ".json")
        };
        let paths: Vec<_> = sources.iter().map(path_of).collect();

        let missing = sources.iter().zip(&paths).filter(|it| !it.1.exists());
        let missing: Vec<_> = missing.map(|(cql, output)| json!({"cql": cql, "output": output})).collect();
        if !missing.is_empty() {
            eprintln!("Translating {} CQL libraries", missing.len());
            let request = tempfile::NamedTempFile::new()?;
            fs::write(
                &request,
                json!({"models": self.models()?, "includes": includes, "sources": missing}).to_string(),
            )?;
            scripts::run(self.scripts.node(SCRIPT).arg(request.path()))?;
        }
        let read = |path| {
            let text = fs::read_to_string(path)?;
            Ok(Elm { json: serde_json::from_str(&text)?, text })
        };
        paths.iter().map(read).collect()
    }

    /// The files are named like `fhir-modelinfo-4.0.1.xml`.
    fn models(&self) -> Result<BTreeMap<String, String>> {
        let files = archive::read(&self.model_archive, |it| it.ends_with(".xml"))?;
        let model = |path: &str| Some(path.rsplit('/').next()?.split_once('-')?.0.to_owned());
        Ok(files.into_iter().filter_map(|(path, xml)| Some((model(&path)?, xml))).collect())
    }
}

impl Elm {
    /// What the translator found wrong with the CQL.
    pub fn errors(&self) -> Vec<&str> {
        let notes = self.json["library"]["annotation"].as_array().into_iter().flatten();
        notes.filter(|it| it["errorSeverity"] == "error").filter_map(|it| it["message"].as_str()).collect()
    }

    /// The ELM as an item of `Library.content`.
    pub fn attachment(&self) -> Value {
        let data = base64::engine::general_purpose::STANDARD.encode(&self.text);
        json!({"contentType": "application/elm+json", "data": data})
    }
}
