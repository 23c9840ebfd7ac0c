//! A report's groups and strata.

use payerd_cql::Plan;
use payerd_fhir::{Issue, IssueType, Json, build, object};

use crate::datum::{Datum, quantity};
use crate::definition::{Group, Label, Notation, Population, Scoring, Stratifier};
use crate::score::reported_score;
use crate::tally::{Counts, GroupTally};
use crate::{Artifact, Realm};

/// For a subject list: who is in each population.
#[derive(Default)]
pub(super) struct Roll<'r> {
    /// A reference to each subject's report, with its part in the current group. None for other types of report.
    pub members: Option<Vec<(&'r str, &'r GroupTally)>>,
    /// The Lists to contain.
    pub lists: Vec<Json>,
    realm: Realm,
}

impl Roll<'_> {
    /// A reference to a new List of the members of a population, in a stratum or the whole group.
    fn list(&mut self, stratum: Option<&(usize, Vec<Datum>)>, population: usize) -> Option<Json> {
        let is_in = |tally: &GroupTally| {
            stratum.map_or(Some(&tally.counts), |it| tally.strata.get(it)).is_some_and(|it| it.members[population] > 0)
        };
        let members = self.members.as_ref()?.iter().filter(|it| is_in(it.1));
        let id = format!("subjects-{}", self.lists.len() + 1);
        self.lists.push(object! {
            "resourceType": "List",
            "id": &id,
            "meta": self.realm.claim(Artifact::ReportList),
            "status": "current",
            "mode": "snapshot",
            "entry": Json::from_iter(members.map(|it| object! { "item": build::reference(it.0) })),
        });
        Some(build::reference(format!("#{id}")))
    }
}

/// Scoring and notation stand on each group, since groups may differ. A score that cannot be given adds an error.
pub(super) fn report(
    group: &Group,
    tally: &GroupTally,
    (plan, realm): (&Plan, Realm),
    roll: &mut Roll<'_>,
    issues: &mut Vec<Issue>,
) -> Json {
    roll.realm = realm;
    let coded = |extension: Artifact, system: &str, code: &str| {
        let concept = build::concept(&["http://terminology.hl7.org/CodeSystem/", system].concat(), code);
        realm.extension(extension, "valueCodeableConcept", concept)
    };
    let scoring = if matches!(group.scoring, Scoring::Composite(_)) { "composite" } else { group.scoring.code() };
    let notation = group.notation.or((group.scoring != Scoring::Cohort).then_some(Notation::Increase));
    let extensions = [
        coded(Artifact::Scoring, "measure-scoring", scoring),
        notation.map(|it| coded(Artifact::Notation, "measure-improvement-notation", it.code())).into(),
    ];
    let mut score = |counts: &Counts| match reported_score(group, counts) {
        Ok(score) => score.map(|(value, unit)| quantity(value, &unit)).into(),
        Err(cause) => {
            issues.push(Issue::error(IssueType::Processing, cause));
            Json::Null
        }
    };
    let stratifiers =
        group.stratifiers.iter().enumerate().map(|(at, it)| stratifier(group, at, it, tally, plan, roll, &mut score));
    let stratifiers = Json::from_iter(stratifiers);
    labelled(&group.label, "group", extensions)
        .with("code", group.label.code.clone())
        .with("population", populations(group, &tally.counts, |_| true, None, roll))
        .with("measureScore", score(&tally.counts))
        .with("stratifier", stratifiers)
}

fn stratifier(
    group: &Group,
    at: usize,
    stratifier: &Stratifier,
    tally: &GroupTally,
    plan: &Plan,
    roll: &mut Roll<'_>,
    score: &mut impl FnMut(&Counts) -> Json,
) -> Json {
    let mut strata: Vec<_> =
        tally.strata.iter().filter(|it| it.0.0 == at).map(|(key, counts)| (&key.1[..], counts)).collect();
    strata.sort_by_cached_key(|it| Vec::from_iter(it.0.iter().map(|it| (it.amount().map(|it| it.0), it.text()))));
    let nobody = Counts::default();
    if strata.is_empty() && stratifier.is_criterion(plan) {
        strata.push((&[Datum::Boolean(true)], &nobody));
    }
    let is_listed = |it: &Population| stratifier.applies_to.is_empty() || stratifier.applies_to.contains(&it.kind);
    let applies = |it: &Population| {
        is_listed(it)
            || it
                .source
                .filter(|_| group.observed_kind(it).is_some())
                .is_some_and(|it| is_listed(&group.populations[it]))
    };
    // A score would give away the counts of populations that the stratifier does not apply to.
    let is_scored = group.populations.iter().filter(|it| it.is_scored()).all(applies);
    let has_components = stratifier.has_components && !strata.is_empty();
    let strata = strata.into_iter().map(|(values, counts)| {
        let components = stratifier.parts.iter().zip(values).filter(|_| has_components).map(|(part, value)| {
            labelled(&part.label, "group.stratifier.stratum.component", [])
                .with("code", code(&part.label, "component"))
                .with("value", value.concept())
        });
        object! {
            "value": values.first().filter(|_| !has_components).map(Datum::concept),
            "component": Json::from_iter(components),
            "population": populations(group, counts, applies, Some(&(at, values.to_vec())), roll),
            "measureScore": is_scored.then(|| score(counts)),
        }
    });
    labelled(&stratifier.label, "group.stratifier", [])
        .with("code", (!has_components).then(|| [code(&stratifier.label, "stratifier")]))
        .with("stratum", Json::from_iter(strata))
}

impl Population {
    /// Whether a score cannot do without it.
    fn is_scored(&self) -> bool {
        use crate::PopulationKind::{Denominator, MeasurePopulation, Numerator};
        matches!(self.kind, Denominator | Numerator | MeasurePopulation)
    }
}

fn populations(
    group: &Group,
    counts: &Counts,
    wanted: impl Fn(&Population) -> bool,
    stratum: Option<&(usize, Vec<Datum>)>,
    roll: &mut Roll<'_>,
) -> Json {
    let path = if stratum.is_some() { "group.stratifier.stratum.population" } else { "group.population" };
    let listed = group.populations.iter().enumerate().filter(|it| wanted(it.1)).map(|(at, it)| {
        let counted =
            labelled(&it.label, path, []).with("code", it.label.code.clone()).with("count", counts.members[at]);
        counted.with("subjectResults", roll.list(stratum, at))
    });
    listed.collect()
}

/// The profiles demand a code, which CMS's stratifiers lack.
fn code(label: &Label, fallback: &str) -> Json {
    if label.code.is_empty() {
        object! { "text": label.id.as_deref().unwrap_or(fallback) }
    } else {
        label.code.clone()
    }
}

fn labelled<const N: usize>(label: &Label, path: &str, extensions: [Json; N]) -> Json {
    let link = label.link_id.as_ref().map(|it| {
        build::extension(
            &format!("http://hl7.org/fhir/5.0/StructureDefinition/extension-MeasureReport.{path}.linkId"),
            "valueString",
            it,
        )
    });
    object! { "id": label.id.as_ref(), "extension": Json::from_iter(link.into_iter().chain(extensions)) }
}
