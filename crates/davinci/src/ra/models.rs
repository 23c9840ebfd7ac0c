//! Model Measures: the stored ones, and ours for the versions of CMS-HCC.

use payerd_fhir::{Canonical, Fault, Identifier, Json, Node, Resource, ResourceKey, build, object, resource_type};
use payerd_risk::Version;
use payerd_store::{Draft, Transaction, View};

use super::codes::{CMS_HCC, claims_profile, definition};

const NAME: &str = "CMS-HCC";

/// Those that are stored, and after them ours.
pub(super) struct Models(Vec<Resource>);

/// The model that a report is on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct ModelName {
    pub measure: Canonical,
    /// Of CMS-HCC. None for a model that payerd does not have.
    pub version: Option<Version>,
}

/// A model Measure is no quality measure.
pub(crate) fn is_model_measure(measure: Node<'_>) -> bool {
    claims_profile(measure, "ra-model-measure") || is_named_as_ours(measure)
}

impl Models {
    pub fn read(view: &mut View<'_>) -> Result<Self, Fault> {
        let mut all = view.find(resource_type!(Measure), &[])?;
        for version in Version::ALL {
            all.push(Resource::from_json(&built_in(version))?);
        }
        Ok(Self(all))
    }

    pub fn of_version(&self, version: Version) -> ModelName {
        let is_it = |it: Node<'_>| version_of(it) == Some(version) && it.str("status") != Some("retired");
        self.find(is_it)
            .next()
            .unwrap_or_else(|| ModelName { measure: Canonical::parse(&url(version)), version: Some(version) })
    }

    pub fn with_id(&self, id: &str) -> Option<ModelName> {
        self.find(|it| it.str("id") == Some(id.strip_prefix("Measure/").unwrap_or(id))).next()
    }

    pub fn with_url(&self, wanted: &Canonical) -> Option<ModelName> {
        let has_version = |it: Node<'_>| wanted.version.is_none() || it.str("version") == wanted.version.as_deref();
        self.find(|it| it.str("url") == Some(&wanted.url) && has_version(it)).next()
    }

    /// `value` or `system|value`, in any version or in one. Each model comes once.
    pub fn with_identifier(&self, text: &str, version: Option<&str>) -> Vec<ModelName> {
        let (system, value) = text.rsplit_once('|').map_or((None, text), |it| (Some(it.0), it.1));
        let is_wanted =
            |it: Identifier<'_>| it.value.eq_ignore_ascii_case(value) && (system.is_none() || it.system == system);
        let bare = |version: &str| version.trim_start_matches(['v', 'V']).to_owned();
        let has_version = |it: Node<'_>| version.is_none() || it.str("version").map(bare) == version.map(bare);
        distinct(self.find(|it| it.list("identifier").filter_map(Identifier::read).any(is_wanted) && has_version(it)))
    }

    pub fn has_logic(&self, model: &ModelName) -> bool {
        self.find(|it| is_model_measure(it) && it.get("library").is_some()).any(|it| it == *model)
    }

    /// By its Measure, or if that is not stored, by the version of its groups' codes.
    pub fn of_report(&self, report: Node<'_>) -> ModelName {
        let measure = Canonical::parse(report.str("measure").unwrap_or_default());
        self.with_url(&measure).unwrap_or_else(|| {
            let mut codings = report.list("group").filter_map(|it| it.get("code")).flat_map(|it| it.list("coding"));
            let coding = codings.find(|it| it.str("system") == Some(CMS_HCC));
            ModelName { version: coding.and_then(|it| it.str("version")?.parse().ok()), measure }
        })
    }

    /// With the Measure's version, where its URL has several.
    fn find(&self, fits: impl Fn(Node<'_>) -> bool) -> impl Iterator<Item = ModelName> {
        self.0.iter().map(Resource::root).filter(move |it| fits(*it)).filter_map(|root| {
            let url = root.str("url").map(str::to_owned).or_else(|| Some(format!("Measure/{}", root.str("id")?)))?;
            let has_sibling =
                |it: &Resource| it.root().str("url") == Some(&url) && it.root().str("version") != root.str("version");
            let version = root.str("version").filter(|_| self.0.iter().any(has_sibling)).map(str::to_owned);
            Some(ModelName { measure: Canonical { url, version }, version: version_of(root) })
        })
    }
}

impl ModelName {
    /// What tells one model from another. Several Measures may stand for one version of CMS-HCC.
    pub fn identity(&self) -> String {
        self.version.map_or_else(|| self.measure.to_string(), |it| it.to_string())
    }

    /// Stores our Measure when the first report refers to it.
    pub fn store(&self, transaction: &mut Transaction<'_>) -> Result<(), Fault> {
        let Some(version) = self.version.filter(|it| self.measure.url == url(*it)) else { return Ok(()) };
        if transaction.read(&ResourceKey::new(resource_type!(Measure), id(version)))?.is_none() {
            transaction.update(&Draft::of(&Resource::from_json(&built_in(version))?)?)?;
        }
        Ok(())
    }
}

pub(super) fn distinct(models: impl IntoIterator<Item = ModelName>) -> Vec<ModelName> {
    let mut seen = std::collections::BTreeSet::new();
    models.into_iter().filter(|it| seen.insert(it.identity())).collect()
}

/// A Measure with logic of its own is not the model that payerd has.
fn version_of(measure: Node<'_>) -> Option<Version> {
    measure.str("version").filter(|_| is_named_as_ours(measure) && measure.get("library").is_none())?.parse().ok()
}

fn is_named_as_ours(measure: Node<'_>) -> bool {
    measure.list("identifier").filter_map(|it| it.str("value")).any(|it| it.eq_ignore_ascii_case(NAME))
}

fn id(version: Version) -> String {
    format!("cms-hcc-v{}", version.number())
}

fn url(version: Version) -> String {
    format!("urn:payerd:measure:{}", id(version))
}

fn built_in(version: Version) -> Json {
    object! {
        "resourceType": "Measure",
        "id": id(version),
        "meta": object! { "profile": [definition("ra-model-measure")] },
        "url": url(version),
        "identifier": [build::identifier("urn:payerd:risk:model", NAME)],
        "version": version.number().to_string(),
        "name": format!("CmsHcc{version}"),
        "title": format!("{NAME} {version}"),
        "status": "active",
        "scoring": build::concept("http://terminology.hl7.org/CodeSystem/measure-scoring", "proportion"),
    }
}
