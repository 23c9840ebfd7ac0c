//! The ontology, from files or from the database.

use std::cell::RefCell;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use payerd_coverage::{Library, read_ontology};
use payerd_fhir::input::{self, Records};
use payerd_fhir::{Fault, Resource, ResourceKey, ResourceType};
use payerd_pricing::ontology::Ontology;
use payerd_store::{Criterion, Store, View};

/// What the files have hides the database's resources of the same URL.
struct Sources<'a, 'b> {
    files: Vec<Resource>,
    stored: Option<RefCell<&'a mut View<'b>>>,
}

pub fn read(paths: &[PathBuf], url: Option<&str>, store: Option<&Store>) -> Result<Ontology> {
    let mut files = Vec::new();
    for path in input::all_files(paths)? {
        add(&path, &mut files).with_context(|| format!("cannot read {}", path.display()))?;
    }
    let ontology = match store {
        Some(store) => {
            store.view(|view| Ok(read_ontology(&Sources { files, stored: Some(RefCell::new(view)) }, url)))?
        }
        None if paths.is_empty() => bail!("give the --ontology, or the --db that holds it"),
        None => read_ontology(&Sources { files, stored: None }, url),
    };
    ontology.map_err(|it| anyhow!("the ontology cannot be used: {it}"))
}

fn add(path: &std::path::Path, found: &mut Vec<Resource>) -> Result<()> {
    for record in Records::open(path)? {
        let resource = record?.parse()?;
        for inner in resource.root().list("entry").filter_map(|it| it.get("resource")) {
            found.push(Resource::from_node(inner)?);
        }
        found.push(resource);
    }
    Ok(())
}

impl Sources<'_, '_> {
    fn find(&self, of: ResourceType, url: Option<&str>) -> Result<Vec<Resource>, Fault> {
        let fits = |it: &&Resource| it.resource_type() == of && (url.is_none() || it.root().str("url") == url);
        let found = Vec::from_iter(self.files.iter().filter(fits).cloned());
        match self.stored.as_ref().filter(|_| found.is_empty()) {
            Some(view) => view.borrow_mut().find(of, url.map(|it| Criterion::url(of, it)).transpose()?.as_slice()),
            None => Ok(found),
        }
    }
}

impl Library for Sources<'_, '_> {
    fn all(&self, of: ResourceType) -> Result<Vec<Resource>, Fault> {
        self.find(of, None)
    }

    fn with_url(&self, of: ResourceType, url: &str) -> Result<Vec<Resource>, Fault> {
        self.find(of, Some(url))
    }

    fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        Ok(self.all(key.resource_type)?.into_iter().find(|it| it.id() == Some(&key.id)))
    }
}
