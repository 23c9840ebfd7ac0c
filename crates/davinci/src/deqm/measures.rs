//! The stored measures, kept compiled and in step with the store.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use payerd_fhir::{Canonical, Fault, Node, Period, Reference, Resource, ResourceType, resource_type};
use payerd_measure::{Bindings, Calculator, Content, Needs, Notation, Options, Profiles, Realm};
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
    /// `us` or `universal`: the guide whose canonical URLs the output has.
    pub guide: Option<String>,
    /// `judged`, `claimed` or `ignored`: how a retrieve tells the resources of a profile.
    pub profiles: Option<String>,
    /// The measures whose gaps `encounter-start` shows as cards, each by URL, id or name.
    pub cards: Vec<String>,
}

pub struct Measures {
    pub(super) reporter: Option<String>,
    pub(super) cards: Vec<String>,
    pub realm: Realm,
    /// Those that hold for every request.
    pub(super) options: Options,
    pub(super) time_limit: Option<Duration>,
    /// With the change counter that it was read at.
    loaded: Mutex<Option<(i64, Arc<Loaded>)>>,
}

/// The content as it stood at one time.
pub(super) struct Loaded {
    pub content: Content,
    /// The oldest first.
    compiled: Mutex<VecDeque<Compiled>>,
    pub resources: Vec<Resource>,
    /// The same content under the manifest that was used last, with that manifest's address.
    pinned: Mutex<Option<(usize, Arc<Self>)>>,
    /// The values that its manifest gives to parameters.
    pub defaults: Bindings,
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
        let realm = settings.guide.as_deref().map_or(Some(Realm::Us), Realm::of);
        let realm = realm.ok_or_else(|| Fault::invalid("measures.guide must be us or universal"))?;
        let profiles = match settings.profiles.as_deref() {
            None | Some("judged") => Profiles::Judged,
            Some("claimed") => Profiles::Claimed,
            Some("ignored") => Profiles::Ignored,
            Some(_) => return Err(Fault::invalid("measures.profiles must be judged, claimed or ignored")),
        };
        let (reporter, cards) = (settings.reporter.clone(), settings.cards.clone());
        let options = Options { notations, profiles, ..Options::default() };
        Ok(Self { reporter, cards, realm, options, time_limit: None, loaded: Mutex::default() })
    }

    /// Limits the time of an evaluation that a caller waits for.
    #[must_use]
    pub fn within(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// By type, the queries that between them find all that a stored measure reads in a period, or else in its own.
    /// An empty query finds everything.
    pub fn searches(
        &self,
        store: &Store,
        measure: &Canonical,
        period: Period,
    ) -> Result<BTreeSet<(ResourceType, String)>, Fault> {
        let loaded = self.loaded(store)?;
        let options = Options { period, ..self.options.clone() };
        Ok(Needs::new(&loaded.content, loaded.content.measure(measure)?, &options)?.searches())
    }

    pub(super) fn loaded(&self, store: &Store) -> Result<Arc<Loaded>, Fault> {
        let mut cached = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        store.view(|view| {
            let counter = view.change_counter(&Content::resource_types())?;
            if let Some((_, loaded)) = cached.as_ref().filter(|it| it.0 == counter) {
                return Ok(Arc::clone(loaded));
            }
            let mut resources = Vec::new();
            for of in Content::resource_types() {
                resources.extend(view.find(of, &[])?);
            }
            Ok(Arc::clone(&cached.insert((counter, Arc::new(Loaded::new(Content::default(), resources)))).1))
        })
    }
}

impl Loaded {
    fn new(mut content: Content, resources: Vec<Resource>) -> Self {
        resources.iter().for_each(|it| content.add(it.clone()));
        Self { content, resources, compiled: Mutex::default(), pinned: Mutex::default(), defaults: Bindings::default() }
    }

    /// The same content as a manifest wants it: <https://hl7.org/fhir/uv/crmi/version-manifest.html>.
    pub fn under(&self, manifest: &Canonical) -> Result<Arc<Self>, Fault> {
        let manifest = self.content.library(manifest)?.root();
        let mut cached = self.pinned.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, loaded)) = cached.as_ref().filter(|it| it.0 == manifest.address()) {
            return Ok(Arc::clone(loaded));
        }
        let is_pin = |it: &Node<'_>| it.str("name").is_some_and(|it| it.to_ascii_lowercase().ends_with("version"));
        let expansion = contained(manifest, "expansionParameters").into_iter().flat_map(|it| it.list("parameter"));
        let stated = expansion.filter(is_pin).filter_map(|it| it.choice("value")?.1.as_str());
        let mut pins: Vec<_> = stated
            .chain(manifest.list("relatedArtifact").filter_map(|it| it.str("resource")))
            .map(Canonical::parse)
            .collect();
        // The expansion parameters come first, and win.
        let mut urls = BTreeSet::new();
        pins.retain(|it| it.version.is_some() && urls.insert(it.url.clone()));
        let stored: BTreeSet<_> = self.resources.iter().filter_map(|it| Canonical::of(it.root())).collect();
        if let Some(pin) = pins.iter().find(|pin| !stored.contains(pin) && stored.iter().any(|it| it.url == pin.url)) {
            return Err(Fault::unprocessable(format!(
                "the manifest asks for {pin}, and only other versions are loaded"
            )));
        }
        let defaults = contained(manifest, "inputParameters").map(Bindings::read).transpose()?.unwrap_or_default();
        let loaded =
            Self { defaults, ..Self::new(Content::pinning(pins.into_iter().collect()), self.resources.clone()) };
        Ok(Arc::clone(&cached.insert((manifest.address(), Arc::new(loaded))).1))
    }

    /// What is compiled from this content's own measures is kept.
    pub fn calculator(&self, measures: &[&Resource], options: &Options) -> Result<Arc<Calculator>, Fault> {
        if !measures.iter().all(|it| self.content.holds(it)) {
            return Calculator::new(&self.content, measures, options).map(Arc::new);
        }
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

/// The contained resource that an extension, of a name that ends so, refers to.
fn contained<'a>(library: Node<'a>, name: &str) -> Option<Node<'a>> {
    let extension = library.list("extension").find(|it| it.str("url").is_some_and(|it| it.ends_with(name)))?;
    let id = extension.at("valueReference.reference")?.as_str()?.strip_prefix('#')?;
    library.list("contained").find(|it| it.str("id") == Some(id))
}

fn is_organization(reference: &str) -> bool {
    Reference::parse(reference).key().is_some_and(|it| it.resource_type == resource_type!(Organization))
}
