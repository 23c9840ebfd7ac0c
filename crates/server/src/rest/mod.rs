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
mod provenance;
mod query;
mod reply;
mod search;
mod submit;
mod subset;
mod validate;
mod write;

use payerd_davinci::pdex;
use payerd_fhir::{Fault, ResourceType, build};
use payerd_store::HistoryScope;

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Capability, Level, Method, Operation, Request, Response, Routes};
use crate::subscriptions;
use provenance::Provenance;
use query::Query;
pub use query::instant;
use reply::{Reply, Return};
use search::Search;
pub use search::conditions;
pub use submit::Submit;
pub use subset::Subset;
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
    routes.add_operation(everything::OF_ALL, Rule::Bulk(Permission::Search), everything::run);
    routes.add_operation(COUNTS, Rule::Everything(Permission::Search), count);
    submit::add_routes(routes);
}

enum Interaction {
    Query(Query),
    Write(Write),
    Submit(Box<Submit>),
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
            _ if Submit::is_asked_for(request) => {
                return Submit::read(app, request).map(|it| Self::Submit(Box::new(it)));
            }
            _ => return Err(Fault::not_supported("this request cannot be an entry of this Bundle")),
        };
        Ok(Self::Query(query))
    }
}

fn interact(app: &App, request: &Request) -> Result<Response, Fault> {
    if let Some(response) = subscriptions::interact(app, request)? {
        return Ok(response);
    }
    if let Some(key) =
        request.key().filter(|it| it.resource_type.name() == "Provenance" && request.interaction() == Some("read"))
        && let Some(supplied) = app.store.view(|view| pdex::provenance::read(view, &key, &app.settings.exchange))?
    {
        return Ok(Response::fhir(supplied));
    }
    let reply = premise::until_settled(|| match Interaction::read(app, request)? {
        Interaction::Query(query) => app.store.view(|view| query.run(view, &request.base)).map(Some),
        Interaction::Write(write) => {
            let (checked, provenance) = (write.check(&app.checks)?, Provenance::read(app, request)?);
            app.store.write(|transaction| {
                let reply = premise::all_hold(transaction, checked.premise())?
                    .then(|| checked.apply(transaction))
                    .transpose()?;
                provenance.iter().try_for_each(|it| it.store(transaction, reply.iter().filter_map(Reply::written)))?;
                Ok(reply)
            })
        }
        Interaction::Submit(_) => Err(Fault::not_supported("this is an operation, not an interaction")),
    })?;
    Ok(reply.into_response(&request.base, Return::preferred(request).unwrap_or(Return::Representation)))
}

const COUNTS: Operation = Operation {
    on: "",
    name: "resource-counts",
    definition: "urn:payerd:operation:resource-counts",
    levels: &[Level::System],
    post_only: false,
};

/// A parameter for each type of which any is stored.
fn count(app: &App, request: &Request) -> Result<Response, Fault> {
    request.parameters()?.refuse_others(&[])?;
    let counts: Vec<_> =
        app.store.view(|view| ResourceType::all().map(|of| Ok((of, view.count(of, &[])?))).collect())?;
    let counts =
        counts.into_iter().filter(|it| it.1 > 0).map(|(of, count)| build::parameter(of.name(), "valueInteger", count));
    Ok(Response::fhir(build::parameters(counts)))
}

fn expect_type(found: ResourceType, expected: ResourceType) -> Result<(), Fault> {
    if found == expected {
        return Ok(());
    }
    Err(Fault::invalid(format!("the resource's type is {found}, but this URL takes the type {expected}")))
}
