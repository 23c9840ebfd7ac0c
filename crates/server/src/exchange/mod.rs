//! The routes of PDex's member matches and of `$docref`. Its export is with the others.

mod pull;

use payerd_davinci::pdex::{self, Matched, Party};
use payerd_fhir::{Fault, Reference, Resource, resource_type};
use serde::{Deserialize, Serialize};

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};
use crate::jobs::{self, List, Production};
use crate::limits::throttled;
use crate::prior_auth::with_context;
pub use pull::{Pulled, Transfer};

pub const JOB_KIND: &str = "member-match";

pub fn add_routes(routes: &mut Routes) {
    let on = |on, name, definition| Operation { on, name, definition, levels: &[Level::Type], post_only: true };
    let definition = "http://hl7.org/fhir/us/davinci-hrex/OperationDefinition/member-match";
    routes.add_operation(on("Patient", "member-match", definition), Rule::Matcher, member_match);
    let definition = "http://hl7.org/fhir/us/davinci-pdex/OperationDefinition/BulkMemberMatch";
    routes.add_operation(on("Group", "bulk-member-match", definition), Rule::Matcher, kick_off);
    let definition = "http://hl7.org/fhir/us/core/OperationDefinition/docref";
    let operation = Operation { post_only: false, ..on("DocumentReference", "docref", definition) };
    routes.add_operation(operation, Rule::OfPatient("DocumentReference", Permission::Search), docref);
}

/// Has the ExplanationOfBenefits of prior authorizations written, if the request could read one.
pub fn catch_up(app: &App, rule: Rule, request: &Request) -> Result<(), Fault> {
    let reaches_out = request.query.iter().any(|it| it.0.starts_with("_revinclude") || it.0.contains("_has:"));
    let is_of_another_type =
        request.interaction().and(request.resource_type()).is_some_and(|it| it.name() != "ExplanationOfBenefit");
    match rule {
        Rule::OnType(_) if is_of_another_type && !reaches_out => Ok(()),
        Rule::OnType(_) | Rule::Everything(Permission::Search) | Rule::EachEntry | Rule::Bulk(_) | Rule::Roster => {
            pdex::publish_authorizations(&app.store, std::time::Duration::ZERO)
        }
        _ => Ok(()),
    }
}

/// A bulk match, as it is stored with its job.
#[derive(Serialize, Deserialize)]
struct BulkMatch {
    url: String,
    base: String,
    payer: Party,
    body: String,
}

/// The matched Group takes the job's id, so a job that starts again makes no second one.
pub fn run(production: &mut Production<'_>) -> Result<(), Fault> {
    let (app, job) = (production.app, production.job);
    let asked: BulkMatch = jobs::decode(&job.request)?;
    let sender = job.owner.clone().unwrap_or_default();
    let context = jobs::context(app, &sender, &asked.base);
    production.product.request = asked.url;
    let (body, settings) = (Resource::parse(asked.body)?, &app.settings.exchange);
    let report = &mut |count| production.report(format!("{count} members looked for"));
    let output = pdex::bulk_member_match(&body, (&asked.payer, &job.id), settings, context, report)?;
    production.add(List::Output, "Parameters", output.to_string())
}

fn member_match(app: &App, request: &Request) -> Result<Response, Fault> {
    let (body, caller) = (request.resource()?, request.access.party());
    match with_context(app, request, |it| pdex::member_match(&body, caller, &app.settings.exchange, it))? {
        Matched::Member(answer) => Ok(Response::fhir(answer)),
        Matched::Stopped(message) => Ok(throttled(message, 24 * 3600)),
    }
}

fn kick_off(app: &App, request: &Request) -> Result<Response, Fault> {
    let body = request.resource()?;
    let payer = with_context(app, request, |it| pdex::check_bulk_match(&body, request.access.party(), it))?;
    let asked = BulkMatch { url: request.url(), base: request.base.clone(), payer, body: body.to_string() };
    jobs::start(app, request, JOB_KIND, &asked, &[resource_type!(Patient)])
}

fn docref(app: &App, request: &Request) -> Result<Response, Fault> {
    let parameters = request.parameters()?;
    let named: String = parameters.required("patient")?;
    let patient = Reference::parse(&named).key().filter(|it| it.resource_type == resource_type!(Patient));
    let patient = patient.map_or(named.clone(), |it| it.id);
    request.access.require(resource_type!(DocumentReference), Permission::Search, Some(&patient))?;
    if !payerd_store::is_storable_id(&patient) {
        return Err(Fault::invalid("the parameter patient must be the id of a Patient"));
    }
    let mut reach = request.access.reach();
    let found = app.store.view(|view| {
        pdex::docref(view, (&patient, &parameters), &request.base, &mut |view, document| {
            reach.as_mut().map_or(Ok(true), |it| it.may_see(view, document))
        })
    });
    found.map(Response::fhir)
}
