//! `_include` and `_revinclude`. They add only what the caller could have searched for.

use std::collections::{BTreeMap, HashSet};

use payerd_davinci::pdex::Reach;
use payerd_fhir::{Canonical, Fault, FaultKind, Resource, ResourceKey, ResourceType};
use payerd_store::search_syntax::{Refusal, named, targets_of, type_named};
use payerd_store::{Criterion, Parameter, SearchType, Test, Version, View};

use crate::access::{Access, Permission};

pub(super) struct Include {
    /// The type that holds the references. None for any.
    source: Option<ResourceType>,
    /// None for all.
    parameter: Option<&'static Parameter>,
    target: Option<ResourceType>,
    is_reverse: bool,
    is_iterating: bool,
}

/// What has been added to one page.
pub struct Included<'a> {
    access: &'a Access,
    reach: Option<Reach>,
    seen: HashSet<ResourceKey>,
    bytes: usize,
    pub versions: Vec<Version>,
}

const MAX_INCLUDED: usize = 20_000;
const MAX_BYTES: usize = 64 << 20;

impl Include {
    pub fn read(searched: ResourceType, name: &str, value: &str, access: &Access) -> Result<Self, Refusal> {
        let (kind, modifier) = name.split_once(':').unwrap_or((name, ""));
        let (is_reverse, is_iterating) = (kind == "_revinclude", matches!(modifier, "iterate" | "recurse"));
        if !is_iterating && name != kind {
            return Err(Refusal::Unknown(format!("the modifier in \"{name:.64}\" is not supported")));
        }
        let (source, code, target) = match value.split(':').collect::<Vec<_>>()[..] {
            ["*"] => (None, "*", None),
            [source, code] => (Some(type_named(source)?), code, None),
            [source, code, target] => (Some(type_named(source)?), code, Some(type_named(target)?)),
            _ => return Err(Refusal::Unknown(format!("{kind} needs Type:parameter, not \"{value:.80}\""))),
        };
        let parameter = source.filter(|_| code != "*").map(|it| named(it, code)).transpose()?;
        let targets = parameter.map(|it| targets_of(it, target.map_or("", ResourceType::name))).transpose()?;
        let (near, far) = if is_reverse { (targets, source) } else { (source.map(|it| vec![it]), target) };
        if !is_iterating && near.is_some_and(|it| !it.contains(&searched)) {
            return Err(Refusal::Unknown(format!("{kind}={value} does not start from {searched}; it needs :iterate")));
        }
        far.map(|it| access.confinement(it, Permission::Search)).transpose()?;
        Ok(Self { source, parameter, target, is_reverse, is_iterating })
    }

    /// Whether it is `_revinclude=Provenance:target`.
    pub fn is_of_provenance(&self) -> bool {
        let is_target = self.parameter.is_some_and(|it| it.definition.code == "target");
        self.is_reverse && is_target && self.source.is_some_and(|it| it.name() == "Provenance")
    }

    fn parameters(&self, of: ResourceType) -> impl Iterator<Item = &'static Parameter> {
        let all = if self.source.is_none_or(|it| it == of) { Parameter::all(of) } else { &[] };
        all.iter()
            .filter(|it| it.kind == SearchType::Reference && self.parameter.is_none_or(|only| std::ptr::eq(only, *it)))
    }

    fn forward(&self, view: &mut View<'_>, from: &[Resource], found: &mut Included<'_>) -> Result<(), Fault> {
        let mut keys = Vec::new();
        for resource in from {
            for parameter in self.parameters(resource.resource_type()) {
                let (direct, urls) = parameter.references(resource.root());
                keys.extend(direct);
                for (url, of) in urls.iter().flat_map(|url| parameter.targets().into_iter().map(move |it| (url, it))) {
                    keys.extend(view.with_canonical(of, url)?.iter().filter_map(Resource::key));
                }
            }
        }
        found.add_keys(view, keys.into_iter().filter(|key| self.target.is_none_or(|it| it == key.resource_type)))
    }

    fn reverse(&self, view: &mut View<'_>, to: &[Resource], found: &mut Included<'_>) -> Result<(), Fault> {
        let to: Vec<_> =
            to.iter().filter(|resource| self.target.is_none_or(|it| it == resource.resource_type())).collect();
        for of in ResourceType::all().filter(|of| self.source.is_none_or(|it| it == *of)) {
            for parameter in self.parameters(of) {
                let (targets, mut tests) = (parameter.targets(), Vec::new());
                for resource in to.iter().filter(|it| targets.contains(&it.resource_type())) {
                    let id = resource.id().unwrap_or_default().to_owned();
                    tests.push(Test::Reference { id, of: Some(resource.resource_type()), base: None });
                    let canonical = Canonical::of(resource.root()).filter(|_| parameter.takes_canonicals());
                    tests.extend(canonical.map(|it| Test::Url(Canonical { version: None, ..it })));
                }
                found.add(view, of, Criterion::Value(parameter, tests))?;
            }
        }
        Ok(())
    }
}

