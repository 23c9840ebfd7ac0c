//! Measures compiled into one plan, so that they share a subject's parsing and their common definitions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use payerd_cql::analysis::Requirement;
use payerd_cql::{
    Bump, CompileErrorKind, Demand, Evaluator, LibraryId, Mode, Plan, Profiles, Request, RunError, Settings, Value,
};
use payerd_fhir::{Canonical, DateTime, Fault, FaultKind, Issue, IssueType, Node, Resource, ResourceType};

use crate::datum::resource_key;
use crate::definition::{self, Criterion, Group, Needed, Scoring};
use crate::membership::Case;
use crate::parameters::Given;
use crate::strata::Sorter;
use crate::tally::GroupTally;
use crate::{Bindings, Content, Measure, Notation, Period, Subject, Tally, Zone, composite, membership, supplemental};

pub struct Calculator {
    measures: Vec<Measure>,
    pub(crate) plan: Plan,
    /// Those that hold the criteria.
    pub(crate) libraries: Vec<LibraryId>,
    requirements: OnceLock<Vec<Requirement>>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    /// Each end that is not given comes from a measure's `effectivePeriod`.
    pub period: payerd_fhir::Period,
    pub zone: Zone,
    pub parameters: Bindings,
    /// Replaces the improvement notation of a measure (by `url`) or of one group (by `url#id`).
    pub notations: BTreeMap<String, Notation>,
    pub mode: Mode,
    pub profiles: Profiles,
}

/// What a tally is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// Adding up.
    Summary,
    /// The subject's own report, with its evaluated resources and supplemental data.
    Individual,
}

/// One thread's memory, reused from subject to subject. It keeps no results.
#[derive(Default)]
pub struct Workspace {
    arena: Bump,
    pub(crate) demand: Demand,
    /// Sorted.
    inspected: Vec<usize>,
}

impl Workspace {
    /// An evaluator for the next subject, which frees the work on the last.
    pub(crate) fn evaluator<'a>(
        &'a mut self,
        plan: &'a Plan,
        subject: Subject<'a>,
        now: DateTime,
    ) -> Evaluator<'a, 'a> {
        self.clear();
        Evaluator::new(plan, subject.record, now, &self.arena, &mut self.demand)
    }

    /// An arena keeps its largest block, which after a costly subject would count against the next one's limit.
    fn clear(&mut self) {
        const MOST_KEPT_BYTES: usize = 16 << 20;
        if self.arena.allocated_bytes() > MOST_KEPT_BYTES {
            self.arena = Bump::new();
        }
        self.arena.reset();
    }

    /// Whether one of the last subject's resources had a bearing on the results.
    pub(crate) fn has_inspected(&self, resource: Node<'_>) -> bool {
        self.inspected.binary_search(&resource.address()).is_ok()
    }
}

impl Calculator {
    /// The fault lists everything that is wrong with any of the measures.
    pub fn new(content: &Content, measures: &[&Resource], options: &Options) -> Result<Self, Fault> {
        let mut needed = Needed::default();
        let (mut read, mut periods, mut scopes) = (Vec::new(), Vec::new(), Vec::new());
        for measure in measures {
            let period = period(measure.root(), options)?;
            read.extend(definition::read(measure.root(), period, content, options, &mut needed));
            let scope = periods.iter().position(|it| *it == period).unwrap_or(periods.len());
            periods.extend((scope == periods.len()).then_some(period));
            scopes.resize(needed.logic.len(), scope);
        }
        Self::compile(content, read, needed, (&periods, scopes), options)
    }

    /// All the definitions of a library, as a calculator of no measure.
    pub(crate) fn of_library(content: &Content, library: &Resource, options: &Options) -> Result<Self, Fault> {
        let root = library.root();
        let name = Canonical::of(root)
            .unwrap_or_else(|| Canonical::parse(&format!("Library/{}", library.id().unwrap_or_default())));
        let found = content
            .libraries
            .find(&name)
            .ok_or_else(|| Fault::not_found(format!("the library {name} is not loaded")))?;
        let names = content.libraries.definition_names(found).map_err(|it| Fault::unprocessable(it.to_string()))?;
        let logic: Vec<_> = names.into_iter().map(|it| (found, it.to_owned())).collect();
        let scopes = vec![0; logic.len()];
        Self::compile(
            content,
            Vec::new(),
            Needed { logic, issues: Vec::new() },
            (&[period(root, options)?], scopes),
            options,
        )
    }

