//! The operator's plans, families, policies and provider contracts, read into types.

mod billing;
mod check;
mod costs;
mod family;
mod loader;
mod network;
mod plan;
mod policy;
mod prices;

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::civil::Date;
use payerd_fhir::{Canonical, Fault, Resource, ResourceKey, ResourceType, resource_type};
use payerd_pricing::graph::Graph;
use payerd_pricing::ontology::Ontology;
use payerd_pricing::tables::PriceTables;

use self::billing::Billing;
pub(crate) use self::costs::{Cost, Counted, OutOfNetwork};
pub(crate) use self::family::Family;
pub use self::family::read_ontology;
pub(crate) use self::loader::Loader;
pub(crate) use self::network::{Contract, Directory};
pub(crate) use self::plan::{Plan, Plans, Tier};
pub(crate) use self::policy::Policies;
pub(crate) use self::prices::Book;
pub use self::prices::{LiveTables, Pricing};
use crate::design::Design;
use crate::{Code, DataError, Named, Rules, Term};

/// Where the current resources come from.
pub trait Library {
    fn all(&self, resource_type: ResourceType) -> Result<Vec<Resource>, Fault>;
    /// Every version of a canonical resource.
    fn with_url(&self, resource_type: ResourceType, url: &str) -> Result<Vec<Resource>, Fault>;
    fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault>;
}

/// Immutable, and meant to be shared. A faulty resource spoils only the answers that it could have changed.
#[derive(Debug)]
pub struct Catalog {
    pub(crate) plans: Plans,
    pub(crate) policies: Policies,
    pub(crate) directory: Directory,
    pub(crate) billing: Billing,
    /// By effective date, and never empty.
    pub(crate) books: Vec<Book>,
    pub(crate) graph_version: u32,
    faults: Vec<DataError>,
}

/// What one version of a policy needed authorized, and from when to when.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Listing<'a> {
    pub title: &'a str,
    pub term: Term,
    pub codes: BTreeSet<&'a Code>,
}

impl Catalog {
    /// The types that [`Catalog::load`] reads. A catalog is out of date once a resource of one of them changes.
    pub fn resource_types() -> [ResourceType; 12] {
        [
            resource_type!(InsurancePlan),
            resource_type!(PlanDefinition),
            resource_type!(CodeSystem),
            resource_type!(ValueSet),
            resource_type!(OrganizationAffiliation),
            resource_type!(PractitionerRole),
            resource_type!(Organization),
            resource_type!(Practitioner),
            resource_type!(ConceptMap),
            resource_type!(Library),
            resource_type!(Questionnaire),
            resource_type!(ChargeItemDefinition),
        ]
    }

    /// Fails only if the library does.
    pub fn load(library: &dyn Library) -> Result<Self, Fault> {
        Self::load_priced(library, &Pricing::default())
    }

    pub fn load_priced(library: &dyn Library, pricing: &Pricing) -> Result<Self, Fault> {
        let mut loader = Loader::new(library);
        let mut plans = Plans::load(&mut loader);
        let books = Book::all(pricing, &plans.ontologies());
        plans.design(pricing, &books, &mut loader);
        let policies = Policies::load(&mut loader, &plans);
        let directory = Directory::load(&mut loader);
        let billing = Billing::load(&mut loader);
        let graph_version = pricing.actions.len() as u32;
        Ok(Self { plans, policies, directory, billing, books, graph_version, faults: loader.finish()? })
    }

    /// What any plan calls the family.
    pub fn family_name(&self, id: &str) -> Option<&str> {
        self.plans.ontologies().into_iter().find_map(|it| Some(it.families()[it.family(id)?].name.as_str()))
    }

    /// That of the InsurancePlan with this id.
    pub fn ontology(&self, id: &str) -> Result<&Ontology, Fault> {
        let unknown = || Fault::not_found(format!("no InsurancePlan with usable families has the id \"{id:.64}\""));
        self.plans.ontology_of(id).ok_or_else(unknown)
    }

