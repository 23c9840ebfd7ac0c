//! A raw score and its terms, as in CMS's programs V2419P1M, V2823T2M and AGESEXV2.

use crate::{Categories, Category, Diagnosis, Entitlement, Factor, Model, Person, RiskError, Segment, Version};

/// The youngest age of each age-sex cell.
pub(crate) const AGES: [u8; 12] = [0, 35, 45, 55, 60, 65, 70, 75, 80, 85, 90, 95];
pub(crate) const NEW_ENROLLEE_AGES: [u8; 16] = [0, 35, 45, 55, 60, 65, 66, 67, 68, 69, 70, 75, 80, 85, 90, 95];

#[derive(Debug, Clone, Copy)]
pub struct Score<'m> {
    pub model: &'m Model,
    pub segment: Segment,
    /// Before the hierarchies.
    pub coded: Categories,
    /// Those that count. A new enrollee has none.
    pub counted: Categories,
    person: Person,
    /// As the model takes it, which may be a year more than the member's.
    age: u8,
}

/// One of the things whose factors add up to a score.
#[derive(Debug, Clone, Copy)]
pub struct Term<'m> {
    /// CMS's, such as `F70_74`, `HCC37` or `D5`.
    pub name: &'static str,
    /// A category's label, or else the kind of term.
    pub label: &'static str,
    pub factor: Factor,
    pub category: Option<&'m Category>,
}

/// Lists by sex have women first.
#[derive(Debug)]
pub(crate) struct Weights {
    pub cells: [Vec<Variable>; 2],
    /// By being originally disabled, by having Medicaid, by sex and by age.
    pub new_enrollee_cells: [[[Vec<Option<Variable>>; 2]; 2]; 2],
    pub originally_disabled: [Variable; 2],
    pub originally_disabled_in_institution: Variable,
    pub medicaid_in_institution: Variable,
    pub categories: Vec<Variable>,
    pub interactions: Vec<Interaction>,
    pub counts: Vec<Variable>,
}

#[derive(Debug)]
pub(crate) struct Variable {
    pub name: &'static str,
    /// By segment.
    pub factors: [Option<Factor>; 9],
}

#[derive(Debug)]
pub(crate) struct Interaction {
    /// None stands for being disabled.
    pub one: Option<Categories>,
    pub other: Categories,
    pub variable: Variable,
}

impl Model {
    /// A code that the model does not list adds nothing.
    pub fn score(&self, person: Person, diagnoses: &[Diagnosis]) -> Result<Score<'_>, RiskError> {
        self.score_categories(person, diagnoses.iter().filter_map(|it| self.classify(*it, person)).collect())
    }

    pub fn score_categories(&self, person: Person, coded: Categories) -> Result<Score<'_>, RiskError> {
        // Someone of 64 who is entitled by age turns 65 in the year. V28 heeds that only for new enrollees.
        let is_new = person.segment.is_some_and(Segment::is_new_enrollee);
        let turns_65 = person.age == 64
            && person.entitlement() == Entitlement::Age
            && !person.segment.is_some_and(Segment::is_disabled);
        let age = if turns_65 && (is_new || self.version == Version::V24) { 65 } else { person.age };
        let segment = person.segment.unwrap_or(if age < 65 { Segment::NonDualDisabled } else { Segment::NonDualAged });
        let counted = if is_new { Categories::default() } else { self.apply_hierarchies(coded) };
        let score = Score { model: self, segment, coded, counted, person, age };
        match score.cell().and_then(|it| it.factors[segment as usize]) {
            Some(_) => Ok(score),
            None => Err(RiskError::WrongSegment { segment, age }),
        }
    }
}

impl<'m> Score<'m> {
    pub fn raw(&self) -> Factor {
        let mut sum = Factor::ZERO;
        self.for_each_term(|term| sum = sum + term.factor);
        sum
    }

    pub fn terms(&self) -> Vec<Term<'m>> {
        let mut terms = Vec::new();
        self.for_each_term(|term| terms.push(term));
        terms
    }

    #[inline]
    fn for_each_term(&self, mut take: impl FnMut(Term<'m>)) {
        let (weights, counted) = (&self.model.weights, self.counted);
        let mut add = |variable: &Variable, label, category| {
            if let Some(factor) = variable.factors[self.segment as usize] {
                take(Term { name: variable.name, label, factor, category });
            }
        };
        self.cell().into_iter().for_each(|it| add(it, "Age and sex", None));
        if self.is_originally_disabled() {
            add(&weights.originally_disabled[self.person.sex as usize], "Originally disabled", None);
            add(&weights.originally_disabled_in_institution, "Originally disabled", None);
        }
        if self.person.has_medicaid {
            add(&weights.medicaid_in_institution, "Medicaid", None);
        }
        if counted.is_empty() {
            return;
        }
        for at in counted.positions() {
            let category = &self.model.categories[at];
            add(&weights.categories[at], category.label, Some(category));
        }
        let is_disabled = self.age < 65 && self.person.entitlement() != Entitlement::Age;
        for Interaction { one, other, variable } in &weights.interactions {
            if counted.meets(*other) && one.map_or(is_disabled, |it| counted.meets(it)) {
                add(variable, "Interaction", None);
            }
        }
        add(&weights.counts[counted.len().min(weights.counts.len()) - 1], "Number of categories", None);
    }

    fn cell(&self) -> Option<&'m Variable> {
        let (weights, sex) = (&self.model.weights, self.person.sex as usize);
        let band = |youngest: &[u8]| youngest.partition_point(|it| *it <= self.age) - 1;
        if !self.segment.is_new_enrollee() {
            return weights.cells[sex].get(band(&AGES));
        }
        let cells = &weights.new_enrollee_cells[usize::from(self.is_originally_disabled())];
        cells[usize::from(self.person.has_medicaid)][sex][band(&NEW_ENROLLEE_AGES)].as_ref()
    }

    fn is_originally_disabled(&self) -> bool {
        self.age >= 65 && self.person.entitlement() == Entitlement::Disability
    }
}