/// What a page of matches brings with it.
pub(super) fn follow(
    view: &mut View<'_>,
    includes: &[Include],
    matches: &[Version],
    access: &Access,
) -> Result<Vec<Version>, Fault> {
    let mut includes = Vec::from_iter(includes);
    if includes.is_empty() {
        return Ok(Vec::new());
    }
    let mut found = Included::new(matches, access);
    let mut newest = resources(matches)?;
    while !newest.is_empty() {
        let before = found.versions.len();
        for include in &includes {
            let step = if include.is_reverse { Include::reverse } else { Include::forward };
            step(include, view, &newest, &mut found)?;
        }
        includes.retain(|it| it.is_iterating);
        newest = if includes.is_empty() { Vec::new() } else { resources(&found.versions[before..])? };
    }
    Ok(found.versions)
}

/// Leaves out what a party may not see, before anything is included on its account.
pub fn keep_in_reach(view: &mut View<'_>, reach: Option<&mut Reach>, versions: &mut Vec<Version>) -> Result<(), Fault> {
    let Some(reach) = reach else { return Ok(()) };
    for version in std::mem::take(versions) {
        let resource = Resource::parse(version.content.clone().unwrap_or_default())?;
        versions.extend(reach.may_see(view, resource.root())?.then_some(version));
    }
    Ok(())
}

fn resources(versions: &[Version]) -> Result<Vec<Resource>, Fault> {
    versions.iter().filter_map(|it| it.content.clone()).map(Resource::parse).collect()
}

impl<'a> Included<'a> {
    pub fn new(matches: &[Version], access: &'a Access) -> Self {
        Self {
            access,
            reach: access.reach(),
            seen: matches.iter().map(|it| it.key.clone()).collect(),
            bytes: 0,
            versions: Vec::new(),
        }
    }

    /// Passes over those that do not exist.
    pub fn add_keys(&mut self, view: &mut View<'_>, keys: impl IntoIterator<Item = ResourceKey>) -> Result<(), Fault> {
        let mut by_type: BTreeMap<ResourceType, HashSet<String>> = BTreeMap::new();
        for key in keys.into_iter().filter(|it| !self.seen.contains(it)) {
            by_type.entry(key.resource_type).or_default().insert(key.id);
        }
        by_type.into_iter().try_for_each(|(of, ids)| self.add(view, of, Criterion::Id(Vec::from_iter(ids))))
    }

    fn add(&mut self, view: &mut View<'_>, of: ResourceType, criterion: Criterion) -> Result<(), Fault> {
        let Ok(patient) = self.access.confinement(of, Permission::Search) else { return Ok(()) };
        let criteria =
            Vec::from_iter(patient.map(|it| Criterion::Patient(vec![it.to_owned()])).into_iter().chain([criterion]));
        let before = self.versions.len();
        view.for_each_version(of, &criteria, |version| {
            if self.seen.insert(version.key.clone()) {
                self.bytes += version.content.as_ref().map_or(0, String::len);
                self.versions.push(version);
            }
            if self.versions.len() <= MAX_INCLUDED && self.bytes <= MAX_BYTES {
                return Ok(());
            }
            let message = format!("a page may include {MAX_INCLUDED} resources and {MAX_BYTES} bytes; lower _count");
            Err(Fault::new(FaultKind::TooLarge, message))
        })?;
        let mut new = self.versions.split_off(before);
        keep_in_reach(view, self.reach.as_mut(), &mut new)?;
        self.versions.append(&mut new);
        Ok(())
    }
}
