//! Coding gaps: where each condition category stands for one member in one period, and on what evidence.

use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::{Categories, Category, Diagnosis, Doubt, Eligibility, Model, Person};

/// What is looked at.
#[derive(Debug, Clone)]
pub struct Review<'a> {
    pub model: &'a Model,
    pub person: Person,
    pub period: RangeInclusive<Date>,
    /// What was last seen before this day opens no gap, unless it is an active problem.
    pub earliest: Date,
    pub evidence: &'a [Evidence],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Evidence {
    pub diagnosis: Diagnosis,
    pub date: Option<Date>,
    pub basis: Basis,
    /// The caller's number for the claim or the condition.
    pub source: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    Claim(Eligibility),
    /// Confirmed at an encounter, in the plan's own records.
    Assessment,
    /// Documented by a provider, and not yet accepted by the plan.
    Submission,
    /// Confirmed and active, but tied to no encounter.
    Problem,
    /// Resolved or inactive.
    PastProblem,
    /// Provisional, or never confirmed.
    Suspicion,
    Refutation,
}

#[derive(Debug, Clone)]
pub struct Gap<'a> {
    pub category: &'a Category,
    pub kind: Kind,
    pub status: Status,
    /// The date of the evidence that gave it its status, or the start of the period.
    pub since: Date,
    pub hierarchy: Hierarchy,
    pub finding: Option<Finding>,
    pub evidence: Vec<&'a Evidence>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Historic,
    Suspected,
    NetNew,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Open,
    Pending,
    Closed,
    Invalid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hierarchy {
    Superseded,
    NotSuperseded,
    NotApplied,
    NotApplicable,
}

/// What the status alone does not tell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    /// A claim of the period counts it, and nothing documents it.
    Undocumented,
    /// A claim of the period counts it, and its diagnosis has been refuted.
    Refuted,
    /// A claim has it, and it cannot be told whether that claim counts.
    Undecided(Doubt),
}

const COUNTED_CLAIM: Basis = Basis::Claim(Eligibility::Eligible);

impl<'a> Review<'a> {
    /// In the order of the categories' numbers, superseded ones too.
    pub fn gaps(&self) -> Vec<Gap<'a>> {
        let documented = self.categories(|it| self.documents(it) && !self.is_refuted(it));
        let documented = documented | self.model.each(documented).map(|it| it.supersedes).collect();
        let seen = self.model.each(self.categories(|_| true));
        let mut gaps = Vec::from_iter(seen.filter_map(|it| self.gap(it, documented)));

