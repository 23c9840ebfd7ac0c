//! Every route of the server.

use crate::access::{self, Rule};
use crate::http::{Method, Response, Routes};
use crate::{
    benefits, bulk, capability, cds_hooks, console, contracts, exchange, export, jobs, measures, operations,
    prior_auth, rest, review, risk, subscriptions, terminology,
};

/// A route as `payerd routes` shows it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RouteSummary {
    pub method: String,
    pub pattern: String,
    /// What a caller needs, in words.
    pub needs: String,
}

pub fn list_routes() -> Vec<RouteSummary> {
    let routes = all();
    let summaries = routes.iter().map(|it| RouteSummary {
        method: it.method.to_string(),
        pattern: it.pattern.clone(),
        needs: it.rule.to_string(),
    });
    summaries.collect()
}

pub fn all() -> Routes {
    let mut routes = Routes::default();
    operations::add_routes(&mut routes);
    routes.add(Method::GET, "/fhir/metadata", Rule::Public, |app, request| {
        let statement = capability::statement(&app.routes, &request.base, app.measures.realm);
        Ok(Response::fhir(access::with_security(statement, app, &request.base)))
    });
    access::add_routes(&mut routes);
    rest::add_routes(&mut routes);
    terminology::add_routes(&mut routes);
    jobs::add_routes(&mut routes);
    bulk::add_routes(&mut routes);
    export::add_routes(&mut routes);
    exchange::add_routes(&mut routes);
    measures::add_routes(&mut routes);
    cds_hooks::add_routes(&mut routes);
    prior_auth::add_routes(&mut routes);
    subscriptions::add_routes(&mut routes);
    review::add_routes(&mut routes);
    benefits::add_routes(&mut routes);
    risk::add_routes(&mut routes);
    contracts::add_routes(&mut routes);
    console::add_routes(&mut routes);
    routes
}
