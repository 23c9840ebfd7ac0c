//! Policies: PlanDefinition resources that say what needs authorization or documents, and when.

use std::sync::Arc;

use jiff::civil::Date;
use payerd_fhir::{Coding, Node, Resource, compare_versions, resource_type};
use rustc_hash::FxHashMap;

use super::plan::plan_name;
use super::{Loader, Plan, Plans};
use crate::code::CodeIndex;
use crate::policy::POLICY;
use crate::read::{is_published, parts};
use crate::{Code, DataError, Rules, Source, Term};

#[derive(Debug, Default)]
pub(crate) struct Policies {
    pub(super) versions: Vec<Policy>,
    /// The versions of each policy.
    pub(super) histories: Vec<Vec<usize>>,
    pub(super) by_code: CodeIndex,
    /// The versions whose services could not be read, and which therefore might apply to any.
    unbounded: Vec<usize>,
}

/// One version of a policy.
#[derive(Debug)]
pub(crate) struct Policy {
    /// The PlanDefinition, then its value sets.
    pub sources: Vec<Source>,
    pub rules: Result<Arc<Rules>, DataError>,
    /// Its services and families.
    pub(super) codes: Vec<Code>,
    pub(super) history: usize,
    /// None if its dates could not be read, so that it might be in force on any day.
    pub(super) term: Option<Term>,
    /// With none, every plan.
    plans: Vec<String>,
}

impl Policy {
    pub(super) fn is_for(&self, plan: &Plan) -> bool {
        self.plans.is_empty() || self.plans.iter().any(|name| plan.names.contains(name))
    }
}

impl Policies {
    /// The policies whose version in force on this day names one of the codes, and this plan.
    pub fn applying<'a>(
        &'a self,
        plan: &'a Plan,
        codes: &[&Code],
        day: Date,
    ) -> impl Iterator<Item = &'a Policy> + use<'a> {
        let named = self.by_code.find(codes.iter().copied()).into_iter().chain(self.unbounded.iter().copied());
        let current = named.filter(move |it| self.versions[*it].term.is_none() || self.is_in_force(*it, day));
        current.map(|it| &self.versions[it]).filter(|it| it.is_for(plan))
    }

    pub(super) fn load(loader: &mut Loader<'_>, plans: &Plans) -> Self {
        let mut policies = Self::default();
        let mut histories: FxHashMap<String, usize> = FxHashMap::default();
        for resource in loader.all(resource_type!(PlanDefinition)) {
            let root = resource.root();
            if root.extensions(POLICY).next().is_some() && is_published(root, "effectivePeriod") {
                let name = root.str("url").or(resource.id()).unwrap_or_default().to_owned();
                let history = *histories.entry(name).or_insert_with(|| {
                    policies.histories.push(Vec::new());
                    policies.histories.len() - 1
                });
                policies.add(&resource, history, loader, plans);
            }
        }
        policies
    }

    /// A version that starts later replaces the earlier ones, even if they were left open-ended.
    pub(super) fn is_in_force(&self, entry: usize, day: Date) -> bool {
        let version = |it: usize| self.versions[it].sources[0].version.as_deref().unwrap_or_default();
        let start = |it: usize| self.versions[it].term.and_then(|term| term.first);
        let covering = self.histories[self.versions[entry].history].iter().copied();
        let covering = covering.filter(|it| self.versions[*it].term.is_some_and(|term| term.contains(day)));
        covering.max_by(|a, b| start(*a).cmp(&start(*b)).then_with(|| compare_versions(version(*a), version(*b))))
            == Some(entry)
    }

    fn add(&mut self, resource: &Resource, history: usize, loader: &mut Loader<'_>, plans: &Plans) {
        let (root, entry) = (resource.root(), self.versions.len());
        let mut sources = vec![Source::of(resource)];
        let term = Term::read(root.get("effectivePeriod"));
        let services = services(root, loader, plans, &mut sources);
        let rules = term
            .as_ref()
            .and(services.as_ref())
            .map_err(String::clone)
            .and_then(|_| Rules::read(root, loader, &mut sources));
        let named_plans = root.extensions(POLICY).flat_map(parts).flatten().filter(|(name, _)| *name == "plan");
        let named_plans: Vec<String> = named_plans.filter_map(|(_, value)| value.as_str()).map(plan_name).collect();
        // It may be a slip or a plan that has gone; either way it has no bearing on the plans that exist.
        for unknown in named_plans.iter().filter(|it| !plans.knows(it)) {
            loader.fault(&sources[0], format!("the plan \"{unknown}\" is not loaded"));
        }
        self.versions.push(Policy {
            rules: rules.map(Arc::new).map_err(|it| loader.fault(&sources[0], it)),
            codes: services.clone().unwrap_or_default(),
            sources,
            history,
            term: term.ok(),
            plans: named_plans,
        });
        self.histories[history].push(entry);
        match services {
            Ok(codes) => self.by_code.add(codes, entry),
            Err(_) => self.unbounded.push(entry),
        }
    }
}

fn services(
    policy: Node<'_>,
    loader: &mut Loader<'_>,
    plans: &Plans,
    sources: &mut Vec<Source>,
) -> Result<Vec<Code>, String> {
    let mut codes = Vec::new();
    for part in policy.extensions(POLICY).flat_map(parts) {
        match part? {
            ("service", value) => codes.extend(loader.codes(value, sources)?),
            ("family", value) => {
                let family = Coding::read(value).and_then(Code::of).filter(|it| plans.may_have_family(it));
                codes.push(family.ok_or_else(|| format!("{value} is not a family of any plan"))?);
            }
            _ => {}
        }
    }
    if codes.is_empty() { Err("it names no service or family".into()) } else { Ok(codes) }
}
