//! The pages, and where each is.

mod contracts;
mod decision;
mod determination;
mod evidence;
mod home;
mod jobs;
mod member;
mod metrics;
mod people;
mod policies;
mod prices;
mod provider;
mod quality;
mod rates;
mod request;
mod review;
mod trial;

use payerd_fhir::Fault;

use crate::{Answer, Area, Call};

#[derive(Clone, Copy)]
pub struct Route {
    /// A POST changes something, and a GET does not.
    pub is_post: bool,
    /// What follows `/console`.
    pub pattern: &'static str,
    pub area: Area,
    pub handler: Handler,
}

type Handler = fn(&Call<'_>) -> Result<Answer, Fault>;

const fn get(pattern: &'static str, area: Area, handler: Handler) -> Route {
    Route { is_post: false, pattern, area, handler }
}

const fn post(pattern: &'static str, area: Area, handler: Handler) -> Route {
    Route { is_post: true, pattern, area, handler }
}

pub const ROUTES: &[Route] = &[
    get("", Area::Home, home::show),
    get("/review", Area::Review, review::queue),
    get("/review/{id}", Area::Review, request::show),
    post("/review/{id}", Area::Review, decision::decide),
    get("/review/{id}/attachments/{part}", Area::Review, evidence::download),
    get("/metrics", Area::Metrics, metrics::show),
    post("/metrics", Area::Metrics, metrics::compute),
    get("/metrics/{id}/{part}", Area::Metrics, metrics::download),
    get("/quality", Area::Quality, quality::overview),
    post("/quality", Area::Quality, quality::compute),
    post("/measures", Area::Quality, quality::upload),
    get("/quality/{id}", Area::Quality, quality::measure),
    get("/quality/{id}/outreach", Area::Quality, quality::outreach),
    get("/quality/{id}/members/{part}", Area::Quality, quality::reason),
    get("/prices", Area::Prices, prices::search),
    get("/providers/{id}", Area::Prices, provider::show),
    get("/members", Area::Members, people::search),
    get("/members/{id}", Area::Members, member::show),
    get("/determinations/{id}", Area::Members, determination::show),
    get("/policies", Area::Policies, policies::list),
    post("/policies", Area::Policies, policies::upload),
    get("/policies/proposal", Area::Policies, policies::proposal),
    post("/policies/proposal", Area::Policies, policies::publish),
    get("/contracts", Area::Contracts, contracts::list),
    get("/contracts/{id}", Area::Contracts, contracts::scorecard),
    post("/contracts/{id}", Area::Contracts, contracts::compute),
    get("/jobs", Area::Jobs, jobs::list),
    // Each job has the roles of its task.
    get("/jobs/{id}", Area::Home, jobs::show),
    post("/jobs/{id}", Area::Home, jobs::cancel),
    get("/try", Area::TryIt, trial::start),
    post("/try", Area::TryIt, trial::order),
    post("/try/requests", Area::TryIt, trial::submit),
    get("/try/requests/{id}", Area::TryIt, trial::outcome),
];
