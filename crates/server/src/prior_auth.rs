//! The routes of DTR, PAS and CDex, and the context that they share with CRD.

use payerd_davinci::{Context, Version, cdex, dtr, pas};
use payerd_fhir::{Fault, Issue, IssueType, Severity, operation_outcome};
use serde::Deserialize;

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};

/// The `[prior_auth]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Refuses a request that breaks a profile, which otherwise draws a warning.
    strict: bool,
}

pub fn add_routes(routes: &mut Routes) {
    let on = |on, name, definition| Operation { on, name, definition, levels: &[Level::Type], post_only: true };
    let (submitter, reader) =
        (Rule::Partner("Claim", Permission::Create), Rule::Partner("Questionnaire", Permission::Read));

    let definition = "http://hl7.org/fhir/us/davinci-pas/OperationDefinition/Claim-submit";
    routes.add_operation(on("Claim", "submit", definition), submitter, |app, request| {
        with_context(app, request, |it| pas::submit(&request.resource()?, it).map(Response::fhir))
    });
    let definition = "http://hl7.org/fhir/us/davinci-pas/OperationDefinition/Claim-inquiry";
    routes.add_operation(on("Claim", "inquire", definition), submitter, |app, request| {
        with_context(app, request, |it| pas::inquire(&request.resource()?, it).map(Response::fhir))
    });
    let definition = "http://hl7.org/fhir/us/davinci-cdex/OperationDefinition/submit-attachment";
    let attach = Operation { levels: &[Level::System], ..on("", "submit-attachment", definition) };
    routes.add_operation(attach, submitter, |app, request| {
        with_context(app, request, |it| cdex::submit_attachment(&request.resource()?, it).map(Response::fhir))
    });

    let definition = "http://hl7.org/fhir/us/davinci-dtr/OperationDefinition/questionnaire-package";
    routes.add_operation(on("Questionnaire", "questionnaire-package", definition), reader, |app, request| {
        with_context(app, request, |it| dtr::package(&request.parameters()?, it).map(Response::fhir))
    });
    let definition = "http://hl7.org/fhir/us/davinci-dtr/OperationDefinition/DTR-Questionnaire-next-question";
    routes.add_operation(on("Questionnaire", "next-question", definition), reader, |app, request| {
        with_context(app, request, |it| dtr::next_question(&request.resource()?, it).map(Response::fhir))
    });
    let definition = "http://hl7.org/fhir/us/davinci-dtr/OperationDefinition/log-questionnaire-errors";
    routes.add_operation(on("Questionnaire", "log-questionnaire-errors", definition), reader, |app, request| {
        with_context(app, request, |it| dtr::log_errors(&request.parameters()?, it))?;
        let told = Issue::new(Severity::Information, IssueType::Informational, "The errors are on record.");
        Ok(Response::fhir(operation_outcome(&[told])))
    });
}

pub fn with_context<T>(
    app: &App,
    request: &Request,
    work: impl FnOnce(Context<'_>) -> Result<T, Fault>,
) -> Result<T, Fault> {
    work(Context {
        store: &app.store,
        validator: &app.checks.validator,
        payer: &app.payer,
        measures: Some(&app.measures),
        is_strict: app.settings.prior_auth.strict,
        sender: &request.access.principal().map(ToString::to_string).unwrap_or_default(),
        base: &request.base,
        version: Version::of_base(&request.base).unwrap_or_default(),
        on_member: &|id| request.access.touch_patient(id),
        now: jiff::Timestamp::now(),
    })
}
