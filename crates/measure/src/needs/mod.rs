//! What a measure or a library needs of the data, for those who supply it.

mod patterns;
mod queries;

use std::collections::BTreeSet;

use payerd_cql::analysis::{Coded, Codes, Filter, Requirement, Test};
use payerd_fhir::{
    Canonical, DateTime, Fault, Json, Period, Precision, Resource, ResourceType, build, object, resource_type,
};

use crate::datum::quantity;
use crate::{Calculator, Content, Options};

pub struct Needs<'c> {
    content: &'c Content,
    calculator: Calculator,
    /// None if neither the caller nor the artifact gives one, and then no filter has dates.
    period: Option<Period>,
}

impl<'c> Needs<'c> {
    /// For a Measure or a Library of the content. A period with one end lasts a year.
    pub fn new(content: &'c Content, artifact: &Resource, options: &Options) -> Result<Self, Fault> {
        let stated = artifact.root().get("effectivePeriod").map(Period::read).transpose().ok().flatten();
        let period = whole(options.period).or_else(|| whole(stated?));
        let any_year = DateTime::read("2000");
        let options =
            Options { period: period.unwrap_or(Period { start: any_year, end: any_year }), ..options.clone() };
        let calculator = match artifact.resource_type() == resource_type!(Library) {
            true => Calculator::of_library(content, artifact, &options)?,
            false => Calculator::new(content, &[artifact], &options)?,
        };
        Ok(Self { content, calculator, period })
    }

    /// A `module-definition` Library. With `expands`, its query patterns list the codes of each value set.
    pub fn library(&self, expands: bool) -> Result<Json, Fault> {
        let unreadable = |error: payerd_cql::CompileError| Fault::unprocessable(error.to_string());
        let libraries = &self.content.libraries;
        let (mut dependencies, mut parameters) = (BTreeSet::new(), BTreeSet::new());
        for own in &self.calculator.libraries {
            dependencies.extend(libraries.declared_value_sets(*own).map_err(unreadable)?);
            for library in libraries.with_includes(*own).map_err(unreadable)? {
                dependencies.extend(Canonical::of(libraries.resource(library).root()));
                dependencies.extend(libraries.code_systems(library).map_err(unreadable)?);
                parameters.extend(libraries.parameters(library).map_err(unreadable)?);
            }
        }
        let parameters = parameters.into_iter().map(|(name, of, is_list)| {
            object! { "name": name, "use": "in", "min": 0, "max": if is_list { "*" } else { "1" }, "type": of }
        });
        let requirements = self.requirements().into_iter().map(|requirement| {
            let mut json = data_requirement(&requirement);
            for pattern in patterns::of_patient(&requirement, expands.then_some(&self.content.terminology)) {
                let url = "http://hl7.org/fhir/us/cqfmeasures/StructureDefinition/cqfm-fhirQueryPattern";
                json.push("extension", build::extension(url, "valueString", format!("/{pattern}")));
            }
            json
        });
        Ok(object! {
            "resourceType": "Library",
            "status": "active",
            "type": build::concept("http://terminology.hl7.org/CodeSystem/library-type", "module-definition"),
            "effectivePeriod": self.period.map(|it| build::period(it.start, it.end)),
            "relatedArtifact": Json::from_iter(dependencies.iter().map(|it| object! { "type": "depends-on", "resource": it })),
            "parameter": Json::from_iter(parameters),
            "dataRequirement": Json::from_iter(requirements),
        })
    }

    /// By type, the queries of searches that between them find all that is needed. An empty one finds everything.
    pub fn searches(&self) -> BTreeSet<(ResourceType, String)> {
        let requirements = self.requirements();
        requirements.iter().flat_map(|it| patterns::queries(it, None).into_iter().map(|query| (it.of, query))).collect()
    }

    fn requirements(&self) -> Vec<Requirement> {
        let mut requirements = self.calculator.requirements().to_vec();
        for of in self.calculator.subject_types() {
            if !requirements.iter().any(|it| it.of == of && it.filters.is_empty()) {
                requirements.push(Requirement { of, profile: None, filters: Vec::new() });
            }
        }
        let is_kept = |it: &Filter| self.period.is_some() || !matches!(it.test, Test::Dates { .. });
        requirements.iter_mut().for_each(|it| it.filters.retain(is_kept));
        requirements
    }
}

/// A DataRequirement.
pub(crate) fn data_requirement(requirement: &Requirement) -> Json {
    let mut json = object! { "type": requirement.of.name(), "profile": [requirement.profile.as_ref()] };
    for Filter { path, test } in &requirement.filters {
        match test {
            Test::Codes(Codes::ValueSet { url, .. }) => {
                json.push("codeFilter", object! { "path": path, "valueSet": url })
            }
            Test::Codes(Codes::Listed(codes)) => {
                json.push("codeFilter", object! { "path": path, "code": Json::from_iter(codes.iter().map(coding)) });
            }
            Test::Dates { from, to, .. } => {
                json.push("dateFilter", object! { "path": path, "valuePeriod": build::period(*from, *to) });
            }
            Test::Amount { comparator, value, unit, of } => {
                let parts = [
                    build::extension("path", "valueString", path),
                    build::extension("comparator", "valueCode", comparator.code()),
                    build::extension("value", "valueQuantity", quantity(*value, unit.as_deref().unwrap_or("1"))),
                ];
                let url = "http://hl7.org/fhir/StructureDefinition/cqf-valueFilter";
                json.push("extension", object! { "url": url, "extension": parts });
                if let (Some(code), Some(("component", _))) = (of, path.split_once('.')) {
                    json.push("codeFilter", object! { "path": "component.code", "code": [coding(code)] });
                }
            }
            Test::Present => json.push("mustSupport", path),
            Test::Absent => {}
        }
    }
    json
}

fn coding(code: &Coded) -> Json {
    object! { "system": code.system.as_ref(), "code": &code.code, "display": code.display.as_ref() }
}

fn whole(period: Period) -> Option<Period> {
    let shifted =
        |from: DateTime, years: i64| from.checked_add(years, Precision::Year)?.checked_add(-years, Precision::Day);
    let start = period.start.or_else(|| shifted(period.end?.last(Precision::Day).date().to_date_time(), -1))?;
    let end = period.end.or_else(|| shifted(start.first(Precision::Day).date().to_date_time(), 1))?;
    Some(Period { start: Some(start), end: Some(end) })
}
