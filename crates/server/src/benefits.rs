//! The routes under `/benefits`, eligibility and adjudication. `docs/benefits.md` describes them.

use payerd_coverage::own_url;
use payerd_coverage::sales::Scope;
use payerd_davinci::Context;
use payerd_davinci::benefits::{
    claims, eligibility, enrollments, members, purchases, quotes, search, setup, shown, signals,
};
use payerd_fhir::{Fault, Json, resource_type};
use payerd_pricing::range::{Evidence, Parameters};
use serde::Deserialize;

use crate::access::Permission::{Create, Delete, Read, Update};
use crate::access::Rule;
use crate::app::App;
use crate::http::{Level, Method, Operation, Request, Response, Routes, StatusCode};
use crate::prior_auth::with_context;

pub fn add_routes(routes: &mut Routes) {
    add_operations(routes);
    add_for_members(routes);
    add_for_plans(routes);
}

fn add_operations(routes: &mut Routes) {
    let on = |on, name, definition| Operation { on, name, definition, levels: &[Level::Type], post_only: true };
    let submit = on(
        "CoverageEligibilityRequest",
        "submit",
        "http://hl7.org/fhir/OperationDefinition/CoverageEligibilityRequest-submit",
    );
    routes.add_operation(submit, Rule::Partner("CoverageEligibilityRequest", Create), |app, request| {
        with_context(app, request, |it| {
            eligibility::submit(&request.resource()?, may_read_members(request), it).map(Response::fhir)
        })
    });
    let adjudicate = on("Claim", "adjudicate", own_url!("OperationDefinition/Claim-adjudicate"));
    routes.add_operation(adjudicate, Rule::Partner("Claim", Create), |app, request| {
        with_context(app, request, |it| {
            claims::adjudicate(&request.resource()?, may_read_members(request), it).map(Response::fhir)
        })
    });
    let reprocess = Operation {
        levels: &[Level::Instance],
        ..on("Claim", "reprocess", own_url!("OperationDefinition/Claim-reprocess"))
    };
    routes.add_operation(reprocess, Rule::Everything(Update), |app, request| {
        with_context(app, request, |it| {
            claims::reprocess(request.segment("id").unwrap_or_default(), it).map(Response::fhir)
        })
    });
}

fn add_for_members(routes: &mut Routes) {
    let (look, buy) = (Rule::Member("Coverage", Read), Rule::Member("EnrollmentRequest", Create));
    let mut add = |method, path: &str, rule, handler| {
        routes.add(method, &format!("/benefits/members/{{member}}{path}"), rule, handler)
    };
    add(Method::GET, "", Rule::Member("ExplanationOfBenefit", Read), |app, request| {
        of_member(app, request, members::show).map(Response::json)
    });
    add(Method::GET, "/search", look, |app, request| {
        let (found, signal) = of_member(app, request, |id, it| search::for_member(id, &request.parameters()?, it))?;
        Ok(Response::json(found).once_stored(move |it| signal.store(it).map(drop)))
    });
    add(Method::GET, "/recommendation", look, |app, request| {
        of_member(app, request, |id, it| search::recommend(id, &request.parameters()?, it)).map(Response::json)
    });
    for (method, rule) in [(Method::GET, look), (Method::POST, buy)] {
        add(method, "/quote", rule, |app, request| {
            let holds = request.method == Method::POST;
            of_member(app, request, |id, it| quotes::quote(id, &request.parameters()?, holds, it)).map(Response::json)
        });
    }
    add(Method::POST, "/add-ins", buy, |app, request| {
        of_member(app, request, |id, it| purchases::buy(id, &request.json()?, it)).map(made)
    });
    add(Method::DELETE, "/add-ins/{id}", Rule::Member("EnrollmentRequest", Delete), |app, request| {
        of_member(app, request, |id, it| purchases::cancel(id, request.segment("id").unwrap_or_default(), it))
            .map(Response::json)
    });
    add(Method::PUT, "/declined/{id}", buy, |app, request| {
        of_member(app, request, |id, it| members::decline(id, request.segment("id").unwrap_or_default(), it))
            .map(Response::json)
    });
    add(Method::PUT, "/preferences", buy, |app, request| {
        of_member(app, request, |id, it| members::set_preferences(id, request.json()?, it)).map(Response::json)
    });
    add(Method::PUT, "/social", Rule::Everything(Update), |app, request| {
        of_member(app, request, |id, it| members::set_social(id, request.json()?, it)).map(Response::json)
    });
    add(Method::POST, "/signals", Rule::Everything(Create), |app, request| {
        of_member(app, request, |id, it| signals::receive(id, request.json()?, it)).map(Response::json)
    });
    add(Method::POST, "/enrollments", Rule::Everything(Create), |app, request| {
        of_member(app, request, |id, it| enrollments::enroll(id, request.json()?, it)).map(made)
    });
}

