//! Every route of the server.

use payerd_fhir::{object, resource_type};

use crate::http::{Method, Response, Routes};
use crate::{bulk, capability, cds_hooks, measures, rest};

pub fn all() -> Routes {
    let mut routes = Routes::default();
    routes.add(Method::GET, "/healthz", |_, _| Ok(Response::json(object! { "status": "ok" })));
    routes.add(Method::GET, "/readyz", |app, _| {
        app.store.change_counter(&[resource_type!(Patient)])?;
        Ok(Response::json(object! { "status": "ready" }))
    });
    routes.add(Method::GET, "/fhir/metadata", |app, request| {
        Ok(Response::fhir(capability::statement(&app.routes, &request.base)))
    });
    rest::add_routes(&mut routes);
    bulk::add_routes(&mut routes);
    measures::add_routes(&mut routes);
    cds_hooks::add_routes(&mut routes);
    routes
}
