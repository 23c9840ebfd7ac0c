//! The routes of risk adjustment.

use std::cell::{Cell, RefCell};

use jiff::Timestamp;
use payerd_davinci::pdex::Reach;
use payerd_davinci::ra::{self, Call};
use payerd_davinci::today;
use payerd_fhir::{Fault, Json, Resource, resource_type};
use payerd_store::View;

use crate::access::{Access, Owners, Permission, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes};
use crate::measures;
use crate::rest::Submit;

pub fn add_routes(routes: &mut Routes) {
    let report = Operation {
        on: "MeasureReport",
        name: "report",
        definition: "http://hl7.org/fhir/us/davinci-ra/OperationDefinition/report",
        levels: &[Level::Type],
        post_only: false,
    };
    routes.add_operation(report, Rule::Reports, |app, request| answer(app, request, ra::report));

    let evaluate = Operation {
        on: "Measure",
        name: "ra.evaluate-measure",
        definition: "http://hl7.org/fhir/us/davinci-ra/OperationDefinition/ra.evaluate-measure",
        levels: &[Level::Type, Level::Instance],
        post_only: false,
    };
    routes.add_operation(evaluate, Rule::Reports, |app, request| answer(app, request, ra::evaluate_measure));

    let definition = "http://hl7.org/fhir/us/davinci-ra/OperationDefinition/risk-gap";
    let risk_gap = Operation { name: "risk-gap", definition, post_only: true, ..report };
    routes.add_operation(risk_gap, Rule::Member("MeasureReport", Permission::Read), |app, request| {
        let response = answer(app, request, ra::risk_gap)?;
        Ok(request.header("contextid").into_iter().fold(response, |response, it| response.with_header("contextid", it)))
    });

    let definition = "http://hl7.org/fhir/us/davinci-ra/OperationDefinition/submit-remark-data";
    let remarks = Operation { name: "submit-remark-data", definition, post_only: true, ..evaluate };
    routes.add_operation(remarks, Rule::Member("MeasureReport", Permission::Update), |app, request| {
        let audience = Audience::of(app, request);
        let may_see = |patient: &str| audience.may_see(patient);
        let deliveries = ra::submission::remark_deliveries(&request.parameters()?, &app.store, &may_see, today())?;
        Submit::new(app, request, &deliveries, false)?.answer(app)
    });
}

/// In UTC.
fn answer(app: &App, request: &Request, work: fn(&Call<'_>) -> Result<Json, Fault>) -> Result<Response, Fault> {
    let audience = Audience::of(app, request);
    let call = Call {
        risk: &app.risk,
        store: &app.store,
        payer: &app.payer,
        base: &request.base,
        instance: request.segment("id"),
        parameters: &request.parameters()?,
        may_see: &|patient| audience.may_see(patient),
        may_read: &|resource| audience.may_read(resource),
        evaluate: &|measure, patient, period| measures::individual_report(app, request, measure, patient, period),
        now: Timestamp::now(),
    };
    let answer = work(&call);
    audience.failure.take().map_or(answer, Err).map(Response::fhir)
}

/// What a caller may be shown.
struct Audience<'a> {
    app: &'a App,
    access: &'a Access,
    reach: Option<RefCell<Reach>>,
    /// Why a question could not be answered, and so got a no.
    failure: Cell<Option<Fault>>,
}

impl<'a> Audience<'a> {
    fn of(app: &'a App, request: &'a Request) -> Self {
        Self { app, access: &request.access, reach: request.access.reach().map(RefCell::new), failure: Cell::new(None) }
    }

    /// A member's coding gap reports, which come with the Patient.
    fn may_see(&self, patient: &str) -> bool {
        let types = [resource_type!(MeasureReport), resource_type!(Patient)];
        types.into_iter().all(|of| self.access.require(of, Permission::Read, Some(patient)).is_ok())
            && self.is_in_reach(|reach, view| reach.includes(view, patient))
    }

    /// A provider's evidence is sifted with the rest of its answer.
    fn may_read(&self, resource: &Resource) -> bool {
        let of = resource.resource_type();
        let is_theirs = |patient| Owners::of(of, resource.root()).include(patient);
        self.access.confinement(of, Permission::Read).is_ok_and(|it| it.is_none_or(is_theirs))
            && (of != resource_type!(Group) || self.is_in_reach(|reach, view| reach.may_see(view, resource.root())))
    }

    fn is_in_reach(&self, ask: impl FnOnce(&mut Reach, &mut View<'_>) -> Result<bool, Fault>) -> bool {
        let Some(reach) = &self.reach else { return true };
        let answer = self.app.store.view(|view| ask(&mut reach.borrow_mut(), view));
        answer.map_err(|fault| self.failure.set(Some(fault))).unwrap_or(false)
    }
}
