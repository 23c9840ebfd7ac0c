//! Subscriptions to a topic, which share the REST routes with the Subscriptions that are only stored.

use payerd_davinci::subscriptions;
use payerd_fhir::{Fault, Resource, is_valid_id, resource_type};

use crate::access::{Permission, Principal, Rule};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes, StatusCode};
use crate::prior_auth::with_context;

const STATUS: Operation = Operation {
    on: "Subscription",
    name: "status",
    definition: "http://hl7.org/fhir/uv/subscriptions-backport/OperationDefinition/backport-subscription-status",
    levels: &[Level::Instance],
    post_only: false,
};

pub fn add_routes(routes: &mut Routes) {
    routes.add_operation(STATUS, Rule::Partner("Subscription", Permission::Read), |app, request| {
        let id = request.segment("id").unwrap_or_default();
        with_context(app, request, |it| subscriptions::status(id, it).map(Response::fhir))
    });
}

/// None if the request is not about a subscription that is to be delivered. A create always is.
pub fn interact(app: &App, request: &Request) -> Result<Option<Response>, Fault> {
    if request.resource_type() != Some(resource_type!(Subscription)) {
        return Ok(None);
    }
    with_context(app, request, |context| {
        let save = |id: &str, resource: &Resource| {
            if resource.resource_type() != resource_type!(Subscription) || !is_valid_id(id) {
                return Err(Fault::invalid("this URL takes a Subscription, under a valid id"));
            }
            let outbound = Principal::outbound(request.access.principal(), app)?;
            let (content, is_new) = subscriptions::save(id, resource, &|url| outbound.check(url), context)?;
            let response =
                Response::fhir(content).with_header("location", format!("{}/Subscription/{id}", request.base));
            Ok(Some(response.with_status(if is_new { StatusCode::CREATED } else { StatusCode::OK })))
        };
        match (request.interaction(), request.segment("id")) {
            (Some("create"), _) => save(&uuid::Uuid::new_v4().to_string(), &request.resource()?),
            (Some("read"), Some(id)) => Ok(subscriptions::read(id, context)?.map(Response::fhir)),
            (Some("delete"), Some(id)) => {
                Ok(subscriptions::delete(id, context)?.then(|| Response::empty(StatusCode::NO_CONTENT)))
            }
            (Some("update"), Some(id)) => match request.resource()? {
                it if !subscriptions::is_to_a_topic(it.root()) && subscriptions::read(id, context)?.is_none() => {
                    Ok(None)
                }
                it if it.id() != Some(id) => {
                    Err(Fault::invalid("the resource's id must be the one in the URL").at("Subscription.id"))
                }
                it => save(id, &it),
            },
            _ => Ok(None),
        }
    })
}
