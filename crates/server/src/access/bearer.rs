//! From the `Authorization` header to a caller. A Forbidden fault means that the token is not believed.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::{SignedDuration, Timestamp};
use payerd_davinci::pdex::Party;
use payerd_fhir::Fault;
use ring::digest::SHA256;
use url::Url;

use super::caller::Grant;
use super::jwt::Jwt;
use super::scope::Scope;
use super::{Access, Gate, Principal, clients, forbidden};
use crate::app::App;
use crate::http::Request;

/// The holder of a token of ours, which has no full stop, or of a JWT from the OpenID Connect provider.
pub fn token_holder(app: &App, gate: &Gate, request: &Request) -> Result<Access, Fault> {
    let token = token(request)?;
    if let Some(provider) = gate.openid.as_ref().filter(|_| token.contains('.')) {
        return provider.user(app, gate, Jwt::parse(token)?, &request.base);
    }
    let found = app.store.view(|view| view.access_token(&digest(token), Timestamp::now()))?;
    let (client, scopes) = found.ok_or_else(|| forbidden("the access token is unknown or has expired"))?;
    let grants = Scope::list(&scopes).map(|scope| Grant { scope, patient: None });
    if let Some(party) = &client.party {
        let party = Party::parse(party)?.under(&app.settings.exchange);
        return Ok(Access::of_party(Principal::Client(client.id), grants.collect(), party));
    }
    let new = if client.is_submitter { Access::of_submitter } else { Access::new };
    Ok(new(Principal::Client(client.id), grants.collect()))
}

/// <https://cds-hooks.hl7.org/2.0/#trusting-cds-clients>
pub fn cds_client(app: &App, gate: &Gate, request: &Request) -> Result<Access, Fault> {
    let jwt = Jwt::parse(token(request)?)?;
    let client = app.store.glance(|view| view.client_with_cds_issuer(jwt.issuer()?))?;
    let client = client.ok_or_else(|| forbidden("the JWT's iss is not that of a registered CDS client"))?;
    // The services lie beside the FHIR base.
    let called = Url::parse(&request.base).and_then(|it| it.join(&request.path.join("/")));
    let called = called.map_err(|_| forbidden("the URL that was called cannot be read"))?;
    let claims = clients::verify(app, gate, &client, jwt, called.as_str(), LONGEST_CDS_JWT)?;
    app.store.write_together(|transaction| clients::spend(transaction, &client, &claims))?;
    Ok(Access::new(Principal::Client(client.id), Vec::new()))
}

/// What the database knows a token by.
pub fn digest(token: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(ring::digest::digest(&SHA256, token.as_bytes()))
}

/// CDS Hooks sets no limit, but each `jti` must be remembered until its JWT expires.
const LONGEST_CDS_JWT: SignedDuration = SignedDuration::from_hours(1);

fn token(request: &Request) -> Result<&str, Fault> {
    let parts = request.header("authorization").and_then(|it| it.split_once(' '));
    let token = parts.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    token.ok_or_else(|| forbidden("this needs the header Authorization: Bearer, with a token"))
}
