//! `$export`: <https://hl7.org/fhir/uv/bulkdata/STU3/export.html>.
//!
//! A job copies nothing. It lists the versions that were current, and a file is put together when it is asked for.

mod listing;
mod order;
pub mod roster;

use std::collections::HashMap;

use payerd_fhir::{Fault, FaultKind, ResourceType, build};
use payerd_store::{Job, View};

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};
use crate::jobs;
pub use listing::run;
use order::Order;

pub const JOB_KIND: &str = "bulk-export";

pub fn add_routes(routes: &mut Routes) {
    let operations: [(_, _, &[_]); 3] = [
        ("", "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/export", &[Level::System]),
        ("Patient", "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/patient-export", &[Level::Type]),
        ("Group", "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/group-export", &[Level::Instance]),
    ];
    for (on, definition, levels) in operations {
        let operation = Operation { on, name: "export", definition, levels, post_only: false };
        routes.add_operation(operation, Rule::Bulk(Permission::Read), kick_off);
    }
    routes.add_operation(roster::OPERATION, Rule::Roster, roster::kick_off);
}

/// The resources that a file's lines stand for. A line has their sequence numbers, and then a semicolon and a Patient's
/// reference where the output is organized by patient.
pub fn file(view: &mut View<'_>, job: &Job, lines: &[String]) -> Result<String, Fault> {
    let (order, mut subsets, mut body): (Order, HashMap<ResourceType, _>, _) =
        (jobs::decode(&job.request)?, HashMap::new(), String::new());
    for line in lines {
        let (numbers, patient) = line.split_once(';').unwrap_or((line, ""));
        if !patient.is_empty() {
            build::parameters([build::parameter("header", "valueReference", build::reference(patient))])
                .write(&mut body);
            body.push('\n');
        }
        let sequences = numbers.split_whitespace().map(str::parse).collect::<Result<Vec<i64>, _>>();
        view.each_listed(
            &sequences.map_err(|_| Fault::new(FaultKind::Internal, "the stored job cannot be read"))?,
            |version| {
                let of = version.key.resource_type;
                let subset = subsets.entry(of).or_insert_with(|| order.subset(of));
                body.extend([&subset.apply(version, true)?.content.unwrap_or_default(), "\n"]);
                Ok(())
            },
        )?;
    }
    Ok(body)
}

fn kick_off(app: &App, request: &Request) -> Result<Response, Fault> {
    let order = Order::read(app, request)?;
    jobs::start(app, request, JOB_KIND, &order, &order.types())
}
