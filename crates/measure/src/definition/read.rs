//! Reads a Measure resource, gathering every fault in it.

use payerd_cql::LibraryId;
use payerd_fhir::{Canonical, Decimal, Issue, IssueType, Json, Node, ResourceType, build, resource_type};

use super::PopulationKind::{
    Denominator, DenominatorException, DenominatorExclusion, Initial, MeasurePopulation, MeasurePopulationExclusion,
    Numerator, NumeratorExclusion, Observation,
};
use super::extension::{code, coded_extension, extensions, named};
use super::{
    Aggregate, Component, CompositeMethod, Criterion, Group, Label, Logic, MAX_POPULATIONS, Measure, Notation,
    Population, PopulationKind, Scoring, Stratifier, StratifierPart, Supplemental,
};
use crate::{Content, Options, Period};

/// What reading measures has called for, and found wrong.
#[derive(Default)]
pub(crate) struct Needed {
    /// A [`Criterion::Logic`] is an index into this.
    pub logic: Vec<Logic>,
    pub issues: Vec<Issue>,
}

/// None only with an error among the issues.
pub(crate) fn read(
    measure: Node<'_>,
    period: Period,
    content: &Content,
    options: &Options,
    needed: &mut Needed,
) -> Option<Measure> {
    let mut reader = Reader { measure, content, options, needed, supplemental: Vec::new() };
    let canonical = reader.canonical();
    let components: Vec<_> =
        measure.list("relatedArtifact").filter(|it| it.str("type") == Some("composed-of")).collect();
    let mut groups: Vec<_> = measure.list("group").collect();
    if groups.is_empty() && components.is_empty() {
        return reader.fault("it has no group");
    }
    // A composite needs no group of its own.
    if groups.is_empty() {
        groups.push(measure);
    }
    let groups: Vec<_> = groups.into_iter().map(|it| reader.group(it, &components)).collect();
    reader.read_supplemental();
    let title = measure.str("title").or(measure.str("name")).unwrap_or(&canonical.url).to_owned();
    Some(Measure {
        canonical,
        title,
        period,
        groups: groups.into_iter().collect::<Option<_>>()?,
        supplemental: reader.supplemental,
    })
}

struct Reader<'r> {
    measure: Node<'r>,
    content: &'r Content,
    options: &'r Options,
    needed: &'r mut Needed,
    supplemental: Vec<Supplemental>,
}

impl<'r> Reader<'r> {
    fn canonical(&self) -> Canonical {
        let by_id = || Canonical::parse(&format!("Measure/{}", self.measure.str("id").unwrap_or("unnamed")));
        Canonical::of(self.measure).unwrap_or_else(by_id)
    }

    fn fault<T>(&mut self, message: impl std::fmt::Display) -> Option<T> {
        let issue = Issue::error(IssueType::Processing, format!("measure {}: {message}", self.canonical()));
        if !self.needed.issues.contains(&issue) {
            self.needed.issues.push(issue);
        }
        None
    }

    /// A group's extension, or else the measure's element or extension.
    fn setting(&self, group: Node<'r>, name: &str) -> Option<&'r str> {
        coded_extension(group, name)
            .or_else(|| self.measure.get(name).and_then(code))
            .or_else(|| coded_extension(self.measure, name))
    }

    fn group(&mut self, node: Node<'r>, measure_components: &[Node<'r>]) -> Option<Group> {
        let scoring = match self.setting(node, "scoring") {
            Some("composite") => self
                .setting(node, "compositeScoring")
                .or_else(|| self.fault("it is a composite with no compositeScoring"))?,
            Some(scoring) => scoring,
            None => self.setting(node, "compositeScoring").or_else(|| self.fault("it states no scoring"))?,
        };
        let scoring = Scoring::of(scoring)
            .or_else(|| self.fault(format_args!("the scoring \"{scoring}\" cannot be calculated")))?;
        for refused in ["basisRequirement", "groupDefinition"] {
            if [node].into_iter().chain(node.list("population")).any(|it| named(it, refused).next().is_some()) {
                self.fault::<()>(format_args!("`{refused}` is not supported"));
            }
        }
        let subject =
            coded_extension(node, "subject").or_else(|| self.measure.get("subjectCodeableConcept").and_then(code));
        let subject_type = subject.map_or(Some(resource_type!(Patient)), ResourceType::of);
        let label = if node.address() == self.measure.address() { Label::default() } else { label(node) };
        let mut group = Group {
            notation: self.notation(node, &label),
            label,
            populations: Vec::new(),
            scoring,
            counts_episodes: self
                .setting(node, "populationBasis")
                .is_some_and(|it| !it.eq_ignore_ascii_case("boolean")),
            subject_type: subject_type.or_else(|| self.fault("its subject is not a resource type"))?,
            stratifiers: node.list("stratifier").filter_map(|it| self.stratifier(it, node)).collect(),
            scoring_unit: self.setting(node, "scoringUnit").map(str::to_owned),
            scoring_precision: self
                .setting(node, "scoringPrecision")
                .and_then(|it| it.parse().ok())
                .unwrap_or(0)
                .min(20),
            compliance: extensions(node, "care-gap-date-of-compliance-expression")
                .next()
                .and_then(|it| self.criterion(Some(it), node)),
            components: Vec::new(),
        };
        if let Scoring::Composite(method) = scoring {
            let own: Vec<_> = extensions(node, "component").collect();
            self.compose(&mut group, method, if own.is_empty() { measure_components } else { &own })?;
        } else {
            let populations: Vec<_> = node.list("population").map(|it| self.population(it, node)).collect();
            group.populations = populations.into_iter().collect::<Option<_>>()?;
            self.link(&mut group, node)?;
        }
        Some(group)
    }

