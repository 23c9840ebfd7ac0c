//! SMART Backend Services: <https://hl7.org/fhir/smart-app-launch/STU2.2/backend-services.html>.

use jiff::{SignedDuration, Timestamp};
use payerd_davinci::pdex::Party;
use payerd_fhir::build::{concept, extension};
use payerd_fhir::{Fault, FaultKind, Json, object};
use payerd_store::Client;

use super::bearer::digest;
use super::jwt::{Claims, Jwt};
use super::keys::ALGORITHMS;
use super::party::is_own_scope;
use super::scope::Scope;
use super::{Gate, Principal, Rule, clients, forbidden};
use crate::app::App;
use crate::http::{Method, Request, Response, Routes, StatusCode};

pub const TOKEN_PATH: &str = "/fhir/auth/token";

pub fn add_routes(routes: &mut Routes) {
    routes.add(Method::GET, "/fhir/.well-known/smart-configuration", Rule::Public, configuration);
    routes.add(Method::POST, TOKEN_PATH, Rule::Public, token);
}

/// Adds to a CapabilityStatement how callers are let in, if they are checked at all.
pub fn with_security(mut statement: Json, app: &App, base: &str) -> Json {
    if let (Some(settings), Some(Json::Array(rest))) = (&app.settings.access, statement.get_mut("rest")) {
        let security = object! {
            "extension": [object! {
                "url": "http://fhir-registry.smarthealthit.org/StructureDefinition/oauth-uris",
                "extension": [extension("token", "valueUri", token_url(base))],
            }],
            "cors": !settings.origins.is_empty(),
            "service": [concept("http://terminology.hl7.org/CodeSystem/restful-security-service", "SMART-on-FHIR")],
        };
        rest.iter_mut().for_each(|it| it.insert("security", security.clone()));
    }
    statement
}

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LONGEST_ASSERTION: SignedDuration = SignedDuration::from_mins(5);

