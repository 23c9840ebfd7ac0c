//! `$validate`: <https://hl7.org/fhir/R4/resource-operation-validate.html>.

use payerd_fhir::{Canonical, Fault, FaultKind, Parameters, Resource, operation_outcome, resource_type};
use payerd_validate::{Depth, Options};

use super::expect_type;
use super::query::existing;
use crate::app::App;
use crate::checks::is_measure_content;
use crate::http::{Level, Operation, Request, Response};

pub const OPERATION: Operation = Operation {
    on: "{type}",
    name: "validate",
    definition: "http://hl7.org/fhir/OperationDefinition/Resource-validate",
    levels: &[Level::Type, Level::Instance],
    post_only: false,
};

/// Findings are a 200, as the operation requires. Any other status means that nothing could be validated.
pub fn run(app: &App, request: &Request) -> Result<Response, Fault> {
    let (parameters, given) = read(request)?;
    let mode = parameters.text("mode")?;
    match mode {
        None | Some("create" | "update" | "profile") => {}
        Some("delete") => return Ok(Response::fhir(operation_outcome(&[]))),
        Some(other) => {
            return Err(Fault::invalid(format!("mode is create, update, delete or profile, not {other:.40}")));
        }
    }
    let resource = match (given, request.key()) {
        (Some(given), _) => given,
        (None, Some(key)) => {
            Resource::parse(app.store.view(|it| existing(it, &key, None))?.content.unwrap_or_default())?
        }
        (None, None) => {
            return Err(Fault::invalid("post the resource to validate, alone or as the parameter resource"));
        }
    };
    let of = resource.resource_type();
    expect_type(of, request.resource_type().unwrap_or(of))?;
    let mut profiles: Vec<Canonical> = parameters.texts("profile")?.into_iter().map(Canonical::parse).collect();
    if let Some(unknown) = profiles.iter().find(|it| !app.checks.validator.knows_profile(it)) {
        return Err(Fault::not_supported(format!("the profile {unknown} is not known to this server")));
    }
    profiles.extend_from_slice(app.checks.default_profiles(of));
    let tolerant = matches!(mode, Some("create" | "update")) && is_measure_content(of);
    let issues = app
        .checks
        .validator
        .validate(resource.root(), &Options { depth: Depth::Strict, profiles: &profiles, tolerant });
    Ok(Response::fhir(Fault::with_issues(FaultKind::Unprocessable, issues).to_outcome()))
}

/// The body is the resource itself, or a Parameters that holds it.
fn read(request: &Request) -> Result<(Parameters, Option<Resource>), Fault> {
    let body = (!request.body.is_empty()).then(|| request.resource()).transpose()?;
    let wrapper = resource_type!(Parameters);
    let is_wrapper = |body: &Resource| {
        let holds_resource = body.root().list("parameter").any(|it| it.str("name") == Some("resource"));
        body.resource_type() == wrapper && (holds_resource || request.resource_type() != Some(wrapper))
    };
    if !body.as_ref().is_some_and(is_wrapper) {
        return Ok((Parameters::from_query(&request.query)?, body));
    }
    let parameters = request.parameters()?;
    let resource =
        parameters.one("resource")?.and_then(|it| it.get("resource")).map(Resource::from_node).transpose()?;
    Ok((parameters, resource))
}
