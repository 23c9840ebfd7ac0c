//! Importing a plan's sheet of policies: all of it, or nothing.

mod replay;

use std::collections::{BTreeSet, HashMap, HashSet};

use payerd_coverage::{Catalog, Library, PolicySheet};
use payerd_fhir::{Canonical, Fault, Node, Resource, ResourceKey, ResourceType, resource_type};
use payerd_sheet::SheetError;
use payerd_store::{Draft, Store, View};

use crate::payer::Snapshot;
pub use replay::{Difference, Replay, replay};

/// What a sheet does to the stored policies. Those that it does not name stay as they are.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Import {
    pub changes: Vec<Change>,
    pub unchanged: usize,
    /// What was restored on the way.
    pub remarks: Vec<SheetError>,
    writes: Vec<Resource>,
    /// Earlier copies of a version that have another id.
    superseded: Vec<ResourceKey>,
}

/// To one version of one policy.
#[derive(Debug)]
#[non_exhaustive]
pub struct Change {
    pub title: String,
    pub version: String,
    pub is_new: bool,
    pub removed: Vec<String>,
    pub added: Vec<String>,
}

/// The outer error is the database's. The inner ones are the sheet's, and nothing has been stored.
pub fn import(
    store: &Store,
    name: &str,
    bytes: &[u8],
    is_trial: bool,
) -> Result<Result<Import, Vec<SheetError>>, Fault> {
    if is_trial {
        return store.view(|view| prepare(view, name, bytes));
    }
    store.write(|transaction| {
        let prepared = prepare(transaction, name, bytes)?;
        if let Ok(import) = &prepared {
            import.superseded.iter().try_for_each(|it| transaction.delete(it).map(drop))?;
            import.writes.iter().try_for_each(|it| transaction.update(&Draft::of(it)?).map(drop))?;
        }
        Ok(prepared)
    })
}

fn prepare(view: &mut View<'_>, name: &str, bytes: &[u8]) -> Result<Result<Import, Vec<SheetError>>, Fault> {
    let stored = Snapshot::new(view);
    let mut sheet = match PolicySheet::read(name, bytes, &Catalog::load(&stored)?) {
        Ok(sheet) => sheet,
        Err(errors) => return Ok(Err(errors)),
    };
    let after = Catalog::load(&Overlay { stored: &stored, policies: &sheet.policies })?;
    let errors = Vec::from_iter(after.faults().iter().filter_map(|it| sheet.place(it)));
    if !errors.is_empty() {
        return Ok(Err(errors));
    }
    let mut earlier: HashMap<_, Vec<Resource>> = HashMap::new();
    for policy in stored.all(resource_type!(PlanDefinition))? {
        earlier.entry(Canonical::of(policy.root())).or_default().push(policy);
    }
    let mut import = Import { remarks: std::mem::take(&mut sheet.remarks), ..Import::default() };
    for policy in sheet.policies {
        let copies = earlier.remove(&Canonical::of(policy.root())).unwrap_or_default();
        let (old, new) =
            (copies.first().map(|it| statements(it.root())).unwrap_or_default(), statements(policy.root()));
        if old == new {
            import.unchanged += 1;
            continue;
        }
        let without = |these: &[String], those: &[String]| {
            let those = BTreeSet::from_iter(those);
            Vec::from_iter(these.iter().filter(|it| !those.contains(it)).cloned())
        };
        let text = |name: &str| policy.root().str(name).unwrap_or_default().to_owned();
        import.changes.push(Change {
            title: text("title"),
            version: text("version"),
            is_new: copies.is_empty(),
            removed: without(&old, &new),
            added: without(&new, &old),
        });
        import.superseded.extend(copies.iter().filter(|it| it.id() != policy.id()).filter_map(Resource::key));
        import.writes.push(policy);
    }
    Ok(Ok(import))
}

/// All that a policy says, a line for each thing.
fn statements(policy: Node<'_>) -> Vec<String> {
    let part = |part: Node<'_>| {
        let value = part.choice("value").map(|(_, it)| match (it.str("system"), it.str("code"), it.str("display")) {
            (Some(system), Some(code), display) => {
                let system = system.rsplit('/').next().unwrap_or_default();
                format!("{code} ({})", Vec::from_iter(display.into_iter().chain([system])).join(", "))
            }
            _ => it.text().to_owned(),
        });
        format!("{}: {}", part.str("url").unwrap_or_default(), value.unwrap_or_default())
    };
    let fields =
        [("title", "title"), ("status", "status"), ("from", "effectivePeriod.start"), ("to", "effectivePeriod.end")];
    let mut lines =
        Vec::from_iter(fields.iter().filter_map(|(name, path)| Some(format!("{name}: {}", policy.at(path)?.text()))));
    for extension in policy.list("extension") {
        let parts = extension.list("extension").map(part);
        if extension.str("url").is_some_and(|it| it.ends_with("criterion")) {
            lines.push(format!("criterion {}", Vec::from_iter(parts).join("; ")));
        } else {
            lines.extend(parts);
        }
    }
    lines
}

/// The store as it would be after the import.
struct Overlay<'a> {
    stored: &'a dyn Library,
    policies: &'a [Resource],
}

impl Library for Overlay<'_> {
    fn all(&self, resource_type: ResourceType) -> Result<Vec<Resource>, Fault> {
        let mut all = self.stored.all(resource_type)?;
        if resource_type == resource_type!(PlanDefinition) {
            let replaced: HashSet<_> = self.policies.iter().map(|it| Canonical::of(it.root())).collect();
            all.retain(|it| !replaced.contains(&Canonical::of(it.root())));
            all.extend_from_slice(self.policies);
        }
        Ok(all)
    }

    fn with_url(&self, resource_type: ResourceType, url: &str) -> Result<Vec<Resource>, Fault> {
        self.stored.with_url(resource_type, url)
    }

    fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        self.stored.read(key)
    }
}
