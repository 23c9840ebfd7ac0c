//! FHIR's REST interactions: <https://hl7.org/fhir/R4/http.html>.
//!
//! A request, whether it came over HTTP or as a Bundle entry, is read into an [`Interaction`], which gives a
//! [`reply::Reply`].

mod batch;
mod bundle;
mod conditional;
mod everything;
mod paging;
mod patch;
mod premise;
mod query;
mod reply;
mod search;
mod subset;
mod validate;
mod write;

use payerd_fhir::{Fault, ResourceType};
use payerd_store::HistoryScope;

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Capability, Method, Request, Response, Routes};
use crate::subscriptions;
use query::Query;
use reply::Return;
use search::Search;
use write::Write;

pub fn add_routes(routes: &mut Routes) {
    let interactions: [(Method, &str, &'static [&str]); 14] = [
        (Method::GET, "/fhir/{type}/{id}", &["read"]),
        (Method::GET, "/fhir/{type}/{id}/_history/{version}", &["vread"]),
        (Method::PUT, "/fhir/{type}/{id}", &["update"]),
        (Method::DELETE, "/fhir/{type}/{id}", &["delete"]),
        (Method::PATCH, "/fhir/{type}/{id}", &["patch"]),
        (Method::PUT, "/fhir/{type}", &["update"]),
        (Method::DELETE, "/fhir/{type}", &["delete"]),
        (Method::PATCH, "/fhir/{type}", &["patch"]),
        (Method::GET, "/fhir/{type}/{id}/_history", &["history-instance"]),
        (Method::GET, "/fhir/{type}/_history", &["history-type"]),
        (Method::POST, "/fhir/{type}", &["create"]),
        (Method::GET, "/fhir/{type}", &["search-type"]),
        (Method::POST, "/fhir/{type}/_search", &["search-type"]),
        (Method::GET, "/fhir/_history", &["history-system"]),
    ];
    for (method, pattern, codes) in interactions {
        routes.add_listed(method, pattern, Rule::of_interaction(codes), Capability::Interactions(codes), interact);
    }
    routes.add_listed(
        Method::POST,
        "/fhir",
        Rule::EachEntry,
        Capability::Interactions(&["transaction", "batch"]),
        bundle::process,
    );
    routes.add_operation(validate::OPERATION, Rule::OnType(Permission::Read), validate::run);
    routes.add_operation(everything::OPERATION, Rule::OnType(Permission::Read), everything::run);
}

enum Interaction {
    Query(Query),
    Write(Write),
}

impl Interaction {
    /// The request must have been matched to its route.
    fn read(app: &App, request: &Request) -> Result<Self, Fault> {
        let query = match (request.interaction(), request.resource_type(), request.key()) {
            (Some("create"), Some(of), _) => return Write::create(app, of, request).map(Self::Write),
            (Some("update"), Some(of), _) => return Write::update(app, of, request).map(Self::Write),
            (Some("patch"), Some(of), _) => return Write::patch(app, of, request).map(Self::Write),
            (Some("delete"), Some(of), _) => return Write::delete(app, of, request).map(Self::Write),
            (Some("read" | "vread"), _, Some(key)) => Query::read(key, request)?,
            (Some("search-type"), Some(of), _) => Query::Search(Search::read(app, of, request)?),
            (Some("history-instance"), _, Some(key)) => Query::history(HistoryScope::Instance(key), request)?,
            (Some("history-type"), Some(of), _) => Query::history(HistoryScope::Type(of), request)?,
            (Some("history-system"), ..) => Query::history(HistoryScope::System, request)?,
            _ => return Err(Fault::not_supported("this request cannot be an entry of this Bundle")),
        };
        Ok(Self::Query(query))
    }
}

fn interact(app: &App, request: &Request) -> Result<Response, Fault> {
    if let Some(response) = subscriptions::interact(app, request)? {
        return Ok(response);
    }
    let reply = premise::until_settled(|| match Interaction::read(app, request)? {
        Interaction::Query(query) => app.store.view(|view| query.run(view, &request.base)).map(Some),
        Interaction::Write(write) => {
            let checked = write.check(&app.checks)?;
            app.store.write(|it| premise::all_hold(it, checked.premise())?.then(|| checked.apply(it)).transpose())
        }
    })?;
    Ok(reply.into_response(&request.base, Return::preferred(request).unwrap_or(Return::Representation)))
}

fn expect_type(found: ResourceType, expected: ResourceType) -> Result<(), Fault> {
    if found == expected {
        return Ok(());
    }
    Err(Fault::invalid(format!("the resource's type is {found}, but this URL takes the type {expected}")))
}