        // What is not confirmed must not hide what is.
        let [closed, possible] = [|it| it == Status::Closed, |it| it != Status::Invalid].map(|is_among| {
            self.model
                .apply_hierarchies(gaps.iter().filter(|it| is_among(it.status)).map(|it| it.category.only).collect())
        });
        for gap in gaps.iter_mut().filter(|it| it.status != Status::Invalid) {
            let kept = if gap.status == Status::Closed { closed } else { possible };
            gap.hierarchy = match kept.meets(gap.category.only) {
                false => Hierarchy::Superseded,
                true if self.model.is_in_a_hierarchy(gap.category) => Hierarchy::NotSuperseded,
                true => Hierarchy::NotApplicable,
            };
        }
        gaps
    }

    /// What CMS would count: the categories on the period's eligible claims, with or without support.
    pub fn claimed(&self) -> Categories {
        self.categories(|it| it.basis == COUNTED_CLAIM && self.is_now(it))
    }

    fn gap(&self, category: &'a Category, documented: Categories) -> Option<Gap<'a>> {
        let is_relevant = |it: &&Evidence| {
            let is_in_time = it.basis == Basis::Refutation || it.date <= Some(*self.period.end());
            is_in_time && self.classify(it).meets(category.only)
        };
        let mut evidence = Vec::from_iter(self.evidence.iter().filter(is_relevant));
        let standing = Vec::from_iter(evidence.iter().copied().filter(|it| !self.is_refuted(it)));
        let first = |fits: &dyn Fn(&Evidence) -> bool| standing.iter().filter(|it| fits(it)).map(|it| it.date).min();
        let refutations = evidence.iter().filter(|it| it.basis == Basis::Refutation && self.is_recent(it));
        let (status, since) = [
            (Status::Closed, first(&|it| confirms(it) && self.is_now(it))),
            (Status::Pending, first(&|it| self.awaits_review(it))),
            (Status::Open, first(&|it| self.opens(it, category))),
            (Status::Invalid, refutations.map(|it| it.date).max()),
        ]
        .into_iter()
        .find_map(|(status, date)| Some((status, date?.unwrap_or(Date::MIN).max(*self.period.start()))))?;

        let was_confirmed = |it: &&Evidence| (confirms(it) || it.basis == Basis::Problem) && self.is_earlier(it);
        let was_suspected = |it: &&Evidence| self.opens(it, category) && it.date.is_some_and(|it| it < since);
        let kind = match status {
            _ if evidence.iter().any(was_confirmed) => Kind::Historic,
            Status::Closed if !standing.iter().any(was_suspected) => Kind::NetNew,
            _ => Kind::Suspected,
        };
        let is_claimed = |it: &&Evidence| it.basis == COUNTED_CLAIM && self.is_now(it);
        let finding = match status {
            Status::Closed => (!documented.meets(category.only)).then_some(Finding::Undocumented),
            _ if evidence.iter().any(is_claimed) => Some(Finding::Refuted),
            _ => standing.iter().filter(|it| self.is_recent(it)).find_map(|it| match it.basis {
                Basis::Claim(Eligibility::Unknown(doubt)) => Some(Finding::Undecided(doubt)),
                _ => None,
            }),
        };
        evidence.retain(|it| self.is_recent(it) || it.basis == Basis::Problem);
        Some(Gap { category, kind, status, since, hierarchy: Hierarchy::NotApplied, finding, evidence })
    }

    /// An acute condition of an earlier period is not expected again.
    fn opens(&self, evidence: &Evidence, category: &Category) -> bool {
        match evidence.basis {
            Basis::Refutation | Basis::PastProblem => false,
            _ if !self.is_earlier(evidence) => true,
            basis => category.is_chronic && (basis == Basis::Problem || self.is_recent(evidence)),
        }
    }

    fn awaits_review(&self, evidence: &Evidence) -> bool {
        matches!(evidence.basis, Basis::Submission | Basis::Claim(Eligibility::Unknown(_)))
            && !self.is_earlier(evidence)
    }

    fn documents(&self, evidence: &Evidence) -> bool {
        match evidence.basis {
            Basis::Problem => evidence.date <= Some(*self.period.end()),
            Basis::Assessment | Basis::Submission | Basis::PastProblem => self.is_now(evidence),
            _ => false,
        }
    }

    /// A refutation holds for its own code until that is documented again. One from before the period says nothing of
    /// what the period brought.
    fn is_refuted(&self, evidence: &Evidence) -> bool {
        let alike = || self.evidence.iter().filter(|it| it.diagnosis == evidence.diagnosis);
        let is_overturned = |refutation: &Evidence| {
            let mut documented =
                alike().filter(|it| matches!(it.basis, Basis::Assessment | Basis::Submission | Basis::Problem));
            refutation.date.is_some() && documented.any(|it| it.date > refutation.date)
        };
        let is_outdated = |refutation: &Evidence| {
            let is_before_it = refutation.date < evidence.date && self.is_earlier(refutation);
            is_before_it && (self.is_now(evidence) || !self.is_recent(refutation))
        };
        alike().any(|it| it.basis == Basis::Refutation && !is_outdated(it) && !is_overturned(it))
    }

    fn categories(&self, fits: impl Fn(&Evidence) -> bool) -> Categories {
        self.evidence.iter().filter(|it| fits(it)).map(|it| self.classify(it)).collect()
    }

    fn classify(&self, evidence: &Evidence) -> Categories {
        self.model.classify(evidence.diagnosis, self.person).unwrap_or_default()
    }

    fn is_now(&self, evidence: &Evidence) -> bool {
        evidence.date.is_some_and(|it| self.period.contains(&it))
    }

    fn is_earlier(&self, evidence: &Evidence) -> bool {
        evidence.date.is_some_and(|it| it < *self.period.start())
    }

    fn is_recent(&self, evidence: &Evidence) -> bool {
        evidence.date.is_none_or(|it| it >= self.earliest)
    }
}

fn confirms(evidence: &Evidence) -> bool {
    evidence.basis == COUNTED_CLAIM || evidence.basis == Basis::Assessment
}
