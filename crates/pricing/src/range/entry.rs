//! A family's entry in a plan's table of ranges: generating it, and looking a member up in it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Evidence, Parameters, Workings};
use crate::ontology::Code;
use crate::{Money, PriceRange, PricingError};

/// What a sponsor writes for one family.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", deny_unknown_fields, rename_all = "kebab-case")]
pub enum Specification {
    /// Entered by hand.
    Direct { range: PriceRange },
    /// One range for everybody.
    PlanDesign { population: Evidence },
    /// A range for each group that a tree of questions leads to.
    Categorical { population: Evidence, root: String, nodes: BTreeMap<String, Node> },
    /// A range for each member.
    Continuous { population: Evidence, model: Model },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub enum Node {
    Branch(Branch),
    Group {
        /// None is the population's.
        evidence: Option<Box<Evidence>>,
        /// The alternatives that are not open to the group.
        #[serde(default)]
        closed: Vec<String>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Branch {
    pub(crate) ask: Question,
    pub(crate) yes: String,
    pub(crate) no: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) enum Question {
    /// Has the member had care of this family?
    Tried(String),
    /// Is one of these codes on the member's record?
    Has(#[serde(with = "payerd_terminology::written_codes")] Vec<Code>),
    AtLeast {
        measure: String,
        value: f64,
    },
}

/// The functions that an entry may name. Each gives `qol` from a weighted sum of the member's measures.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "function", deny_unknown_fields, rename_all = "kebab-case")]
pub enum Model {
    Linear {
        intercept: f64,
        weights: BTreeMap<String, f64>,
    },
    /// `most / (1 + e^−sum)`.
    Logistic {
        most: f64,
        intercept: f64,
        weights: BTreeMap<String, f64>,
    },
}

/// What is known of a member.
pub trait Circumstances {
    fn has_tried(&self, family: &str) -> bool;
    fn has(&self, codes: &[Code]) -> bool;
    fn measure(&self, name: &str) -> Option<f64>;
}

/// A specification with its ranges worked out.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Entry {
    pub population: PriceRange,
    /// None for a range that was entered by hand.
    pub(crate) workings: Option<Workings>,
    pub(crate) groups: BTreeMap<String, PriceRange>,
    #[serde(skip)]
    specification: Specification,
    #[serde(skip)]
    parameters: Parameters,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    pub range: PriceRange,
    /// How far the member's circumstances lower the minimum.
    pub credit: Money,
    /// Whether it is the population's range only because something about the member is not known.
    pub lacks_data: bool,
    /// Whether what the member has tried was taken into account.
    pub reflects_history: bool,
}

impl Specification {
    /// Evidence that states no cost takes the population's, and that takes `mean_cost`.
    pub fn generate(&self, parameters: &Parameters, mean_cost: Option<Money>) -> Result<Entry, PricingError> {
        let (mut specification, parameters) = (self.clone(), parameters.clone());
        let evidence = match &mut specification {
            Self::Direct { range } => {
                return Ok(Entry {
                    population: *range,
                    workings: None,
                    groups: BTreeMap::new(),
                    specification,
                    parameters,
                });
            }
            Self::PlanDesign { population }
            | Self::Categorical { population, .. }
            | Self::Continuous { population, .. } => population,
        };
        evidence.cost = evidence.cost.or(mean_cost.map(Money::dollars));
        let workings = parameters.calculate(evidence, &|_| false)?;
        let mut entry = Entry {
            population: workings.range,
            workings: Some(workings),
            groups: BTreeMap::new(),
            specification,
            parameters,
        };
        if let Self::Categorical { population, root, nodes } = &entry.specification {
            check_tree(root, nodes).map_err(PricingError::Unusable)?;
            for (name, node) in nodes {
                let Node::Group { evidence, closed } = node else { continue };
                let own = evidence.as_deref().unwrap_or(population);
                let own = Evidence { cost: own.cost.or(population.cost), ..own.clone() };
                let workings =
                    entry.parameters.calculate(&own, &|it| closed.iter().any(|name| name.eq_ignore_ascii_case(it)));
                let workings = workings.map_err(|it| PricingError::Unusable(format!("in the group {name}, {it}")))?;
                let range = entry.personal(workings.range);
                entry.groups.insert(name.clone(), range);
            }
        }
        Ok(entry)
    }

    /// The other families that it names.
    pub fn families(&self) -> Vec<&str> {
        let (population, nodes) = match self {
            Self::Direct { .. } => return Vec::new(),
            Self::PlanDesign { population } | Self::Continuous { population, .. } => (population, None),
            Self::Categorical { population, nodes, .. } => (population, Some(nodes)),
        };
        let mut names = Vec::from_iter(population.alternatives.iter().map(|it| it.family.as_str()));
        for node in nodes.into_iter().flat_map(BTreeMap::values) {
            match node {
                Node::Branch(Branch { ask: Question::Tried(family), .. }) => names.push(family),
                Node::Branch(_) => {}
                Node::Group { closed, .. } => names.extend(closed.iter().map(String::as_str)),
            }
        }
        names
    }
}

impl Entry {
    /// With no member, the population's range.
    pub fn look_up(&self, member: Option<&dyn Circumstances>) -> Found {
        let found = match &self.specification {
            Specification::Direct { .. } | Specification::PlanDesign { .. } => Some((self.population, false)),
            Specification::Categorical { root, nodes, .. } => member.and_then(|it| self.walk(root, nodes, it)),
            Specification::Continuous { population, model } => member.and_then(|it| self.fit(population, model, it)),
        };
        let (range, reflects_history) = found.unwrap_or((self.population, false));
        Found { range, credit: self.population.min().less(range.min()), lacks_data: found.is_none(), reflects_history }
    }

    fn walk(
        &self,
        root: &String,
        nodes: &BTreeMap<String, Node>,
        member: &dyn Circumstances,
    ) -> Option<(PriceRange, bool)> {
        let (mut at, mut reflects_history) = (root, false);
        while let Node::Branch(Branch { ask, yes, no }) = nodes.get(at)? {
            let answer = match ask {
                Question::Tried(family) => member.has_tried(family),
                Question::Has(codes) => member.has(codes),
                Question::AtLeast { measure, value } => member.measure(measure)? >= *value,
            };
            reflects_history |= answer && matches!(ask, Question::Tried(_));
            at = if answer { yes } else { no };
        }
        Some((*self.groups.get(at)?, reflects_history))
    }

    fn fit(&self, population: &Evidence, model: &Model, member: &dyn Circumstances) -> Option<(PriceRange, bool)> {
        let (Model::Linear { intercept, weights } | Model::Logistic { intercept, weights, .. }) = model;
        let terms = weights.iter().map(|(name, weight)| Some(weight * member.measure(name)?));
        let sum = intercept + terms.sum::<Option<f64>>()?;
        let qol = if let Model::Logistic { most, .. } = model { most / (1.0 + (-sum).exp()) } else { sum };
        let own = Evidence { qol: Some(qol.clamp(-50.0, 50.0)), ..population.clone() };
        let workings = self.parameters.calculate(&own, &|it| member.has_tried(it)).ok()?;
        Some((self.personal(workings.range), own.alternatives.iter().any(|it| member.has_tried(&it.family))))
    }

    fn personal(&self, range: PriceRange) -> PriceRange {
        if self.parameters.may_exceed_population { range } else { range.at_most(self.population) }
    }
}

impl From<PriceRange> for Found {
    fn from(range: PriceRange) -> Self {
        Self { range, credit: Money::ZERO, lacks_data: false, reflects_history: false }
    }
}

/// Takes away the nodes that lead only to nodes already taken. What remains lies on a cycle or leads to one.
fn check_tree(root: &String, nodes: &BTreeMap<String, Node>) -> Result<(), String> {
    const MAX_NODES: usize = 500;
    if nodes.len() > MAX_NODES {
        return Err(format!("a tree may have at most {MAX_NODES} nodes"));
    }
    fn children(node: &Node) -> Vec<&String> {
        if let Node::Branch(Branch { yes, no, .. }) = node { vec![yes, no] } else { Vec::new() }
    }
    if let Some(missing) = nodes.values().flat_map(children).chain([root]).find(|it| !nodes.contains_key(*it)) {
        return Err(format!("the tree has no node {missing}"));
    }
    let mut left = BTreeSet::from_iter(nodes.keys());
    while let Some(&first) = left.first() {
        let before = left.clone();
        left.retain(|it| children(&nodes[*it]).iter().any(|child| before.contains(child)));
        if left.len() == before.len() {
            return Err(format!("the tree has a cycle, which {first} leads into"));
        }
    }
    Ok(())
}
