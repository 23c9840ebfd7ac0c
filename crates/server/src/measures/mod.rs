//! The routes of the operations on measures, answered at once or by a job.

mod job;

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use payerd_davinci::deqm::{self, Call, MayRead, Output};
use payerd_davinci::ra::Days;
use payerd_fhir::{Canonical, DateTime, Fault, Json, Parameters, Resource, ResourceType, build, resource_type};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::access::{Permission, Principal, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};
use crate::{jobs, outbound};
pub use job::run;

pub const JOB_KIND: &str = "measure-operation";

type Work = fn(&Call<'_>) -> Result<Json, Fault>;

/// Each with its definition, and whether a job can do it.
const OPERATIONS: [(&str, &str, Work, bool); 8] = [
    ("evaluate", "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/evaluate", deqm::evaluate, true),
    ("care-gaps", "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/care-gaps", deqm::care_gaps, true),
    ("collect-data", "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/collect-data", deqm::collect_data, true),
    (
        "evaluate-measure",
        "http://hl7.org/fhir/OperationDefinition/Measure-evaluate-measure",
        deqm::evaluate_measure,
        false,
    ),
    ("explain", "urn:payerd:operation:explain", deqm::explain, false),
    ("clause-coverage", "urn:payerd:operation:clause-coverage", deqm::clause_coverage, false),
    (
        "data-requirements",
        "http://hl7.org/fhir/OperationDefinition/Measure-data-requirements",
        deqm::data_requirements,
        false,
    ),
    ("query-info", "urn:payerd:operation:query-info", deqm::query_info, false),
];

pub fn add_routes(routes: &mut Routes) {
    for (name, definition, ..) in OPERATIONS {
        let operation =
            Operation { on: "Measure", name, definition, levels: &[Level::Type, Level::Instance], post_only: false };
        let of_library = match name {
            "data-requirements" => "http://hl7.org/fhir/OperationDefinition/Library-data-requirements",
            "query-info" => definition,
            _ => {
                routes.add_operation(operation, Rule::Reports, answer);
                continue;
            }
        };
        for operation in
            [operation, Operation { on: "Library", definition: of_library, levels: &[Level::Instance], ..operation }]
        {
            routes.add_operation(operation, Rule::OnType(Permission::Read), answer);
        }
    }
    let definition = "urn:payerd:operation:doubtful-matches";
    let doubts =
        Operation { on: "Patient", name: "doubtful-matches", definition, levels: &[Level::Type], post_only: false };
    routes.add_operation(doubts, Rule::Everything(Permission::Read), doubtful_matches);
}

/// What `$evaluate-measure` would give this request's caller for one Patient.
pub fn individual_report(
    app: &App,
    request: &Request,
    measure: &Canonical,
    patient: &str,
    period: &Days,
) -> Result<Resource, Fault> {
    let parameters = [
        build::text("measureUrl", &measure.to_string()),
        build::text("subject", &format!("Patient/{patient}")),
        build::parameter("periodStart", "valueDate", *period.start()),
        build::parameter("periodEnd", "valueDate", *period.end()),
    ];
    let asked = Asked {
        operation: "evaluate-measure".to_owned(),
        on: "Measure".to_owned(),
        instance: None,
        parameters: build::parameters(parameters).to_string(),
        zone: None,
        base: request.base.clone(),
        url: request.url(),
    };
    let may_read = |of, patient: Option<&str>| request.access.require(of, Permission::Read, patient);
    Resource::from_json(&asked.answer(app, request.access.principal(), &may_read, Output::Inline)?)
}

/// A request, as a job keeps it.
#[derive(Serialize, Deserialize)]
struct Asked {
    operation: String,
    on: String,
    instance: Option<String>,
    parameters: String,
    zone: Option<String>,
    base: String,
    url: String,
}

fn answer(app: &App, request: &Request) -> Result<Response, Fault> {
    let (access, parameters) = (&request.access, request.parameters()?);
    if parameters.parsed("persist")? == Some(true) {
        [Permission::Create, Permission::Update]
            .into_iter()
            .try_for_each(|it| access.require(resource_type!(MeasureReport), it, None))?;
    }
    let asked = Asked {
        operation: request.path.last().map_or("", |it| it.trim_start_matches('$')).to_owned(),
        on: request.path.get(1).cloned().unwrap_or_default(),
        instance: request.segment("id").map(str::to_owned),
        parameters: parameters.to_string(),
        zone: request.header("timezone").map(str::to_owned),
        base: request.base.clone(),
        url: request.url(),
    };
    let reads = Mutex::new(BTreeSet::from([resource_type!(MeasureReport)]));
    let may_read = |of, patient: Option<&str>| {
        locked(&reads).insert(of);
        access.require(resource_type!(MeasureReport), Permission::Read, patient)?;
        access.require(of, Permission::Read, patient)
    };
    // A token for one patient has no jobs, and no need of one.
    if !(request.prefers("respond-async") && asked.work()?.1 && access.patients().is_empty()) {
        return asked.answer(app, access.principal(), &may_read, Output::Inline).map(Response::fhir);
    }
    asked.answer(app, access.principal(), &may_read, Output::Rehearsal)?;
    let reads = Vec::from_iter(locked(&reads).iter().copied());
    jobs::start(app, request, JOB_KIND, &asked, &reads)
}

impl Asked {
    fn work(&self) -> Result<(Work, bool), Fault> {
        let found = OPERATIONS.iter().find(|it| it.0 == self.operation);
        found
            .map(|it| (it.2, it.3))
            .ok_or_else(|| Fault::not_found(format!("there is no operation ${}", self.operation)))
    }

    fn answer(
        &self,
        app: &App,
        caller: Option<&Principal>,
        may_read: &MayRead<'_>,
        output: Output<'_>,
    ) -> Result<Json, Fault> {
        self.with_call(app, caller, may_read, (output, DateTime::now()), self.work()?.0)
    }

    fn with_call<T>(
        &self,
        app: &App,
        caller: Option<&Principal>,
        may_read: &MayRead<'_>,
        (output, now): (Output<'_>, DateTime),
        work: impl FnOnce(&Call<'_>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        work(&Call {
            measures: &app.measures,
            store: &app.store,
            validator: &app.checks.validator,
            base: &self.base,
            on: ResourceType::of(&self.on).unwrap_or(resource_type!(Measure)),
            instance: self.instance.as_deref(),
            parameters: &Parameters::new(Resource::parse(&self.parameters)?)?,
            may_read,
            fetch: &|url, headers| fetch(app, caller, url, headers),
            output,
            zone: self.zone.as_deref().map(str::parse).transpose()?.unwrap_or_default(),
            now,
        })
    }
}

fn fetch(app: &App, caller: Option<&Principal>, url: &Url, headers: &[(String, String)]) -> Result<Resource, Fault> {
    let call =
        outbound::Call { partner_headers: headers.to_vec(), stays_on_host: true, ..outbound::Call::get(url.clone()) };
    let answer = Principal::outbound(caller, app)?.send(&call)?;
    match answer.status() {
        200 => answer.text(app.settings.limits.body_bytes).and_then(Resource::parse).map_err(|it| {
            Fault::unprocessable(format!("the dataEndpoint's answer for {} cannot be read: {it}", url.path()))
        }),
        404 => Err(Fault::not_found(format!("the dataEndpoint has nothing at {}", url.path()))),
        status => Err(Fault::unprocessable(format!("the dataEndpoint answered {} with status {status}", url.path()))),
    }
}

/// The submitted Patients who may be members, and have been kept apart.
fn doubtful_matches(app: &App, request: &Request) -> Result<Response, Fault> {
    request.parameters()?.refuse_others(&[])?;
    let matches = app.store.view(|view| view.doubtful_links())?.into_iter().map(|link| {
        let part = |(name, id): (&str, &String)| {
            request.access.touch_patient(id);
            build::parameter(name, "valueReference", build::reference(format!("Patient/{id}")))
        };
        build::parts("match", [("submitted", &link.patient), ("member", &link.member)].map(part))
    });
    Ok(Response::fhir(build::parameters(matches)))
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