    /// The operator's word comes first: published measures sometimes state theirs backwards.
    fn notation(&self, group: Node<'r>, label: &Label) -> Option<Notation> {
        let url = self.canonical().url;
        let of_group = label.id.as_ref().and_then(|id| self.options.notations.get(&format!("{url}#{id}")));
        let stated = || self.setting(group, "improvementNotation").and_then(Notation::of);
        of_group.or_else(|| self.options.notations.get(&url)).copied().or_else(stated)
    }

    fn population(&mut self, node: Node<'r>, group: Node<'r>) -> Option<Population> {
        let criterion = self.criterion(node.get("criteria"), group);
        let name = node.get("code").and_then(code).unwrap_or_default();
        let kind =
            PopulationKind::of(name).or_else(|| self.fault(format_args!("\"{name}\" is not a kind of population")))?;
        if matches!(criterion, Some(Criterion::Path(_))) {
            return self.fault("a population's criteria must name a CQL definition");
        }
        let method = coded_extension(node, "aggregateMethod").or_else(|| coded_extension(group, "aggregateMethod"));
        let aggregate = match method.map(Aggregate::of) {
            Some(Some(aggregate)) => aggregate,
            _ if kind != Observation => Aggregate::Count,
            _ => {
                return self.fault(format_args!("an observation's aggregateMethod is {}", method.unwrap_or("missing")));
            }
        };
        Some(Population { label: label(node), kind, criterion: Some(criterion?), source: None, aggregate })
    }

    /// Checks that the scoring allows these populations, and finds what each is drawn from.
    fn link(&mut self, group: &mut Group, node: Node<'r>) -> Option<()> {
        let (required, optional): (&[_], &[_]) = match group.scoring {
            Scoring::Proportion => {
                (&[Initial, Denominator, Numerator], &[DenominatorExclusion, DenominatorException, NumeratorExclusion])
            }
            Scoring::Ratio => {
                (&[Initial, Denominator, Numerator], &[DenominatorExclusion, NumeratorExclusion, Observation])
            }
            Scoring::ContinuousVariable => (&[Initial, MeasurePopulation, Observation], &[MeasurePopulationExclusion]),
            _ => (&[Initial], &[]),
        };
        let (scoring, errors) = (group.scoring, self.needed.issues.len());
        for missing in required.iter().filter(|it| group.position(**it).is_none()) {
            self.fault::<()>(format_args!("a {} group needs the population {}", scoring.code(), missing.code()));
        }
        if group.populations.len() > MAX_POPULATIONS {
            self.fault::<()>(format_args!("a group may have at most {MAX_POPULATIONS} populations"));
        }
        for (at, element) in node.list("population").enumerate() {
            let kind = group.populations[at].kind;
            let earlier = group.populations[..at].iter().filter(|it| it.kind == kind).count();
            if !required.contains(&kind) && !optional.contains(&kind) {
                self.fault::<()>(format_args!("a {} group cannot have the population {}", scoring.code(), kind.code()));
            } else if earlier > 0 && !matches!((scoring, kind), (Scoring::Ratio, Initial | Observation)) {
                self.fault::<()>(format_args!("a {} group cannot have more than one {}", scoring.code(), kind.code()));
            }
            let (default, allowed): (_, &[_]) = match (kind, scoring) {
                (Initial, _) => continue,
                (Observation, Scoring::Ratio) => {
                    (if earlier == 0 { Denominator } else { Numerator }, &[Denominator, Numerator])
                }
                (Observation | MeasurePopulationExclusion, _) => (MeasurePopulation, &[]),
                (Denominator | Numerator, Scoring::Ratio) | (Denominator | MeasurePopulation, _) => {
                    (Initial, &[Initial])
                }
                (NumeratorExclusion, _) => (Numerator, &[]),
                _ => (Denominator, &[]),
            };
            group.populations[at].source =
                match coded_extension(element, "criteriaReference").filter(|_| !allowed.is_empty()) {
                    None => group.position(default),
                    Some(name) => {
                        let is_named = |it: &Population| it.label.is_called(name) || it.kind.code() == name;
                        let found = group.populations.iter().position(|it| is_named(it) && allowed.contains(&it.kind));
                        found.or_else(|| {
                            self.fault(format_args!(
                                "a {} refers to \"{name}\", which it cannot be drawn from",
                                kind.code()
                            ))
                        })
                    }
                };
        }
        (self.needed.issues.len() == errors).then_some(())
    }

