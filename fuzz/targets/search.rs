//! `Type?query` is read as criteria, which then run on the demo's resources. The index must find just those resources
//! that meet the criteria in memory.

#![no_main]

use std::path::Path;
use std::sync::{Arc, LazyLock};

use payerd_fhir::input::{self, Records};
use payerd_fhir::{Canonical, Fault, FaultKind, Resource, ResourceType};
use payerd_store::search_syntax::{Host, Reader};
use payerd_store::{Criterion, Cursor, Draft, Location, Store, Write};
use payerd_terminology::{CodeSet, Terminology};

struct Demo {
    store: Store,
    resources: Vec<Resource>,
    terminology: Arc<Terminology>,
}

static DEMO: LazyLock<Demo> = LazyLock::new(|| Demo::load().expect("the demo loads"));

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (name, query) = text.split_once('?').unwrap_or(("Observation", text));
    let _ = query.parse::<Cursor>();
    let Some(of) = ResourceType::of(name) else { return };
    let pairs = Vec::from_iter(url::form_urlencoded::parse(query.as_bytes()));
    let Ok(mut reader) = Reader::new(&*DEMO, pairs.len()) else { return };
    let criteria = Vec::from_iter(pairs.iter().filter_map(|(name, value)| reader.criterion(of, name, value).ok()));
    if criteria.is_empty() {
        return;
    }
    match DEMO.store.view(|view| Ok((view.find_ids(of, &criteria)?, view.matcher(of, &criteria)?))) {
        Ok((found, matcher)) => {
            let expected = DEMO.resources.iter().filter(|it| it.resource_type() == of && matcher.accepts(it));
            assert_eq!(found, Vec::from_iter(expected.filter_map(Resource::id)));
        }
        Err(fault) => assert_eq!(fault.kind, FaultKind::TooLarge, "{fault}"),
    }
});

impl Demo {
    fn load() -> Result<Self, Box<dyn std::error::Error>> {
        let (fuzz, mut drafts) = (Path::new(env!("CARGO_MANIFEST_DIR")), Vec::new());
        for file in input::files(&fuzz.join("../examples/demo"))? {
            for record in Records::open(&file)? {
                let whole = record?.parse()?;
                let entries = whole.root().list("entry").filter_map(|it| it.get("resource"));
                for node in entries.chain(Some(whole.root()).filter(|it| it.get("entry").is_none())) {
                    drafts.extend(Draft::of(&Resource::from_node(node)?));
                }
            }
        }
        let folder = fuzz.join("target/search");
        let _ = std::fs::remove_dir_all(&folder);
        std::fs::create_dir_all(&folder)?;
        let store = Store::open(&Location::Sqlite(folder.join("demo.db")))?;
        store.write(|it| it.load(&Vec::from_iter(drafts.iter().map(Write::Put))))?;
        let (mut resources, mut terminology) = (Vec::new(), Terminology::default());
        for of in ResourceType::all() {
            resources.extend(store.view(|view| view.find(of, &[]))?);
        }
        for resource in resources.iter().filter(|it| matches!(it.resource_type().name(), "ValueSet" | "CodeSystem")) {
            terminology.add(resource.clone());
        }
        Ok(Self { store, resources, terminology: Arc::new(terminology) })
    }
}

impl Host for Demo {
    fn base(&self) -> &str {
        "https://demo-payer.example/fhir"
    }

    fn permit(&self, _name: &str) -> Result<(), Fault> {
        Ok(())
    }

    fn confinement(&self, _of: ResourceType) -> Result<Vec<Criterion>, Fault> {
        Ok(Vec::new())
    }

    fn value_set(&self, name: &str) -> Result<Arc<CodeSet>, Fault> {
        Ok(self.terminology.value_set(&Canonical::parse(name))?)
    }

    fn terminology(&self) -> Result<Arc<Terminology>, Fault> {
        Ok(self.terminology.clone())
    }
}