    /// Each scope is the place among the periods of the one that a needed definition is evaluated for.
    fn compile(
        content: &Content,
        read: Vec<Measure>,
        needed: Needed,
        (periods, scopes): (&[Period], Vec<usize>),
        options: &Options,
    ) -> Result<Self, Fault> {
        let requests = needed.logic.iter().zip(scopes);
        let requests: Vec<_> =
            requests.map(|((library, name), parameters)| Request { library: *library, name, parameters }).collect();
        let given: Vec<_> = periods.iter().map(|it| Given { period: *it, others: &options.parameters }).collect();
        let parameters: Vec<_> = given.iter().map(|it| it as &dyn payerd_cql::Parameters).collect();
        // CQL evaluates in one offset. Where the zone has two, it is the one in force when the period ends.
        let offset = periods.first().and_then(|it| options.zone.local(it.end).offset()).unwrap_or(0);
        let settings = Settings { offset, mode: options.mode, profiles: options.profiles, parameters: &parameters };

        let plan = Plan::compile(&content.libraries, &content.terminology, &settings, &requests);
        let mut issues = needed.issues;
        issues.extend(plan.as_ref().err().into_iter().flatten().map(|error| {
            let code = match error.kind {
                CompileErrorKind::Missing => IssueType::NotFound,
                CompileErrorKind::Invalid => IssueType::Invalid,
                CompileErrorKind::Unsupported => IssueType::NotSupported,
            };
            Issue::error(code, error.to_string())
        }));
        let mut libraries: Vec<_> = needed.logic.iter().map(|it| it.0).collect();
        libraries.dedup();
        match plan {
            Ok(plan) if issues.is_empty() => {
                Ok(Self { measures: read, plan, libraries, requirements: OnceLock::new() })
            }
            _ => Err(Fault::with_issues(FaultKind::Unprocessable, issues)),
        }
    }

    pub fn measures(&self) -> &[Measure] {
        &self.measures
    }

    pub fn subject_types(&self) -> BTreeSet<ResourceType> {
        self.measures.iter().flat_map(|it| &it.groups).map(|it| it.subject_type).collect()
    }

    /// The types that a subject's record needs to hold.
    pub fn resource_types(&self) -> BTreeSet<ResourceType> {
        self.plan.resource_types().union(&self.subject_types()).copied().collect()
    }

    /// The resources of a subject's record that could bear on its results.
    pub fn relevant<'a>(&self, subject: Subject<'a>) -> impl Iterator<Item = (ResourceType, Node<'a>)> {
        let is_relevant = move |it: &(ResourceType, Node<'_>)| {
            it.0 == subject.of || self.plan.may_use(self.requirements(), it.0, it.1)
        };
        subject.record.iter().copied().filter(is_relevant)
    }

    pub(crate) fn requirements(&self) -> &[Requirement] {
        self.requirements.get_or_init(|| self.plan.requirements())
    }

    /// Doubts about the logic and its value sets.
    pub fn warnings(&self) -> &[String] {
        self.plan.warnings()
    }

    /// What the logic sought in the subjects of these workspaces, and none of them had.
    pub fn unmet_demand<'w>(&self, workspaces: impl IntoIterator<Item = &'w Workspace>) -> Vec<Issue> {
        let mut demand = Demand::default();
        workspaces.into_iter().for_each(|it| demand.merge(&it.demand));
        self.unmet(&demand)
    }

    pub(crate) fn unmet(&self, demand: &Demand) -> Vec<Issue> {
        demand.unmet(&self.plan).into_iter().map(|it| Issue::warning(IssueType::Incomplete, it)).collect()
    }

    /// The index and result of each measure that takes this type of subject. `now` is the logic's clock.
    pub fn calculate(
        &self,
        subject: Subject<'_>,
        detail: Detail,
        now: DateTime,
        workspace: &mut Workspace,
    ) -> Vec<(usize, Result<Tally, RunError>)> {
        workspace.clear();
        let mut evaluator = Evaluator::new(&self.plan, subject.record, now, &workspace.arena, &mut workspace.demand);
        let takers =
            self.measures.iter().enumerate().filter(|(_, it)| it.groups.iter().any(|it| it.subject_type == subject.of));
        let results = takers.map(|(at, measure)| (at, self.tally(measure, subject, detail, &mut evaluator))).collect();
        evaluator.inspected().clone_into(&mut workspace.inspected);
        workspace.inspected.sort_unstable();
        results
    }

    fn tally<'a>(
        &self,
        measure: &Measure,
        subject: Subject<'a>,
        detail: Detail,
        evaluator: &mut Evaluator<'a, '_>,
    ) -> Result<Tally, RunError> {
        let mut tally = Tally::default();
        let whole = subject.value();
        for group in &measure.groups {
            if group.subject_type != subject.of {
                tally.groups.push(None);
                continue;
            }
            let cases = cases(group, whole, evaluator)?;
            let mut result = GroupTally::default();
            cases.iter().for_each(|it| result.counts.add(&it.counts));
            Sorter { plan: &self.plan, subject, evaluator, tally: &mut tally }.sort(group, &cases, &mut result)?;
            if detail == Detail::Individual {
                for case in &cases {
                    let episode = resource_key(case.item).filter(|_| group.counts_episodes);
                    result
                        .observations
                        .extend(case.counts.observed.keys().map(|(at, value)| (*at, value.clone(), episode.clone())));
                }
                result.observations.sort_by_key(|it| it.0);
                result.due = if cases.is_empty() { None } else { due(group, evaluator)? };
                note_evaluated(group, evaluator, &mut tally);
            }
            tally.groups.push(Some(result));
        }
        supplemental::gather(measure, detail, subject, evaluator, &mut tally);
        Ok(tally)
    }
}

