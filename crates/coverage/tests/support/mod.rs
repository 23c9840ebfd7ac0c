//! A small payer in memory.
#![allow(dead_code, reason = "each test file uses a part")]

use std::sync::Arc;

use jiff::civil::Date;
use payerd_coverage::{Catalog, Library, LiveTables, Member, Pricing};
use payerd_fhir::{Fault, Resource, ResourceKey, ResourceType};
use payerd_pricing::Money;
use serde_json::{Value, from_value, json};

pub const FAMILIES: &str = "urn:test:families";
pub const SERVICES: &str = "urn:test:services";
pub const TODAY: Date = jiff::civil::date(2026, 6, 1);

struct Shelf(Vec<Resource>);

impl Library for Shelf {
    fn all(&self, of: ResourceType) -> Result<Vec<Resource>, Fault> {
        Ok(self.0.iter().filter(|it| it.resource_type() == of).cloned().collect())
    }

    fn with_url(&self, of: ResourceType, url: &str) -> Result<Vec<Resource>, Fault> {
        Ok(self.all(of)?.into_iter().filter(|it| it.root().str("url") == Some(url)).collect())
    }

    fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        Ok(self.0.iter().find(|it| it.key().as_ref() == Some(key)).cloned())
    }
}

pub fn usd(dollars: u32) -> Money {
    Money::from_cents(dollars * 100)
}

pub fn resource(json: &Value) -> Resource {
    Resource::parse(json.to_string()).unwrap()
}

pub fn code(code: &str) -> Value {
    json!({"coding": [{"system": FAMILIES, "code": code}]})
}

/// Each family is triggered by a service of its own name, and has a tier, further properties, and costs by type.
pub fn catalog(
    families: &[(&str, &str, Value, Value)],
    general: Value,
    design: Value,
    tables: &[(Option<Date>, Value)],
) -> Catalog {
    let concept = |(id, _, more, _): &(&str, &str, Value, Value)| {
        let trigger = json!({"code": "trigger", "valueCoding": {"system": SERVICES, "code": id}});
        json!({"code": id, "property": ([vec![trigger], more.as_array().cloned().unwrap_or_default()].concat())})
    };
    let cost = |(kind, value): (&String, &Value)| json!({"type": code(kind), "value": {"value": value, "unit": if kind == "coinsurance" { "%" } else { "USD" }}});
    let costs = |it: &Value| Vec::from_iter(it.as_object().unwrap().iter().filter(|it| it.0 != "visits").map(cost));
    let benefit = |id: &str, costs: &Value| match costs.get("visits") {
        Some(most) => json!({"type": code(id), "limit": [{"value": {"value": most}, "code": code("visits-per-year")}]}),
        None => json!({"type": code(id)}),
    };
    let system = json!({"resourceType": "CodeSystem", "id": "f", "url": FAMILIES, "concept": Vec::from_iter(families.iter().map(concept))});
    let plan = json!({
        "resourceType": "InsurancePlan",
        "id": "plan",
        "extension": [{"url": "https://payerd.example/fhir/StructureDefinition/plan-families", "valueCanonical": FAMILIES}],
        "coverage": Vec::from_iter(families.iter().map(|it| json!({"type": code(it.1), "benefit": [benefit(it.0, &it.3)]}))),
        "plan": [{
            "generalCost": Vec::from_iter(general.as_object().unwrap().iter().map(|it| json!({"type": code(it.0), "cost": {"value": it.1}}))),
            "specificCost": [{"benefit": Vec::from_iter(families.iter().map(|it| json!({"type": code(it.0), "cost": costs(&it.3)})))}],
        }],
    });
    let live = |((effective, tables), number): (&(Option<Date>, Value), u32)| {
        (effective.unwrap_or(Date::MIN), LiveTables { number, tables: Arc::new(from_value(tables.clone()).unwrap()) })
    };
    let pricing = Pricing {
        tables: tables.iter().zip(1..).map(live).collect(),
        designs: [("plan".into(), (1, from_value(design).unwrap()))].into(),
        actions: Vec::new(),
    };
    let catalog = Catalog::load_priced(&Shelf(vec![resource(&system), resource(&plan)]), &pricing).unwrap();
    assert_eq!(catalog.faults(), []);
    catalog
}

/// All members are of one household.
pub fn member(id: &str, add_ins: &[Value]) -> Member {
    let base = json!({"resourceType": "Coverage", "id": "base", "status": "active", "subscriberId": "S1", "period": {"start": "2025-01-01"}, "class": [{"type": code("plan"), "value": "plan"}]});
    let patient = json!({"resourceType": "Patient", "id": id, "birthDate": "1980-05-05", "gender": "female"});
    Member::read(&resource(&patient), &Vec::from_iter(add_ins.iter().chain([&base]).map(resource)))
}