    fn compose(&mut self, group: &mut Group, method: CompositeMethod, parts: &[Node<'r>]) -> Option<()> {
        if parts.len() < 2 {
            return self.fault("a composite needs at least two components");
        }
        let components: Vec<_> = parts.iter().map(|it| self.component(*it, group.notation)).collect();
        group.components = components.into_iter().collect::<Option<_>>()?;
        (group.subject_type, group.counts_episodes) = (group.components[0].group.subject_type, false);
        if group.components.iter().any(|it| it.group.subject_type != group.subject_type) {
            return self.fault("its components have different types of subject");
        }
        let (kinds, takes_variables): (&[_], _) = match method {
            CompositeMethod::Linear => (&[Initial, MeasurePopulation, Observation], true),
            CompositeMethod::Weighted => (&[Initial], true),
            _ => (&[Initial, Denominator, DenominatorExclusion, DenominatorException, Numerator], false),
        };
        let fits = |it: Scoring| {
            matches!(it, Scoring::Proportion | Scoring::Ratio) || (takes_variables && it == Scoring::ContinuousVariable)
        };
        if let Some(unfit) = group.components.iter().map(|it| it.group.scoring).find(|it| !fits(*it)) {
            return self.fault(format_args!(
                "a {} composite cannot have a {} component",
                group.scoring.code(),
                unfit.code()
            ));
        }
        let population = |kind: &PopulationKind| Population {
            label: Label { code: build::concept(POPULATIONS, kind.code()), ..Label::default() },
            kind: *kind,
            criterion: None,
            source: (*kind == Observation).then_some(1),
            aggregate: Aggregate::Average,
        };
        group.populations = kinds.iter().map(population).collect();
        Some(())
    }

    fn component(&mut self, artifact: Node<'r>, notation: Option<Notation>) -> Option<Component> {
        let url = artifact.str("resource").or_else(|| artifact.as_str()).unwrap_or_default();
        let measure = self.content.measure(&Canonical::parse(url)).map_err(|it| self.fault::<()>(it)).ok()?.root();
        let groups: Vec<_> = measure.list("group").collect();
        let node = match (coded_extension(artifact, "groupId"), &groups[..]) {
            (None, [only]) => Some(*only),
            (id, _) => groups.iter().copied().find(|it| id.is_some_and(|id| label(*it).is_called(id))),
        };
        let node = node
            .or_else(|| self.fault(format_args!("the component {url} needs a groupId that names one of its groups")))?;
        let weight = coded_extension(artifact, "weight")
            .map_or(Some(Decimal::ONE), |it| it.parse().ok().filter(|it: &Decimal| it.is_sign_positive()));
        let weight = weight
            .or_else(|| self.fault(format_args!("the component {url} has a weight that is not a positive number")))?;

        let outer = std::mem::replace(&mut self.measure, measure);
        let is_composite = self.setting(node, "scoring").is_none_or(|it| {
            !matches!(Scoring::of(it), Some(Scoring::Proportion | Scoring::Ratio | Scoring::ContinuousVariable))
        });
        let group = if is_composite {
            self.fault("a component must be a proportion, a ratio or a continuous variable")
        } else {
            self.group(node, &[])
        };
        self.read_supplemental();
        self.measure = outer;
        let group = Group { stratifiers: Vec::new(), scoring_unit: None, ..group? };
        let flipped = group.notation.unwrap_or(Notation::Increase) != notation.unwrap_or(Notation::Increase);
        Some(Component { group, weight, flipped })
    }

    fn stratifier(&mut self, node: Node<'r>, group: Node<'r>) -> Option<Stratifier> {
        let components: Vec<_> = node.list("component").collect();
        let has_components = !components.is_empty();
        let parts = if has_components { components } else { vec![node] };
        let parts: Vec<_> = parts.into_iter().map(|it| self.stratifier_part(it, group)).collect();
        let kind = |name: &str| {
            let by_id = group.list("population").find(|it| label(*it).is_called(name));
            PopulationKind::of(by_id.and_then(|it| code(it.get("code")?)).unwrap_or(name))
        };
        let applies_to = extensions(node, "appliesTo").filter_map(code).map(kind).collect::<Option<_>>();
        let applies_to =
            applies_to.or_else(|| self.fault("a stratifier applies to something that is not a population"))?;
        Some(Stratifier {
            label: label(node),
            applies_to,
            has_components,
            parts: parts.into_iter().collect::<Option<_>>()?,
        })
    }

    fn stratifier_part(&mut self, node: Node<'r>, group: Node<'r>) -> Option<StratifierPart> {
        let criterion = self.criterion(node.get("criteria"), group);
        let value_set = match coded_extension(node, "valueSet").map(Canonical::parse) {
            Some(url) => {
                Some((url.clone(), self.content.terminology.value_set(&url).map_err(|it| self.fault::<()>(it)).ok()?))
            }
            None => None,
        };
        Some(StratifierPart {
            label: label(node),
            criterion: criterion?,
            value_set,
            unit: coded_extension(node, "unit").map(str::to_owned),
        })
    }

    /// Components may repeat one another's elements; the first stands.
    fn read_supplemental(&mut self) {
        for node in self.measure.list("supplementalData") {
            let (label, expression) = (label(node), node.at("criteria.expression").map_or("", Node::text).to_owned());
            if self.supplemental.iter().any(|it| it.label.id == label.id && it.expression == expression) {
                continue;
            }
            let reports: Vec<_> = extensions(node, "includeInReportType").filter_map(code).collect();
            let [in_individual, in_summary] =
                ["individual", "summary"].map(|it| reports.is_empty() || reports.contains(&it));
            if let Some(criterion) = self.criterion(node.get("criteria"), self.measure) {
                self.supplemental.push(Supplemental { label, expression, criterion, in_individual, in_summary });
            }
        }
    }

    fn criterion(&mut self, criteria: Option<Node<'r>>, group: Node<'r>) -> Option<Criterion> {
        let text =
            criteria.and_then(|it| it.str("expression")).or_else(|| self.fault("a criterion has no expression"))?;
        match criteria?.str("language").unwrap_or_default() {
            "text/cql-identifier" | "text/cql.identifier" | "text/cql" => {
                let logic = self.logic(text, group)?;
                self.needed.logic.push(logic);
                Some(Criterion::Logic(self.needed.logic.len() - 1))
            }
            "text/fhirpath" => match payerd_fhirpath::Expression::compile(text) {
                Ok(path) => Some(Criterion::Path(path)),
                Err(error) => self.fault(format_args!("the path \"{text}\" cannot be used: {error}")),
            },
            other => self.fault(format_args!("criteria in the language \"{other}\" are not supported")),
        }
    }

    /// Among several libraries, a name is qualified by its library's.
    fn logic(&mut self, text: &str, group: Node<'r>) -> Option<Logic> {
        let own: Vec<_> = extensions(group, "library").collect();
        let urls = if own.is_empty() { self.measure.list("library").collect() } else { own };
        let libraries = &self.content.libraries;
        let mut find = |url: Node<'_>| {
            libraries
                .find(&Canonical::parse(url.text()))
                .or_else(|| self.fault(format_args!("the library {} is not loaded", url.text())))
        };
        let found: Vec<Option<LibraryId>> = urls.into_iter().map(&mut find).collect();
        let found: Vec<LibraryId> = found.into_iter().collect::<Option<_>>()?;
        let unquoted =
            |name: &str| name.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(name).to_owned();
        let qualified = text.split_once('.').and_then(|(library, name)| {
            Some((*found.iter().find(|it| libraries.name(**it) == unquoted(library))?, unquoted(name)))
        });
        match found[..] {
            _ if qualified.is_some() => qualified,
            [only] => Some((only, unquoted(text))),
            [] => self.fault("it names no library"),
            _ => self.fault(format_args!("it has several libraries, so \"{text}\" must start with one's name")),
        }
    }
}

const POPULATIONS: &str = "http://terminology.hl7.org/CodeSystem/measure-population";

impl Label {
    fn is_called(&self, name: &str) -> bool {
        [&self.id, &self.link_id].iter().any(|it| it.as_deref() == Some(name))
    }
}

fn label(element: Node<'_>) -> Label {
    Label {
        id: element.str("id").map(str::to_owned),
        link_id: coded_extension(element, "linkId").map(str::to_owned),
        code: element.get("code").map_or(Json::Null, Node::to_json),
    }
}
