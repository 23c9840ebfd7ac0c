//! The stored measures, kept compiled and in step with the store.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

use payerd_fhir::{Canonical, DateTime, Fault, Period, Reference, Resource, ResourceType, resource_type};
use payerd_measure::{Calculator, Content, Notation, Options};
use payerd_store::Store;
use serde::Deserialize;

/// How many compiled combinations of measures, period and parameters are kept.
const MAX_CALCULATORS: usize = 32;

/// The `[measures]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// `Organization/id`: who reports, unless a request says.
    pub reporter: Option<String>,
    /// `increase` or `decrease`, by a measure's `url` or by `url#group-id`.
    pub improvement_notation: BTreeMap<String, String>,
}

pub struct Measures {
    pub(super) reporter: Option<String>,
    pub(super) notations: BTreeMap<String, Notation>,
    /// With the change counter that it was read at.
    loaded: Mutex<Option<(i64, Arc<Loaded>)>>,
}

/// The content as it stood at one time.
pub(super) struct Loaded {
    pub content: Content,
    /// The oldest first.
    compiled: Mutex<VecDeque<Compiled>>,
}

/// With the addresses of its measures in the content.
type Compiled = (Vec<usize>, Options, Arc<Calculator>);

impl Measures {
    pub fn new(settings: &Settings) -> Result<Self, Fault> {
        if let Some(reporter) = settings.reporter.as_deref().filter(|it| !is_organization(it)) {
            return Err(Fault::invalid(format!("measures.reporter must be Organization/id, not \"{reporter}\"")));
        }
        let notation = |(url, code): (&String, &String)| {
            let wrong = || Fault::invalid(format!("measures.improvement_notation: {url} must be increase or decrease"));
            Ok((url.clone(), Notation::of(code).ok_or_else(wrong)?))
        };
        let notations = settings.improvement_notation.iter().map(notation).collect::<Result<_, Fault>>()?;
        Ok(Self { reporter: settings.reporter.clone(), notations, loaded: Mutex::default() })
    }

    /// The types of resource that a stored measure reads.
    pub fn resource_types(&self, store: &Store, measure: &Canonical) -> Result<BTreeSet<ResourceType>, Fault> {
        let loaded = self.loaded(store)?;
        // The types are the same for every period, and the measure need not state one.
        let any_year = DateTime::read("2000");
        let options = Options { period: Period { start: any_year, end: any_year }, ..Options::default() };
        Ok(loaded.calculator(&[loaded.content.measure(measure)?], &options)?.resource_types())
    }

    pub(super) fn loaded(&self, store: &Store) -> Result<Arc<Loaded>, Fault> {
        let mut cached = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        store.view(|view| {
            let counter = view.change_counter(&Content::resource_types())?;
            if let Some((_, loaded)) = cached.as_ref().filter(|it| it.0 == counter) {
                return Ok(Arc::clone(loaded));
            }
            let mut content = Content::default();
            for of in Content::resource_types() {
                view.find(of, &[])?.into_iter().for_each(|it| content.add(it));
            }
            Ok(Arc::clone(&cached.insert((counter, Arc::new(Loaded { content, compiled: Mutex::default() }))).1))
        })
    }
}

impl Loaded {
    /// The measures must be this content's own.
    pub fn calculator(&self, measures: &[&Resource], options: &Options) -> Result<Arc<Calculator>, Fault> {
        let compiled = || self.compiled.lock().unwrap_or_else(PoisonError::into_inner);
        let addresses: Vec<usize> = measures.iter().map(|it| it.root().address()).collect();
        let is_wanted = |it: &&Compiled| it.0 == addresses && it.1 == *options;
        if let Some((_, _, calculator)) = compiled().iter().find(is_wanted) {
            return Ok(Arc::clone(calculator));
        }
        let calculator = Arc::new(Calculator::new(&self.content, measures, options)?);
        let mut compiled = compiled();
        if compiled.len() >= MAX_CALCULATORS {
            compiled.pop_front();
        }
        compiled.push_back((addresses, options.clone(), Arc::clone(&calculator)));
        Ok(calculator)
    }
}

pub(super) fn is_organization(reference: &str) -> bool {
    Reference::parse(reference).key().is_some_and(|it| it.resource_type == resource_type!(Organization))
}