    /// Says what is wrong with a design for the InsurancePlan with this id.
    pub fn check_design(&self, id: &str, design: &Design, today: Date) -> Result<(), Fault> {
        design.check(self.ontology(id)?).map_err(Fault::unprocessable)?;
        plan::ranges(design, self.book(today).1)
            .into_values()
            .try_for_each(|it| it.map(drop))
            .map_err(Fault::unprocessable)
    }

    /// Whether some plan's answers can depend on a member's clinical record.
    pub fn reads_records(&self) -> bool {
        self.plans.all().any(Plan::reads_records)
    }

    /// The graph on a day, the tables that it is built on, and the approved actions that do not fit them.
    pub fn graph(&self, day: Date) -> (&Graph, &PriceTables, &[String]) {
        let book = self.book(day).1;
        (&book.graph, &book.tables, &book.skipped)
    }

    /// How many actions have been approved.
    pub fn graph_version(&self) -> u32 {
        self.graph_version
    }

    /// The one in force, and its place.
    pub(crate) fn book(&self, day: Date) -> (usize, &Book) {
        let at = self.books.partition_point(|it| it.effective <= day).saturating_sub(1);
        (at, &self.books[at])
    }

    /// For an operation that names a plan.
    pub(crate) fn plan_on(&self, name: &str, day: Date) -> Result<&Plan, Fault> {
        match self.plans.in_force(name, day).as_slice() {
            [version] => version.plan.as_ref().map_err(|it| Fault::unprocessable(it.to_string())),
            [] => Err(Fault::not_found(format!("no plan \"{name:.64}\" is in force on {day}"))),
            _ => {
                Err(Fault::unprocessable(format!("several versions of the plan \"{name:.64}\" are in force on {day}")))
            }
        }
    }

    /// The resources that could not be used.
    pub fn faults(&self) -> &[DataError] {
        &self.faults
    }

    /// The Organizations that own or administer a plan.
    pub fn payers(&self) -> &[Resource] {
        &self.plans.payers
    }

    /// The policy whose generated form this is. With no version, the one in force on the day, if one is.
    pub fn policy_of_form(&self, form: &Canonical, day: Date) -> Option<&Arc<Rules>> {
        let is_wanted = |it: Canonical| it.url == form.url && (form.version.is_none() || it.version == form.version);
        let readable =
            self.policies.versions.iter().enumerate().filter_map(|(at, it)| Some((at, it.rules.as_ref().ok()?)));
        let found = readable.filter(|it| it.1.generated_form().is_some_and(is_wanted));
        found.max_by_key(|it| self.policies.is_in_force(it.0, day)).map(|it| it.1)
    }

    /// The policies that needed authorization on some of these days, by title.
    pub fn listings(&self, days: &[Date]) -> Vec<Listing<'_>> {
        let mut listings = Vec::new();
        for (at, policy) in self.policies.versions.iter().enumerate() {
            let Some(rules) = policy.rules.as_ref().ok().filter(|it| it.authorization) else { continue };
            let mut in_force = days.iter().copied().filter(|it| self.policies.is_in_force(at, *it));
            let Some(first) = in_force.next() else { continue };
            let mut codes = BTreeSet::new();
            for code in &policy.codes {
                let within = Vec::from_iter(self.plans.all().flat_map(|it| it.families.triggers_of(code)));
                codes.extend(if within.is_empty() { vec![code] } else { within });
            }
            listings.push(Listing {
                title: &rules.title,
                term: Term { first: Some(first), last: in_force.next_back().or(Some(first)) },
                codes,
            });
        }
        listings.sort_by_key(|it| (it.title, it.term.first));
        listings
    }

    /// The families and collections, of any plan, that have this code.
    pub(crate) fn families_named(&self, name: &str) -> Vec<Named> {
        let all =
            self.plans.all().flat_map(|it| &it.families.codes).filter(|it| it.value() == crate::code::normalize(name));
        BTreeSet::from_iter(all).into_iter().map(|it| Named::new(it.system(), &name.to_lowercase())).collect()
    }
}
