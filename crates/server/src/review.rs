//! The routes under `/prior-auth`, for the plan's reviewers. `docs/prior-authorization.md` describes them.

use payerd_davinci::cases::review::{Desk, Turn};
use payerd_davinci::dtr;
use payerd_fhir::{Fault, Json};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use url::Url;

use crate::access::{Permission, Rule};
use crate::app::App;
use crate::http::{Method, Request, Response, Routes};

pub fn add_routes(routes: &mut Routes) {
    let (read, change) = (Rule::Everything(Permission::Read), Rule::Everything(Permission::Update));
    routes.add(Method::GET, "/prior-auth", read, |app, request| {
        let parameters = request.parameters()?;
        parameters.refuse_others(&["offset"])?;
        at_desk(app, request, |desk, _| desk.queue(parameters.parsed("offset")?.unwrap_or(0)).map(Json::Array))
    });
    routes.add(Method::GET, "/prior-auth/{id}", read, |app, request| at_desk(app, request, |desk, id| desk.show(id)));
    routes.add(Method::GET, "/prior-auth/{id}/messages", read, |app, request| {
        at_desk(app, request, |desk, id| desk.messages(id))
    });
    routes.add(Method::POST, "/prior-auth/{id}/actions", change, |app, request| {
        let mut body = Body::read(request)?;
        let items: Option<Vec<u32>> = body.take("items")?;
        at_desk(app, request, |desk, id| desk.act(body.turn(id), &body.rest()?, &items.unwrap_or_default()))
    });
    routes.add(Method::POST, "/prior-auth/{id}/data-requests", change, |app, request| {
        let mut body = Body::read(request)?;
        let server =
            Url::parse(&body.take::<String>("server")?).map_err(|it| Fault::invalid(format!("server: {it}")))?;
        at_desk(app, request, |desk, id| desk.request_data(body.turn(id), &server, body.rest()?))
    });
    routes.add(Method::GET, "/form-errors", read, |app, request| {
        dtr::logged_errors(&app.store, &request.parameters()?.required::<String>("questionnaire")?).map(Response::json)
    });
}

fn at_desk(
    app: &App,
    request: &Request,
    work: impl FnOnce(Desk<'_>, &str) -> Result<Json, Fault>,
) -> Result<Response, Fault> {
    let desk =
        Desk { store: &app.store, on_member: &|id| request.access.touch_patient(id), now: jiff::Timestamp::now() };
    work(desk, request.segment("id").unwrap_or_default()).map(Response::json)
}

#[derive(Deserialize)]
struct Body {
    revision: u32,
    #[serde(default)]
    reviewer: String,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

impl Body {
    /// With authentication, the caller is on record whatever name is given beside it.
    fn read(request: &Request) -> Result<Self, Fault> {
        let mut body: Self = serde_json::from_str(&request.text()?).map_err(|it| Fault::invalid(it.to_string()))?;
        if let Some(caller) = request.access.principal() {
            body.reviewer =
                if body.reviewer.is_empty() { caller.to_string() } else { format!("{} ({caller})", body.reviewer) };
        }
        Ok(body)
    }

    fn turn<'a>(&'a self, id: &'a str) -> Turn<'a> {
        Turn { id, revision: self.revision, reviewer: &self.reviewer }
    }

    fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<T, Fault> {
        T::deserialize(self.rest.remove(name).unwrap_or_default()).map_err(|it| Fault::invalid(format!("{name}: {it}")))
    }

    fn rest<T: DeserializeOwned>(&self) -> Result<T, Fault> {
        T::deserialize(Value::Object(self.rest.clone())).map_err(|it| Fault::invalid(it.to_string()))
    }
}
