//! The routes of value-based contracts.

use payerd_davinci::vbpr;
use payerd_fhir::{Fault, resource_type};

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};

pub fn add_routes(routes: &mut Routes) {
    let (name, definition) = ("contract-report", "urn:payerd:operation:contract-report");
    let operation =
        Operation { on: "Measure", name, definition, levels: &[Level::Type, Level::Instance], post_only: true };
    routes.add_operation(operation, Rule::Everything(Permission::Read), contract_report);
}

fn contract_report(app: &App, request: &Request) -> Result<Response, Fault> {
    let parameters = request.parameters()?;
    if parameters.parsed("persist")? == Some(true) {
        [Permission::Create, Permission::Update, Permission::Delete]
            .into_iter()
            .try_for_each(|it| request.access.require(resource_type!(MeasureReport), it, None))?;
    }
    let zone = request.header("timezone").map(str::parse).transpose()?.unwrap_or_default();
    let sources = vbpr::Sources { store: &app.store, measures: &app.measures, risk: &app.risk };
    vbpr::contract_report(sources, &request.base, request.segment("id"), &parameters, zone).map(Response::fhir)
}
