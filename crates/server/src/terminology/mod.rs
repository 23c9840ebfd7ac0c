//! The terminology operations: <https://hl7.org/fhir/R4/terminology-service.html>.

mod expand;
mod lookup;
mod translate;
mod validate_code;
pub mod vsac;

use std::sync::{Arc, Mutex, PoisonError};

use payerd_fhir::{Canonical, Fault, Json, Node, Parameters, Resource, ResourceType, resource_type};
use payerd_store::View;
use payerd_terminology::Terminology;

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};

/// The terminology of the packages, with the stored resources added. It is kept in step with the store.
#[derive(Default)]
pub struct State(Mutex<Option<(i64, Arc<Terminology>)>>);

impl App {
    pub fn terminology(&self, view: &mut View<'_>) -> Result<Arc<Terminology>, Fault> {
        let types = [resource_type!(ValueSet), resource_type!(CodeSystem), resource_type!(ConceptMap)];
        let counter = view.change_counter(&types)?;
        let mut cached = self.terminology.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, known)) = cached.as_ref().filter(|it| it.0 == counter) {
            return Ok(Arc::clone(known));
        }
        let mut terminology = self.checks.validator.terminology().clone();
        types.into_iter().try_for_each(|of| view.for_each(of, &[], |it| terminology.add(it)))?;
        Ok(Arc::clone(&cached.insert((counter, Arc::new(terminology))).1))
    }
}

pub fn add_routes(routes: &mut Routes) {
    macro_rules! add {
        ($on:literal, $name:literal, $run:path) => {
            let definition = concat!("http://hl7.org/fhir/OperationDefinition/", $on, "-", $name);
            let operation = Operation {
                on: $on,
                name: $name,
                definition,
                levels: &[Level::Type, Level::Instance],
                post_only: false,
            };
            routes.add_operation(operation, Rule::OnType(Permission::Read), |app, request| answer(app, request, $run));
        };
    }
    add!("ValueSet", "expand", expand::run);
    add!("ValueSet", "validate-code", validate_code::in_value_set);
    add!("CodeSystem", "validate-code", validate_code::in_code_system);
    add!("CodeSystem", "lookup", lookup::run);
    add!("ConceptMap", "translate", translate::run);
}

/// One request for an operation.
struct Call {
    terminology: Arc<Terminology>,
    parameters: Parameters,
    /// The resource in the request's path, or else the one that was sent with it.
    given: Option<Resource>,
}

fn answer(app: &App, request: &Request, run: fn(&Call) -> Result<Json, Fault>) -> Result<Response, Fault> {
    let parameters = request.parameters()?;
    let (terminology, stored) = app.store.view(|view| {
        let stored =
            request.key().map(|key| view.read(&key)?.ok_or_else(|| Fault::not_found(format!("there is no {key}"))));
        Ok((app.terminology(view)?, stored.transpose()?))
    })?;
    let given = match (stored, request.resource_type()) {
        (None, Some(of)) => sent(&parameters, of)?,
        (stored, _) => stored,
    };
    run(&Call { terminology, parameters, given }).map(Response::fhir)
}

/// The parameter `valueSet`, `codeSystem` or `conceptMap`.
fn sent(parameters: &Parameters, of: ResourceType) -> Result<Option<Resource>, Fault> {
    let name = [&of.name()[..1].to_lowercase(), &of.name()[1..]].concat();
    let Some(parameter) = parameters.one(&name)? else { return Ok(None) };
    let resource =
        parameter.get("resource").map(Resource::from_node).transpose()?.filter(|it| it.resource_type() == of);
    resource.map(Some).ok_or_else(|| Fault::invalid(format!("the parameter {name} must hold a {of} resource")))
}

impl Call {
    fn given(&self) -> Option<Node<'_>> {
        self.given.as_ref().map(Resource::root)
    }

    /// A URL, with the version that is in it or in a parameter of its own.
    fn canonical(&self, url: &str, version: &str) -> Result<Option<Canonical>, Fault> {
        let version = self.parameters.text(version)?.map(str::to_owned);
        Ok(self
            .parameters
            .text(url)?
            .map(Canonical::parse)
            .map(|it| Canonical { version: version.or(it.version), ..it }))
    }

    /// From `code` with `system` and `display`, from `coding`, or from `codeableConcept`.
    fn codes(&self) -> Result<Vec<Coded<'_>>, Fault> {
        let [code, system, display] = ["code", "system", "display"].map(|it| self.parameters.text(it));
        let (system, display) = (system?, display?);
        let mut codes = Vec::from_iter(code?.map(|code| Coded { system, code, display }));
        for parameter in self.parameters.all("coding").chain(self.parameters.all("codeableConcept")) {
            let Some((_, value)) = parameter.choice("value") else { continue };
            codes.extend(value.list("coding").chain([value]).filter_map(Coded::read));
            // In a query string, a Coding is written as a token.
            codes.extend(value.as_str().and_then(|it| it.split_once('|')).map(|(system, code)| Coded {
                system: Some(system),
                code,
                display,
            }));
        }
        if codes.is_empty() { Err(Fault::invalid("give a code, a coding or a codeableConcept")) } else { Ok(codes) }
    }
}

#[derive(Clone, Copy)]
struct Coded<'a> {
    system: Option<&'a str>,
    code: &'a str,
    display: Option<&'a str>,
}

impl<'a> Coded<'a> {
    fn read(coding: Node<'a>) -> Option<Self> {
        Some(Self { system: coding.str("system"), code: coding.str("code")?, display: coding.str("display") })
    }
}
