//! What a resource is held to before it is stored.

use std::collections::HashMap;

use payerd_davinci::deqm::remarks;
use payerd_davinci::{ra, subscriptions};
use payerd_fhir::{Canonical, Fault, Issue, IssueType, Node, ResourceType, resource_type};
use payerd_validate::{Depth, Options, Validator};

use crate::Settings;

/// The validator, with the operator's default profiles.
pub struct Checks {
    pub(crate) validator: Validator,
    default_profiles: HashMap<ResourceType, Vec<Canonical>>,
}

impl Checks {
    pub fn new(settings: &Settings) -> Result<Self, Fault> {
        let validator = Validator::new(&settings.packages)?;
        let mut default_profiles = HashMap::new();
        for (name, urls) in &settings.default_profiles {
            let refused = |cause: String| Fault::invalid(format!("default_profiles.{name}: {cause}"));
            let of = ResourceType::of(name).ok_or_else(|| refused("this is not a FHIR R4 resource type".to_owned()))?;
            let profiles: Vec<Canonical> = urls.iter().map(|it| Canonical::parse(it)).collect();
            if let Some(unknown) = profiles.iter().find(|it| !validator.knows_profile(it)) {
                return Err(refused(format!("the profile {unknown} is not known; add its package with --package")));
            }
            default_profiles.insert(of, profiles);
        }
        Ok(Self { validator, default_profiles })
    }

    /// At [`Depth::Structure`] only a fault that changes the meaning is an error. The same goes for measure content
    /// at any depth, because published measures have harmless faults.
    pub(crate) fn before_write(&self, of: ResourceType, resource: Node<'_>, depth: Depth) -> Vec<Issue> {
        if of == resource_type!(Subscription) && subscriptions::is_to_a_topic(resource) {
            let message = "stored in this way it would never be delivered; POST or PUT it by itself";
            return vec![Issue::error(IssueType::NotSupported, message).at("Subscription.criteria")];
        }
        let (profiles, tolerant) = match depth {
            Depth::Structure => (&[][..], true),
            Depth::Full | Depth::Strict => (self.default_profiles(of), is_measure_content(of)),
        };
        let mut issues = self.validator.validate(resource, &Options { depth, profiles, tolerant });
        if of == resource_type!(MeasureReport) {
            issues.extend(remarks::check(resource).into_iter().chain(ra::remarks::check(resource)));
        }
        issues
    }

    pub(crate) fn default_profiles(&self, of: ResourceType) -> &[Canonical] {
        self.default_profiles.get(&of).map_or(&[], Vec::as_slice)
    }
}

pub(crate) fn is_measure_content(of: ResourceType) -> bool {
    matches!(of.name(), "Measure" | "Library" | "ValueSet" | "CodeSystem")
}

/// Restates a resource's findings for its place in another: `Patient.name` becomes `Bundle.entry[0].resource.name`.
pub(crate) fn relocate(issues: &mut [Issue], place: &str) {
    for issue in issues {
        let inner = issue.location.as_deref().and_then(|it| it.find('.').map(|at| &it[at..]));
        issue.location = Some([place, inner.unwrap_or_default()].concat());
    }
}
