//! Signing in to the console: OpenID Connect's authorization code flow with PKCE, and the session that follows.
//! <https://openid.net/specs/openid-connect-core-1_0.html#CodeFlowAuth>

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::{SignedDuration, Timestamp};
use payerd_console::{Area, Role, User};
use payerd_fhir::{Fault, FaultKind};
use ring::rand::SystemRandom;
use serde::Deserialize;
use serde_json::Value;
use url::Url;
use url::form_urlencoded::{Serializer, byte_serialize};

use super::bearer::digest;
use super::jwt::{Claims, Jwt};
use super::{Access, Gate, Principal, forbidden, openid};
use crate::app::App;
use crate::console::{self, cookie, redirect};
use crate::http::{Method, Request, Response};
use crate::jobs::{decode, encode};
use crate::outbound::{Call, Host};

/// Holds a secret, whose hash names the session and makes the forms' token.
pub const COOKIE: &str = "payerd_console";
/// Holds the secret of a sign-in that is under way, and where to go afterwards.
const PENDING: &str = "payerd_sign_in";
const SIGN_IN_SECONDS: u32 = 600;

/// The `[access.console]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    client_id: String,
    /// None for a public client.
    client_secret: Option<String>,
    /// `roles` if not given. Full stops lead into an object, if no claim has the whole name.
    roles_claim: Option<String>,
    /// For a role, the values of that claim which give it. By default, its own name does.
    #[serde(default)]
    roles: BTreeMap<Role, Vec<String>>,
    /// `openid profile` if not given.
    scope: Option<String>,
    /// 480 if not given.
    session_minutes: Option<u16>,
}

impl Settings {
    pub fn check(&self, has_provider: bool) -> Result<(), Fault> {
        match self.session_minutes {
            _ if !has_provider => Err(Fault::invalid("access.console needs the issuer in [access.openid]")),
            Some(0) => Err(Fault::invalid("access.console.session_minutes must be above 0")),
            _ => Ok(()),
        }
    }

    fn user(&self, claims: &Claims) -> Result<User, Fault> {
        let name = self.roles_claim.as_deref().unwrap_or("roles");
        let claim = claims.all.get(name).unwrap_or_else(|| name.split('.').fold(&claims.all, |it, part| &it[part]));
        let held = Vec::from_iter(
            claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice).iter().filter_map(Value::as_str),
        );
        let is_held = |role: &Role| {
            self.roles
                .get(role)
                .map_or(held.contains(&role.name()), |all| all.iter().any(|it| held.contains(&it.as_str())))
        };
        let id = claims.name("sub")?;
        let name = ["name", "preferred_username"].into_iter().find_map(|it| claims.name(it).ok()).unwrap_or(id);
        let user =
            User { id: id.to_owned(), name: name.to_owned(), roles: Role::ALL.into_iter().filter(is_held).collect() };
        if user.roles.is_empty() {
            Err(forbidden("your account has none of the console's roles; ask the plan's administrator"))
        } else {
            Ok(user)
        }
    }
}

/// The user of a session. Anyone else is sent to sign in.
pub fn identify(app: &App, request: &Request) -> Result<Access, Response> {
    let refused = |fault: Fault| console::failure(app, request, Area::Home, &fault);
    let session = request.cookie(COOKIE).map(|it| app.store.view(|view| view.session(&digest(it), Timestamp::now())));
    match session.transpose().map_err(refused)?.flatten() {
        Some(user) => decode(&user).map(Access::of_user).map_err(refused),
        None if request.method == Method::POST => Err(refused(forbidden(
            "your session has ended, so nothing was changed; sign in from another tab, and go back to the form",
        ))),
        None => Err(redirect(
            request,
            &format!(
                "sign-in?{}",
                Serializer::new(String::new()).append_pair("next", &console::here(request)).finish()
            ),
        )),
    }
}

/// Sends the browser to the provider.
pub fn begin(app: &App, request: &Request) -> Result<Response, Fault> {
    let Some((_, provider, settings)) = configured(app)? else { return Ok(redirect(request, "")) };
    let (secret, mut url) = (secret()?, provider.endpoint(app, "authorization_endpoint").map_err(unreachable)?);
    url.query_pairs_mut().extend_pairs([
        ("response_type", "code"),
        ("client_id", &settings.client_id),
        ("redirect_uri", &callback(request)?),
        ("scope", settings.scope.as_deref().unwrap_or("openid profile")),
        ("state", &derived("state", &secret)),
        ("nonce", &derived("nonce", &secret)),
        ("code_challenge", &digest(&derived("verifier", &secret))),
        ("code_challenge_method", "S256"),
    ]);
    let next = request.query.iter().find(|it| it.0 == "next" && it.1.len() < 2_000).map_or("", |it| &it.1);
    let pending =
        cookie(request, PENDING, &format!("{secret}.{}", BASE64_URL_SAFE_NO_PAD.encode(next)), Some(SIGN_IN_SECONDS));
    Ok(console::see_other(url.as_str()).with_header("set-cookie", pending))
}