/// Why no token is issued.
enum Denial {
    /// A code of <https://www.rfc-editor.org/rfc/rfc6749#section-5.2>, and its cause.
    OAuth(&'static str, String),
    Fault(Fault),
}

fn token_url(base: &str) -> String {
    format!("{base}/auth/token")
}

fn gate(app: &App) -> Result<&Gate, Fault> {
    app.gate.as_ref().ok_or_else(|| Fault::not_found("this server has no authentication, so it needs no token"))
}

fn configuration(app: &App, request: &Request) -> Result<Response, Fault> {
    let has_users = gate(app)?.openid.is_some();
    let for_users = |name: &'static str| has_users.then_some(name);
    Ok(Response::json(object! {
        "token_endpoint": token_url(&request.base),
        "grant_types_supported": ["client_credentials"],
        "token_endpoint_auth_methods_supported": ["private_key_jwt"],
        "token_endpoint_auth_signing_alg_values_supported": Json::from_iter(ALGORITHMS.iter().map(|it| it.name)),
        "scopes_supported": ["system/*.cruds", "system/*.rs", "system/*.read", "system/*.write"],
        "code_challenge_methods_supported": ["S256"],
        "capabilities": [
            Some("client-confidential-asymmetric"),
            Some("permission-v1"),
            Some("permission-v2"),
            for_users("permission-patient"),
            for_users("permission-user"),
        ],
    }))
}

fn token(app: &App, request: &Request) -> Result<Response, Fault> {
    let response = match issue(app, gate(app)?, request) {
        Ok(granted) => Response::json(granted),
        Err(Denial::Fault(fault)) => return Err(fault),
        Err(Denial::OAuth(code, cause)) => {
            request.access.note_refusal(&cause);
            let refusal = Response::json(object! { "error": code, "error_description": cause });
            match code {
                // HTTP allows no 401 without a challenge, and some clients will not read the body of one.
                "invalid_client" => {
                    refusal.with_status(StatusCode::UNAUTHORIZED).with_header("www-authenticate", "Bearer")
                }
                _ => refusal.with_status(StatusCode::BAD_REQUEST),
            }
        }
    };
    Ok(response.with_header("cache-control", "no-store").with_header("pragma", "no-cache"))
}

fn issue(app: &App, gate: &Gate, request: &Request) -> Result<Json, Denial> {
    let form: Vec<_> = url::form_urlencoded::parse(&request.body).collect();
    let field = |name: &str| match Vec::from_iter(form.iter().filter(|it| it.0 == name))[..] {
        [(_, value)] => Ok(value.as_ref()),
        _ => Err(Denial::OAuth("invalid_request", format!("the form needs {name}, once"))),
    };
    if field("grant_type")? != "client_credentials" {
        return Err(Denial::OAuth("unsupported_grant_type", "grant_type must be client_credentials".to_owned()));
    }
    if field("client_assertion_type").ok() != Some(ASSERTION_TYPE) {
        return Err(forbidden(format!("client_assertion_type must be {ASSERTION_TYPE}")).into());
    }
    let (client, claims) = asserted(app, gate, field("client_assertion")?, &request.base)?;
    if form.iter().any(|(name, it)| name == "client_id" && !it.is_empty() && *it != client.id) {
        return Err(forbidden("client_id must be the JWT's iss").into());
    }
    request.access.recognise(Principal::Client(client.id.clone()));
    let (wanted, party) = (field("scope")?, client.party.as_deref().map(Party::parse).transpose()?);
    let own = wanted.split_whitespace().filter(|scope| party.as_ref().is_some_and(|it| is_own_scope(scope, it.role)));
    let scopes = match Vec::from_iter(own).join(" ") {
        own if own.is_empty() => granted(wanted, &client.scopes),
        own => format!("{own} {}", client.scopes),
    };
    let (token, expires) = (super::session::secret()?, Timestamp::now() + gate.token_lifetime);
    app.store.write(|transaction| {
        clients::spend(transaction, &client, &claims)?;
        if scopes.is_empty() {
            Ok(())
        } else {
            transaction.add_access_token(&digest(&token), &client.id, &scopes, expires)
        }
    })?;
    if scopes.is_empty() {
        return Err(Denial::OAuth("invalid_scope", "the client may have none of these scopes".to_owned()));
    }
    let seconds = gate.token_lifetime.as_secs() as i64;
    Ok(object! { "access_token": token, "token_type": "bearer", "expires_in": seconds, "scope": scopes })
}

fn asserted(app: &App, gate: &Gate, assertion: &str, base: &str) -> Result<(Client, Claims), Fault> {
    let jwt = Jwt::parse(assertion)?;
    let client = app.store.view(|view| view.client(jwt.issuer()?))?;
    let client = client.ok_or_else(|| forbidden("the JWT's iss is not the id of a registered client"))?;
    let claims = clients::verify(app, gate, &client, jwt, &token_url(base), LONGEST_ASSERTION)?;
    if claims.name("sub")? != client.id {
        return Err(forbidden("the JWT's sub must be the client's id, as its iss is"));
    }
    Ok((client, claims))
}

/// As much of each wanted scope as was registered. One that is granted whole keeps the client's spelling.
fn granted(wanted: &str, registered: &str) -> String {
    let mut scopes: Vec<String> = Vec::new();
    for (text, scope) in wanted.split_whitespace().filter_map(|it| Some((it, Scope::parse(it)?))) {
        let parts = Scope::list(registered).filter_map(|it| it.intersection(scope));
        scopes.extend(parts.map(|it| if it == scope { text.to_owned() } else { it.to_string() }));
    }
    let mut seen = std::collections::HashSet::new();
    scopes.retain(|it| seen.insert(it.clone()));
    scopes.join(" ")
}

impl From<Fault> for Denial {
    fn from(fault: Fault) -> Self {
        match fault.kind {
            FaultKind::Forbidden => Self::OAuth("invalid_client", fault.to_string()),
            _ => Self::Fault(fault),
        }
    }
}