fn add_for_plans(routes: &mut Routes) {
    let (shop, read, change) = (Rule::Partner("InsurancePlan", Read), Rule::Everything(Read), Rule::Everything(Update));
    let mut add = |method, path: &str, rule, handler| routes.add(method, &format!("/benefits/{path}"), rule, handler);
    add(Method::PUT, "plans/{id}/design", change, |app, request| {
        of_plan(app, request, |id, it| setup::put_design(id, request.json()?, it.store, it.payer))
    });
    add(Method::GET, "plans/{id}/design", read, |app, request| {
        of_plan(app, request, |id, it| setup::design(id, only(request, &["revision"])?.parsed("revision")?, it))
    });
    add(Method::GET, "plans/{id}/ranges", read, |app, request| {
        let day = only(request, &["date"])?.parsed("date")?;
        of_plan(app, request, |id, it| shown(&app.payer.catalog(&app.store)?.ranges(id, day.unwrap_or(it.today()))?))
    });
    add(Method::GET, "plans/{id}/model", read, |app, request| {
        let asked = only(request, &["months", "region", "date"])?;
        let (months, region, day) =
            (asked.parsed("months")?.unwrap_or(12), asked.parsed("region")?, asked.parsed("date")?);
        of_plan(app, request, |id, it| {
            shown(&app.payer.catalog(&app.store)?.model(id, &Scope { months, region, day: day.unwrap_or(it.today()) })?)
        })
    });
    add(Method::GET, "plans/{id}/search", shop, |app, request| {
        of_plan(app, request, |id, it| search::for_plan(id, &request.parameters()?, it))
    });
    add(Method::POST, "plans/{id}/comparison", shop, |app, request| {
        of_plan(app, request, |id, it| {
            shown(&app.payer.catalog(&app.store)?.compare(id, &request.json()?, it.today())?)
        })
    });
    add(Method::POST, "enrollment-quote", shop, |app, request| {
        of_plan(app, request, |_, it| enrollments::quote(&request.json()?, it))
    });
    add(Method::POST, "price-range", read, |_, request| {
        let Trial { parameters, evidence, tried } = request.json()?;
        let workings = parameters.calculate(&evidence, &|it| tried.iter().any(|name| name == it));
        shown(&workings.map_err(|it| Fault::unprocessable(it.to_string()))?).map(Response::json)
    });
    add(Method::GET, "graph", read, |app, request| of_plan(app, request, |_, it| setup::graph(it)));
    add(Method::POST, "graph/actions", change, |app, request| {
        of_plan(app, request, |_, it| setup::act(request.json()?, it))
    });
}

/// A range to work out without storing it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Trial {
    #[serde(default)]
    parameters: Parameters,
    evidence: Evidence,
    #[serde(default)]
    tried: Vec<String>,
}

fn of_member<T>(
    app: &App,
    request: &Request,
    work: impl FnOnce(&str, Context<'_>) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let id = request.segment("member").unwrap_or_default();
    request.access.touch_patient(id);
    with_context(app, request, |it| work(id, it))
}

fn of_plan(
    app: &App,
    request: &Request,
    work: impl FnOnce(&str, Context<'_>) -> Result<Json, Fault>,
) -> Result<Response, Fault> {
    with_context(app, request, |it| work(request.segment("id").unwrap_or_default(), it)).map(Response::json)
}

/// Whoever may not read the plan's Patients must show a member's card, name and birth date.
fn may_read_members(request: &Request) -> bool {
    request.access.submitter().is_none() && request.access.require(resource_type!(Patient), Read, None).is_ok()
}

fn only(request: &Request, names: &[&str]) -> Result<payerd_fhir::Parameters, Fault> {
    let parameters = request.parameters()?;
    parameters.refuse_others(names).map(|()| parameters)
}

fn made((answer, is_new): (Json, bool)) -> Response {
    Response::json(answer).with_status(if is_new { StatusCode::CREATED } else { StatusCode::OK })
}
