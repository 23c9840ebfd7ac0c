//! What surrounds a value: its resource, that resource's container and Bundle, and the definitions.

use payerd_fhir::r4::TypeKind;
use payerd_fhir::{Node, resource_type};
use payerd_fhirpath::{Error, Host, Typed, Value};

use crate::binding;
use crate::definitions::{Definition, Definitions};
use crate::findings::{Findings, Place};
use crate::profile;
use crate::targets::Targets;

/// How deep one trial of a profile may lie inside another. References can form a ring.
const MAX_TRIALS: u8 = 6;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) definitions: &'a Definitions,
    targets: &'a Targets<'a>,
    resource: Typed<'a>,
    root: Typed<'a>,
    bundle: Option<Node<'a>>,
    trials: u8,
}

impl<'a> Scope<'a> {
    pub(crate) fn new(definitions: &'a Definitions, targets: &'a Targets<'a>, resource: Typed<'a>) -> Self {
        Self { definitions, targets, resource, root: resource, bundle: None, trials: 0 }.enter(resource, false)
    }

    /// The scope of a resource that lies inside this one.
    pub(crate) fn enter(self, resource: Typed<'a>, is_contained: bool) -> Self {
        let bundle = resource.value.filter(|_| resource.of == resource_type!(Bundle).definition()).or(self.bundle);
        Self { resource, root: if is_contained { self.root } else { resource }, bundle, ..self }
    }

    /// Whether a value would pass a check, which reports nothing.
    pub(crate) fn passes(
        self,
        value: Typed<'a>,
        check: impl FnOnce(Self, &mut Findings, &Place<'_>),
    ) -> Result<bool, Error> {
        if self.trials >= MAX_TRIALS {
            return Err(Error::Unsupported(format!("trying profiles more than {MAX_TRIALS} deep")));
        }
        let mut scope = Self { trials: self.trials + 1, ..self };
        if let Some(node) = value.value.filter(|_| value.of.kind() == TypeKind::Resource) {
            let namesake = node.str("id").and_then(|id| self.contained(id)?.value);
            scope = scope.enter(value, namesake.is_some_and(|it| it.address() == node.address()));
        }
        let mut findings = Findings::new(false);
        check(scope, &mut findings, &Place::root(""));
        Ok(!findings.has_errors())
    }

    pub(crate) fn meets(self, value: Typed<'a>, definition: Definition) -> Result<bool, Error> {
        if let Definition::Profile(profile) = definition {
            self.definitions.compiled(profile).map_err(|cause| Error::Evaluation(cause.clone()))?;
        }
        self.passes(value, |scope, findings, place| profile::check(definition, value, scope, findings, place))
    }
}

impl<'a> Host<'a> for Scope<'a> {
    fn resource(&self) -> Typed<'a> {
        self.resource
    }

    fn root_resource(&self) -> Typed<'a> {
        self.root
    }

    fn contained(&self, id: &str) -> Option<Typed<'a>> {
        if id.is_empty() { Some(self.root) } else { self.targets.contained(self.root.value?, id) }
    }

    fn resolve(&self, reference: &str) -> Option<Typed<'a>> {
        self.targets.entry(self.bundle?, reference)
    }

    fn member_of(&self, value: &Value<'a>, value_set: &str) -> Result<bool, Error> {
        let codes = self.definitions.value_set(value_set, None).map_err(Error::Evaluation)?;
        Ok(match (value.as_str(), value) {
            (Some(code), _) => codes.contains_code(code),
            (_, Value::Element(Typed { of, value: Some(node), .. })) => {
                binding::is_member(&codes, *node, *of) == Some(true)
            }
            _ => false,
        })
    }

    fn conforms_to(&self, value: Typed<'a>, profile: &str) -> Result<bool, Error> {
        let unknown = || Error::Evaluation(format!("the profile {profile} is not loaded"));
        self.meets(value, self.definitions.follow(profile, None).ok_or_else(unknown)?)
    }
}
