//! The routes of the operations that evaluate measures.

use payerd_davinci::deqm::{self, Call};
use payerd_fhir::{DateTime, Fault, Json, resource_type};

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};

const EVALUATE: Operation = Operation {
    on: "Measure",
    name: "evaluate",
    definition: "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/evaluate",
    levels: &[Level::Type, Level::Instance],
    post_only: false,
};

const CARE_GAPS: Operation = Operation {
    name: "care-gaps",
    definition: "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/care-gaps",
    ..EVALUATE
};

pub fn add_routes(routes: &mut Routes) {
    routes.add_operation(EVALUATE, Rule::Reports, |app, request| answer(app, request, deqm::evaluate));
    routes.add_operation(CARE_GAPS, Rule::Reports, |app, request| answer(app, request, deqm::care_gaps));
}

fn answer(app: &App, request: &Request, operation: fn(&Call<'_>) -> Result<Json, Fault>) -> Result<Response, Fault> {
    let call = Call {
        measures: &app.measures,
        store: &app.store,
        base: &request.base,
        instance: request.segment("id"),
        parameters: &request.parameters()?,
        may_read: &|of, patient| {
            request.access.require(resource_type!(MeasureReport), Permission::Read, patient)?;
            request.access.require(of, Permission::Read, patient)
        },
        zone: request.header("timezone").map(str::parse).transpose()?.unwrap_or_default(),
        now: DateTime::now(),
    };
    operation(&call).map(Response::fhir)
}
