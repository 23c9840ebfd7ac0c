//! A `vbp-quality-measurereport`: the measure engine's summary, with stars, thresholds and the contract's strata.

use payerd_contracts::{Lacks, Level, Rate, Score, Standing, Stratifier, Stratum, Thresholds};
use payerd_fhir::{Decimal, Fault, Issue, IssueType, Json, Node, Resource, build, object};
use payerd_measure::{Artifact, Heading, Realm, Total};

use super::contract::{Component, code};
use super::guide_url;
use super::performance::{UCUM, stratifier};
use super::survey::{Counted, Survey};

const SCORE: &str = guide_url!("StructureDefinition/score");

pub(super) type Strata<'a> = (&'a Stratifier, Vec<(Stratum, Counted)>);

/// One of a contract's measures.
pub(super) struct Rated<'a> {
    survey: &'a Survey<'a>,
    pub component: &'a Component,
    thresholds: &'a Thresholds,
    /// Its place in the panel, and that of the group that is rated.
    places: Result<(usize, usize), &'a Fault>,
}

impl<'a> Rated<'a> {
    pub fn new(survey: &'a Survey<'a>, at: usize, notes: &mut Vec<String>) -> Result<Self, Fault> {
        let (component, thresholds) = (&survey.contract.components[at], survey.contract.inputs.thresholds(at));
        let name = &component.name;
        let measure = match &survey.panel.places[at] {
            Ok(measure) => *measure,
            Err(fault) => {
                notes.push(format!("the quality report of {name} is left out: {:.1000}", fault.to_string()));
                return Ok(Self { survey, component, thresholds, places: Err(fault) });
            }
        };
        let groups = &survey.panel.calculator.measures()[measure].groups;
        if component.group.is_none() && groups.len() > 1 {
            notes.push(format!("{name} has several groups, and the first is rated; a groupId extension names another"));
        }
        let group = component
            .group
            .as_ref()
            .map_or(Some(0), |id| groups.iter().position(|it| it.label.id.as_ref() == Some(id)));
        let group =
            group.ok_or_else(|| Fault::unprocessable(format!("{name} has no group with the contract's groupId")))?;
        let rated = Self { survey, component, thresholds, places: Ok((measure, group)) };
        let empty = rated.summary(measure, &Counted::default(), &[], Heading::dated(survey.now))?;
        let checked =
            empty.root().list("group").nth(group).map(|it| thresholds.check(is_proportion(it), is_inverse(it)));
        checked.transpose().map_err(|it| Fault::unprocessable(format!("the thresholds of {name}: {it}")))?;
        Ok(rated)
    }