/// Takes the provider's answer, and starts the session.
pub fn finish(app: &App, request: &Request) -> Result<Response, Fault> {
    let Some((gate, provider, settings)) = configured(app)? else { return Ok(redirect(request, "")) };
    let given = |name: &str| request.query.iter().find(|it| it.0 == name).map(|it| it.1.as_str());
    let pending = request
        .cookie(PENDING)
        .and_then(|it| it.split_once('.'))
        .filter(|it| given("state") == Some(&derived("state", it.0)));
    let (pending, next) =
        pending.ok_or_else(|| forbidden("this sign-in was not begun in this browser, or took too long; try again"))?;
    let code = given("code").ok_or_else(|| {
        forbidden(format!("the provider did not sign you in: {:.100}", given("error").unwrap_or("it gave no code")))
    })?;
    let token = redeem(app, provider, settings, [code, &callback(request)?, &derived("verifier", pending)])?;
    let claims = provider.verify(app, gate, Jwt::parse(&token)?, &settings.client_id)?;
    if claims.all["nonce"] != derived("nonce", pending)
        || claims.all.get("azp").is_some_and(|it| *it != settings.client_id)
    {
        return Err(forbidden("the ID token is not for this sign-in"));
    }
    request.access.recognise(Principal::User(claims.name("sub")?.to_owned()));
    let (user, secret) = (encode(&settings.user(&claims)?)?, secret()?);
    let expires = Timestamp::now() + SignedDuration::from_mins(settings.session_minutes.unwrap_or(480).into());
    app.store.write(|it| it.add_session(&digest(&secret), &user, expires))?;
    // Joined to the console's own path, it can lead nowhere else.
    let next = BASE64_URL_SAFE_NO_PAD.decode(next).ok().and_then(|it| String::from_utf8(it).ok());
    Ok(redirect(request, &next.filter(|it| it.bytes().all(|it| it.is_ascii_graphic())).unwrap_or_default())
        .with_header("set-cookie", cookie(request, COOKIE, &secret, None))
        .with_header("set-cookie", cookie(request, PENDING, "", Some(0))))
}

pub fn end(app: &App, request: &Request) -> Result<Response, Fault> {
    request
        .cookie(COOKIE)
        .iter()
        .try_for_each(|it| app.store.write(|transaction| transaction.end_session(&digest(it))))?;
    Ok(redirect(request, "signed-out").with_header("set-cookie", cookie(request, COOKIE, "", Some(0))))
}

pub fn secret() -> Result<String, Fault> {
    let random = ring::rand::generate::<[u8; 32]>(&SystemRandom::new());
    random
        .map(|it| BASE64_URL_SAFE_NO_PAD.encode(it.expose()))
        .map_err(|_| Fault::new(FaultKind::Unavailable, "the system gave no random numbers"))
}

/// A value that only a holder of the secret can make, and that does not give it away.
pub fn derived(purpose: &str, secret: &str) -> String {
    digest(&format!("{purpose} {secret}"))
}

/// None on a server without authentication.
fn configured(app: &App) -> Result<Option<(&Gate, &openid::Provider, &Settings)>, Fault> {
    let Some(gate) = &app.gate else { return Ok(None) };
    let found = gate.openid.as_ref().zip(app.settings.access.as_ref().and_then(|it| it.console.as_ref()));
    let lacking =
        || Fault::not_found("nobody can sign in yet: the configuration needs [access.openid] and [access.console]");
    found.map(|(provider, settings)| Some((gate, provider, settings))).ok_or_else(lacking)
}

fn callback(request: &Request) -> Result<String, Fault> {
    let url = Url::parse(&request.base).and_then(|it| it.join("console/signed-in"));
    url.map(String::from).map_err(|_| Fault::invalid("the server's own address cannot be read"))
}

/// Gives the ID token. The operator named the issuer, so its token endpoint needs no other permission.
fn redeem(
    app: &App,
    provider: &openid::Provider,
    settings: &Settings,
    [code, callback, verifier]: [&str; 3],
) -> Result<String, Fault> {
    let url = provider.endpoint(app, "token_endpoint").map_err(unreachable)?;
    let form = [
        ("grant_type", "authorization_code"),
        ("code", code),
        ("redirect_uri", callback),
        ("code_verifier", verifier),
        ("client_id", &settings.client_id),
    ];
    let mut headers = vec![
        ("content-type", "application/x-www-form-urlencoded".to_owned()),
        ("accept", "application/json".to_owned()),
    ];
    headers.extend(settings.client_secret.as_ref().map(|secret| {
        let pair = [&settings.client_id, secret].map(|it| String::from_iter(byte_serialize(it.as_bytes()))).join(":");
        ("authorization", format!("Basic {}", BASE64_STANDARD.encode(pair)))
    }));
    let (body, deadline) = (
        Some(Serializer::new(String::new()).extend_pairs(form).finish()),
        Some(Instant::now() + Duration::from_secs(10)),
    );
    let outbound = app.outbound.only(Host::of(&url).into_iter().collect());
    let answer =
        outbound.send(&Call { headers, body, deadline, stays_on_host: true, ..Call::get(url) }).map_err(unreachable)?;
    let answer: Value = serde_json::from_str(&answer.text(1 << 20).map_err(unreachable)?).unwrap_or_default();
    let refused = || {
        forbidden(format!(
            "the provider gave no ID token: {:.100}",
            answer["error"].as_str().unwrap_or("it gave no reason")
        ))
    };
    answer["id_token"].as_str().map(str::to_owned).ok_or_else(refused)
}

fn unreachable(cause: Fault) -> Fault {
    Fault::new(FaultKind::Unavailable, format!("the sign-in provider cannot be used: {cause}"))
}
