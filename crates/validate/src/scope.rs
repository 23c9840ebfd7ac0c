//! What surrounds a value: its resource, that resource's container and Bundle, and the definitions.

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{DateTime, Issue, Node, Reference, key, resource_type};
use payerd_fhirpath::{Error, Host, Typed, Value};

use crate::binding;
use crate::definitions::{Definition, Definitions};
use crate::findings::{Findings, Place};
use crate::profile;
use crate::targets::Targets;

/// How deep one trial of a profile may lie inside another.
const MAX_TRIALS: u8 = 12;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) definitions: &'a Definitions,
    pub(crate) targets: &'a Targets<'a>,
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

    /// What a Reference leads to, if that is contained or in the Bundle.
    pub(crate) fn target(&self, reference: Node<'_>) -> Option<Typed<'a>> {
        let text = reference.child(key!("reference"))?.as_str()?;
        text.strip_prefix('#')
            .map_or_else(|| self.resolve(text), |id| self.contained(id))
            .filter(|it| !it.of.is_abstract())
    }

    /// The type that a Reference leads to, by its URL, its target or its own word.
    pub(crate) fn target_type(&self, reference: Node<'_>) -> Option<Type> {
        match Reference::read(reference) {
            Some(Reference::Literal { resource_type, .. } | Reference::Conditional { resource_type, .. }) => {
                Some(resource_type.definition())
            }
            _ => self.target(reference).map(|it| it.of).or_else(|| Type::of(reference.child(key!("type"))?.text())),
        }
    }

    /// The entry of the Bundle that has this canonical URL.
    pub(crate) fn canonical(&self, link: &str) -> Option<Node<'a>> {
        self.targets.canonical(self.bundle?, link)
    }

    /// The first error that a check would find in a value. Nothing is reported.
    pub(crate) fn trial(
        self,
        value: Typed<'a>,
        check: impl FnOnce(Self, &mut Findings, &Place<'_>),
    ) -> Result<Option<Issue>, Error> {
        if self.trials >= MAX_TRIALS {
            return Err(Error::Unsupported(format!("trying profiles more than {MAX_TRIALS} deep")));
        }
        let mut scope = Self { trials: self.trials + 1, ..self };
        if let Some(node) = value.value.filter(|_| value.of.kind() == TypeKind::Resource) {
            let namesake = node.str("id").and_then(|id| self.contained(id)?.value);
            scope = scope.enter(value, namesake.is_some_and(|it| it.address() == node.address()));
        }
        let mut findings = Findings::default();
        check(scope, &mut findings, &Place::root(value.of.name()));
        Ok(findings.first_error())
    }

    pub(crate) fn meets(self, value: Typed<'a>, definition: Definition) -> Result<bool, Error> {
        self.objection(value, definition).map(|it| it.is_none())
    }

    /// Why a value does not meet a profile. A resource is tried once against each.
    pub(crate) fn objection(self, value: Typed<'a>, definition: Definition) -> Result<Option<String>, Error> {
        if let Definition::Profile(profile) = definition {
            self.definitions.compiled(profile).map_err(|cause| Error::Evaluation(cause.clone()))?;
        }
        let attempt = || {
            let found =
                self.trial(value, |scope, findings, place| profile::check(definition, value, scope, findings, place));
            found.map(|it| it.as_ref().map(Issue::to_string))
        };
        let Some(resource) = value.value.filter(|_| value.of.kind() == TypeKind::Resource && self.trials < MAX_TRIALS)
        else {
            return attempt();
        };
        let (key, trials) = ((resource.address(), definition), &self.targets.trials);
        if let Some(known) = trials.borrow().get(&key) {
            return Ok(known.clone());
        }
        trials.borrow_mut().insert(key, None);
        let objection = attempt()?;
        trials.borrow_mut().insert(key, objection.clone());
        Ok(objection)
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
        let codes = self.definitions.value_set(value_set, &[]).map_err(Error::Evaluation)?;
        Ok(match (value.as_str(), value) {
            (Some(code), _) => codes.contains_code(code),
            (_, Value::Element(Typed { of, value: Some(node), .. })) => {
                binding::is_member(&codes, *node, *of) == Some(true)
            }
            _ => false,
        })
    }

    fn now(&self) -> Result<DateTime, Error> {
        Ok(DateTime::now())
    }

    fn conforms_to(&self, value: Typed<'a>, profile: &str) -> Result<bool, Error> {
        let unknown = || Error::Evaluation(format!("the profile {profile} is not loaded"));
        self.meets(value, self.definitions.follow(profile, &[]).ok_or_else(unknown)?)
    }
}