    pub fn standing(&self, counted: &Counted) -> Result<Standing<'a>, Fault> {
        let Component { name, status, weight, .. } = self.component;
        let score = match self.places {
            Ok((measure, group)) => {
                let summary = self.summary(measure, counted, &[], Heading::dated(self.survey.now))?;
                match summary.root().list("group").nth(group).filter(|_| is_complete(&summary)) {
                    Some(group) => Ok(self.score(group, group)),
                    None => Err(Lacks::new(format!("an evaluation of {name} without errors"))),
                }
            }
            Err(_) => Err(Lacks::new(format!("the measure {name}"))),
        };
        Ok(Standing { name, status: *status, weight: *weight, thresholds: self.thresholds, score })
    }

    /// None if the measure cannot be evaluated.
    pub fn report(
        &self,
        (whole, strata): (&Counted, &[Strata<'_>]),
        notes: &[Issue],
        heading: Heading<'_>,
    ) -> Result<Option<Json>, Fault> {
        let Ok((measure, rated)) = self.places else { return Ok(None) };
        let summary = self.summary(measure, whole, notes, heading)?;
        let (root, is_rated) = (summary.root(), |at: usize| at == rated && is_complete(&summary));
        let mut groups = Vec::from_iter(root.list("group").enumerate().map(|(at, group)| {
            let own = group.list("stratifier").map(|it| {
                let strata =
                    it.list("stratum").map(|it| self.completed(it.to_json(), it, is_rated(at).then_some(group)));
                it.to_json().with("stratum", Json::from_iter(strata))
            });
            self.completed(group.to_json(), group, None).with("stratifier", Json::from_iter(own))
        }));
        for (by, strata) in strata.iter().filter(|it| !it.1.is_empty()) {
            let summaries = strata.iter().map(|it| self.summary(measure, &it.1, &[], Heading::dated(self.survey.now)));
            let summaries = summaries.collect::<Result<Vec<_>, _>>()?;
            for (at, group) in groups.iter_mut().enumerate() {
                let each = strata.iter().zip(&summaries).filter_map(|((stratum, _), summary)| {
                    let counts = summary.root().list("group").nth(at)?;
                    let plain = counts
                        .list("population")
                        .map(|it| object! { "code": it.get("code"), "count": it.get("count") });
                    let body =
                        object! { "population": Json::from_iter(plain), "measureScore": counts.get("measureScore") };
                    Some((stratum, self.completed(body, counts, is_rated(at).then_some(counts))))
                });
                group.push("stratifier", stratifier(by, each));
            }
        }
        let claim = root
            .get("meta")
            .map(|_| object! { "profile": [guide_url!("StructureDefinition/vbp-quality-measurereport")] });
        let mut report = root.to_json().with("meta", claim).with("group", groups);
        if let Some(group) = root.list("group").nth(rated) {
            let score = self.score(group, group).filter(|_| is_rated(rated));
            let thresholds =
                self.thresholds.0.iter().map(|(level, it)| threshold(*level, *it, is_proportion(group), score));
            self.stars(score).into_iter().chain(thresholds).for_each(|it| report.push("extension", it));
        }
        Ok(Some(report))
    }

    fn summary(
        &self,
        measure: usize,
        counted: &Counted,
        notes: &[Issue],
        heading: Heading<'_>,
    ) -> Result<Resource, Fault> {
        let nobody = Total::default();
        let total = counted.totals.get(measure).unwrap_or(&nobody);
        Resource::from_json(&self.survey.panel.calculator.anonymous_report(measure, total, notes, heading))
    }

    /// A group or a stratum with its calculated populations, and with its stars if its group is the rated one.
    fn completed(&self, mut json: Json, counts: Node<'_>, rated: Option<Node<'_>>) -> Json {
        let calculated = calculated(counts)
            .into_iter()
            .flat_map(|it| ["calculated-denominator", "calculated-numerator"].into_iter().zip(it));
        for (code, count) in calculated {
            let code = build::concept(guide_url!("CodeSystem/vbp-measure-population"), code);
            json.push("population", object! { "code": code, "count": count });
        }
        self.stars(rated.and_then(|it| self.score(it, counts))).into_iter().for_each(|it| json.push("extension", it));
        json
    }

    fn score(&self, group: Node<'_>, counts: Node<'_>) -> Option<Score> {
        let least = u64::from(self.survey.contract.inputs.rules.minimum_denominator.max(1));
        let rate = match calculated(counts) {
            Some([denominator, _]) if denominator < least => return None,
            Some([denominator, numerator]) if is_proportion(group) => Rate::Proportion { numerator, denominator },
            _ => Rate::Measured(counts.at("measureScore.value")?.as_decimal()?),
        };
        Some(Score { rate, is_inverse: is_inverse(group) })
    }

    fn stars(&self, score: Option<Score>) -> Option<Json> {
        Some(build::extension(SCORE, "valueDecimal", u32::from(self.thresholds.stars(score?)?)))
    }
}

pub(super) fn warnings(messages: &[String]) -> Vec<Issue> {
    messages.iter().map(|it| Issue::warning(IssueType::Incomplete, it)).collect()
}

fn threshold(level: Level, value: Decimal, is_proportion: bool, score: Option<Score>) -> Json {
    let stated = if is_proportion {
        build::extension(
            "threshold",
            "valueQuantity",
            build::quantity((value * Decimal::ONE_HUNDRED).normalize(), UCUM, "%"),
        )
    } else {
        build::extension("threshold", "valueDecimal", value)
    };
    let kind = build::concept(guide_url!("CodeSystem/threshold-type"), level.code());
    let gap = build::extension("gapToThreshold", "valueDecimal", score.and_then(|it| it.gap(value)));
    let parts = [stated, build::extension("type", "valueCodeableConcept", kind), gap];
    build::extension(guide_url!("StructureDefinition/threshold"), "extension", parts)
}

/// The denominator less exclusions and exceptions, and the numerator less exclusions.
fn calculated(counts: Node<'_>) -> Option<[u64; 2]> {
    let count = |kind: &str| {
        let of_kind = counts.list("population").filter(|it| it.get("code").and_then(code) == Some(kind));
        of_kind.filter_map(|it| u64::try_from(it.get("count")?.as_i64()?).ok()).reduce(|sum, it| sum + it)
    };
    let less =
        |kind: &str, others: &[&str]| Some(count(kind)?.saturating_sub(others.iter().filter_map(|it| count(it)).sum()));
    Some([
        less("denominator", &["denominator-exclusion", "denominator-exception"])?,
        less("numerator", &["numerator-exclusion"])?,
    ])
}

fn is_complete(summary: &Resource) -> bool {
    summary.root().str("status") == Some("complete")
}

fn is_proportion(group: Node<'_>) -> bool {
    has_code(group, Artifact::Scoring, "proportion")
}

fn is_inverse(group: Node<'_>) -> bool {
    has_code(group, Artifact::Notation, "decrease")
}

fn has_code(group: Node<'_>, extension: Artifact, wanted: &str) -> bool {
    group.extensions(&Realm::Us.url(extension)).any(|it| it.get("valueCodeableConcept").and_then(code) == Some(wanted))
}
