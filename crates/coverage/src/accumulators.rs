//! What a household has paid toward its limits, and used of its allowances.

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_fhir::{Decimal, Fault};
use payerd_pricing::sharing::{Limits, Room, Spent};
use serde::{Deserialize, Serialize};

use crate::{Catalog, Member, Membership, Service, Term};

/// It follows from the household's paid claims alone. It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Accumulators {
    pub spending: Vec<Spending>,
    /// Units by allowance: `add-in:`, `authorization:` or `limit:`, and what names it.
    pub(crate) used: BTreeMap<String, Decimal>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spending {
    pub(crate) member: String,
    #[serde(flatten)]
    pub(crate) budget: Budget,
    #[serde(flatten)]
    pub spent: Spent,
}

/// What one deductible and one maximum are counted over.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Budget {
    pub plan: String,
    /// The first day of the plan year.
    pub year: Date,
    pub is_out_of_network: bool,
}

/// Where a member stands in the plan year.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Balance {
    /// The id of the base Coverage.
    pub coverage: String,
    #[serde(skip)]
    pub term: Term,
    pub(crate) plan: String,
    pub(crate) year: Date,
    pub in_network: Progress,
    pub out_of_network: Progress,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Progress {
    pub limits: Limits,
    pub own: Spent,
    pub household: Spent,
    pub(crate) left: Room,
}

impl Catalog {
    /// An error unless the member is enrolled in a known plan on the day.
    pub fn balance(&self, member: &Member, membership: &Membership<'_>, day: Date) -> Result<Balance, Fault> {
        let (enrollment, plan) = self.standing(membership, &Service::unspecified(day))?;
        let all = member.accumulators.get(&enrollment.household(member.id()));
        let [in_network, out_of_network] = [false, true].map(|is_outside| {
            let (own, household) =
                all.map(|it| it.spent(member.id(), &plan.budget(day, is_outside))).unwrap_or_default();
            let limits = plan.limits[usize::from(is_outside)];
            Progress { limits, own, household, left: limits.room(own, household) }
        });
        let (coverage, term) =
            (enrollment.resource.id().unwrap_or_default().to_owned(), enrollment.term.clone().unwrap_or_default());
        Ok(Balance {
            coverage,
            term,
            plan: plan.name.clone(),
            year: plan.budget(day, false).year,
            in_network,
            out_of_network,
        })
    }
}

impl Accumulators {
    pub(crate) fn room(&self, member: &str, budget: &Budget, limits: Limits) -> Room {
        let (own, household) = self.spent(member, budget);
        limits.room(own, household)
    }

    /// By the member, and by the whole household.
    fn spent(&self, member: &str, budget: &Budget) -> (Spent, Spent) {
        let (mut own, mut household) = (Spent::default(), Spent::default());
        for it in self.spending.iter().filter(|it| it.budget == *budget) {
            household += it.spent;
            if it.member == member {
                own += it.spent;
            }
        }
        (own, household)
    }

    pub fn used(&self, allowance: &str) -> Decimal {
        self.used.get(allowance).copied().unwrap_or_default()
    }

    pub(crate) fn spend(&mut self, member: &str, budget: &Budget, spent: Spent) {
        match self.spending.binary_search_by_key(&(member, budget), |it| (&it.member, &it.budget)) {
            Ok(at) => self.spending[at].spent += spent,
            Err(at) => self.spending.insert(at, Spending { member: member.to_owned(), budget: budget.clone(), spent }),
        }
    }

    /// The allowance of an add-in, by the id of its Coverage.
    pub(crate) fn add_in(coverage: &str) -> String {
        format!("add-in:{coverage}")
    }

    pub fn authorization(number: &str) -> String {
        format!("authorization:{number}")
    }

    pub(crate) fn limit(member: &str, budget: &Budget, benefit: &str) -> String {
        format!("limit:{member}:{}:{}:{benefit}", budget.plan, budget.year)
    }
}
