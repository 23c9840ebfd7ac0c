//! The live versions of the price tables, each indexed and with its coverage graph.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use payerd_pricing::graph::{Action, Graph};
use payerd_pricing::ontology::Ontology;
use payerd_pricing::tables::{FamilyTable, Location, PriceTables, Sku};
use rustc_hash::FxHashMap;

use crate::design::Design;
use crate::{Npi, Source};

/// What the catalog is made of beside resources.
#[derive(Debug, Clone, Default)]
pub struct Pricing {
    /// By the day on which each comes into force.
    pub tables: BTreeMap<Date, LiveTables>,
    /// By the id of the InsurancePlan, each with its revision.
    pub designs: BTreeMap<String, (u32, Design)>,
    /// In the order that they were approved. Their number is the graph's version.
    pub actions: Vec<Action>,
}

#[derive(Debug, Clone)]
pub struct LiveTables {
    pub number: u32,
    pub tables: Arc<PriceTables>,
}

#[derive(Debug)]
pub(crate) struct Book {
    /// None for the empty book that is in force before any other.
    pub source: Option<Source>,
    pub effective: Date,
    pub tables: Arc<PriceTables>,
    pub graph: Graph,
    /// The actions that do not fit these tables, each with why.
    pub skipped: Vec<String>,
    /// By family. Of an NPI's several locations, the one with the lowest rank.
    skus: FxHashMap<String, FxHashMap<Npi, usize>>,
}

impl Book {
    /// By effective date.
    pub fn all(pricing: &Pricing, ontologies: &[&Ontology]) -> Vec<Self> {
        let mut by_date = BTreeMap::from([(Date::MIN, None)]);
        by_date.extend(pricing.tables.iter().map(|(day, it)| (*day, Some(it))));
        by_date.into_iter().map(|(effective, live)| Self::new(effective, live, &pricing.actions, ontologies)).collect()
    }

    pub fn family(&self, family: &str) -> Option<&FamilyTable> {
        self.tables.families.get(family)
    }

    /// That of the first of these numbers that has one.
    pub fn sku(&self, family: &str, provider: &[Npi]) -> Option<&Sku> {
        let (table, index) = (self.family(family)?, self.skus.get(family)?);
        provider.iter().find_map(|it| index.get(it)).map(|it| &table.skus[*it])
    }

    pub fn location(&self, sku: &Sku) -> Option<&Location> {
        self.tables.locations.get(&sku.location)
    }

    fn new(effective: Date, live: Option<&LiveTables>, actions: &[Action], ontologies: &[&Ontology]) -> Self {
        let tables = live.map(|it| Arc::clone(&it.tables)).unwrap_or_default();
        let mut graph = Graph::new(ontologies.iter().copied(), &tables);
        let failures = actions
            .iter()
            .zip(1..)
            .filter_map(|(it, number)| Some(format!("action {number}: {}", graph.apply(it, &tables).err()?)));
        let skipped = failures.collect();
        let index = |table: &FamilyTable| {
            let mut dearest_first = Vec::from_iter(table.skus.iter().enumerate().rev());
            dearest_first.sort_by(|one, other| other.1.rank.value().total_cmp(&one.1.rank.value()));
            let npi = |sku: &Sku| Some(Npi::new(tables.locations.get(&sku.location)?.npi.as_ref()?));
            dearest_first.into_iter().filter_map(|(at, sku)| Some((npi(sku)?, at))).collect()
        };
        Self {
            source: live.map(|it| Source::numbered("price-tables", it.number)),
            skus: tables.families.iter().map(|(id, table)| (id.clone(), index(table))).collect(),
            effective,
            tables,
            graph,
            skipped,
        }
    }
}