/// A composite has one case, which is the subject.
pub(crate) fn cases<'a>(
    group: &Group,
    subject: Value<'a>,
    evaluator: &mut Evaluator<'a, '_>,
) -> Result<Vec<Case<'a>>, RunError> {
    match group.scoring {
        Scoring::Composite(method) => Ok(Vec::from_iter(composite::case(group, method, subject, evaluator)?)),
        _ => membership::cases(group, subject, evaluator),
    }
}

fn period(measure: Node<'_>, options: &Options) -> Result<Period, Fault> {
    let name = measure.str("url").or(measure.str("id")).unwrap_or_default();
    let fallback = measure.get("effectivePeriod").filter(|_| options.period.start.and(options.period.end).is_none());
    let stated = fallback.map(payerd_fhir::Period::read).transpose();
    let stated =
        stated.map_err(|it| Fault::invalid(format!("the effectivePeriod of {name}: {it}")))?.unwrap_or_default();
    let (Some(start), Some(end)) = (options.period.start.or(stated.start), options.period.end.or(stated.end)) else {
        return Err(Fault::invalid(format!(
            "the measure {name} has no effectivePeriod, so give the period's start and end"
        )));
    };
    Period::new(start, end, &options.zone)
}

fn due(group: &Group, evaluator: &mut Evaluator<'_, '_>) -> Result<Option<DateTime>, RunError> {
    let Some(Criterion::Logic(entry)) = group.compliance else { return Ok(None) };
    let window = evaluator.evaluate(entry, Value::Null)?;
    Ok(match if let Value::Interval(window) = window { window.high } else { window } {
        Value::DateTime(end) => Some(end),
        Value::Date(end) => Some(end.to_date_time()),
        _ => None,
    })
}

fn note_evaluated(group: &Group, evaluator: &Evaluator<'_, '_>, tally: &mut Tally) {
    group.components.iter().for_each(|it| note_evaluated(&it.group, evaluator, tally));
    let mut places: rustc_hash::FxHashMap<String, usize> =
        tally.evaluated.iter().map(|it| it.0.clone()).zip(0..).collect();
    for population in &group.populations {
        let Some(Criterion::Logic(entry)) = population.criterion else { continue };
        let name = population.label.id.as_deref().unwrap_or(population.kind.code());
        for key in evaluator.retrieved_for(entry).filter_map(resource_key) {
            let place = *places.entry(key).or_insert_with_key(|key| {
                tally.evaluated.push((key.clone(), Vec::new()));
                tally.evaluated.len() - 1
            });
            let criteria = &mut tally.evaluated[place].1;
            if !criteria.iter().any(|it| it == name) {
                criteria.push(name.to_owned());
            }
        }
    }
}
