//! The route table. Requests are dispatched from it and the CapabilityStatement is written from it.

use payerd_fhir::{Fault, FaultKind, ResourceType};

use super::{Method, Request, Response, StatusCode};
use crate::access::{self, Rule};
use crate::app::App;

/// Runs on a thread of its own, so it may compute, use the database and call out.
pub type Handler = fn(&App, &Request) -> Result<Response, Fault>;

#[derive(Default)]
pub struct Routes(Vec<Route>);

pub struct Route {
    pub method: Method,
    /// In a pattern, `{type}` matches a resource type, and any other `{name}` a segment that does not start with `$`
    /// or `_`.
    pub pattern: String,
    pub rule: Rule,
    pub capability: Capability,
    pub handler: Handler,
}

/// What the CapabilityStatement says of a route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Capability {
    Unlisted,
    /// The codes of the REST interactions that it serves.
    Interactions(&'static [&'static str]),
    Operation(Operation),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Operation {
    /// A resource type's name, or `{type}` for every type. Empty at [`Level::System`].
    pub on: &'static str,
    /// Without the `$`.
    pub name: &'static str,
    /// The canonical URL of its OperationDefinition.
    pub definition: &'static str,
    pub levels: &'static [Level],
    /// If so it takes only POST, and otherwise GET too.
    pub post_only: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Level {
    System,
    Type,
    /// [`Request::key`] names the resource.
    Instance,
}

impl Routes {
    /// A route that the CapabilityStatement does not mention.
    pub fn add(&mut self, method: Method, pattern: &str, rule: Rule, handler: Handler) {
        self.add_listed(method, pattern, rule, Capability::Unlisted, handler);
    }

    pub fn add_listed(&mut self, method: Method, pattern: &str, rule: Rule, capability: Capability, handler: Handler) {
        self.0.push(Route { method, pattern: pattern.to_owned(), rule, capability, handler });
    }

    pub fn add_operation(&mut self, operation: Operation, rule: Rule, handler: Handler) {
        for level in operation.levels {
            let pattern = match level {
                Level::System => format!("/fhir/${}", operation.name),
                Level::Type => format!("/fhir/{}/${}", operation.on, operation.name),
                Level::Instance => format!("/fhir/{}/{{id}}/${}", operation.on, operation.name),
            };
            if !operation.post_only {
                self.add_listed(Method::GET, &pattern, rule, Capability::Operation(operation), handler);
            }
            self.add_listed(Method::POST, &pattern, rule, Capability::Operation(operation), handler);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Route> {
        self.0.iter()
    }

    /// Matches an [inner request](Request::inner), complete with its headers and body, to its route, and holds it to
    /// that route's rule.
    pub fn enter(&self, app: &App, request: &mut Request) -> Result<(), Fault> {
        let route = self.find(request).map_err(|refusal| {
            let is_unknown = refusal.status == StatusCode::NOT_FOUND;
            let kind = if is_unknown { FaultKind::NotFound } else { FaultKind::NotSupported };
            let path = request.path.get(1..).unwrap_or_default().join("/");
            Fault::new(kind, format!("{} {path:.200} is not an interaction of this server", request.method))
        })?;
        access::admit(app, route.rule, request)
    }

    /// Answers an [inner request](Request::inner) for a caller who has been let in on other grounds.
    pub fn answer(&self, app: &App, mut request: Request) -> Result<Response, Fault> {
        self.find(&mut request).map_or_else(Ok, |route| (route.handler)(app, &request))
    }

    /// The first route that takes the request, or else the 404 or 405 to answer with.
    pub(super) fn find(&self, request: &mut Request) -> Result<&Route, Response> {
        let method = if request.method == Method::HEAD { &Method::GET } else { &request.method };
        if let Some(route) = self.iter().find(|it| it.method == method && it.matches(&request.path)) {
            request.pattern.clone_from(&route.pattern);
            if let Capability::Interactions([code]) = route.capability {
                request.interaction = Some(code);
            }
            return Ok(route);
        }
        let path = request.path.join("/");
        let allowed: Vec<&str> =
            self.iter().filter(|it| it.matches(&request.path)).map(|it| it.method.as_str()).collect();
        if allowed.is_empty() {
            let message = match &request.path[..] {
                [root, name, ..] if root == "fhir" && is_name(name) && ResourceType::of(name).is_none() => {
                    format!("\"{name:.64}\" is not a FHIR R4 resource type")
                }
                _ => format!("there is nothing at /{path:.200}; /fhir/metadata lists what this server does"),
            };
            return Err(Fault::not_found(message).into());
        }
        let allowed = allowed.join(", ");
        let message = format!("/{path:.200} takes {allowed}, not {method}");
        Err(Response::refusal(StatusCode::METHOD_NOT_ALLOWED, message).with_header("allow", allowed))
    }
}

impl Route {
    fn matches(&self, path: &[String]) -> bool {
        let mut parts = self.pattern.split('/').skip(1);
        let all_fit = path.iter().all(|segment| match parts.next() {
            Some("{type}") => ResourceType::of(segment).is_some(),
            Some(part) if part.starts_with('{') => is_name(segment),
            part => part == Some(segment),
        });
        all_fit && parts.next().is_none()
    }
}

fn is_name(segment: &str) -> bool {
    !segment.starts_with(['$', '_'])
}
