//! Access tokens from the plan's own OpenID Connect provider, with `patient/` and `user/` scopes.

use jiff::Timestamp;
use payerd_fhir::{Fault, Reference, ResourceKey, is_valid_id, resource_type};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::caller::Grant;
use super::jwt::{Claims, Jwt};
use super::key_cache::{Fetched, fetch, trusted_url};
use super::origin::is_loopback;
use super::scope::{Context, Scope};
use super::{Access, Gate, Principal, forbidden};
use crate::app::App;

/// The `[access.openid]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    issuer: String,
    /// The FHIR base if not given.
    audience: Option<String>,
    /// Found by discovery if not given.
    jwks_url: Option<String>,
    /// `patient` if not given.
    patient_claim: Option<String>,
}

pub struct Provider {
    settings: Settings,
    /// Of the JWK Set if the settings give that, and otherwise of the discovery document.
    url: Url,
}

impl Provider {
    pub fn new(settings: &Settings) -> Result<Self, Fault> {
        let url = match &settings.jwks_url {
            Some(url) => trusted_url(url).map_err(|it| it.at("access.openid.jwks_url"))?,
            None => {
                (trusted_url(&settings.issuer).map(|_| discovery(&settings.issuer)).and_then(|it| trusted_url(&it)))
                    .map_err(|it| it.at("access.openid.issuer"))?
            }
        };
        Ok(Self { settings: settings.clone(), url })
    }

    pub fn user(&self, app: &App, gate: &Gate, jwt: Jwt<'_>, base: &str) -> Result<Access, Fault> {
        let claims = self.verify(app, gate, jwt, self.settings.audience.as_deref().unwrap_or(base))?;
        Ok(Access::new(Principal::User(claims.name("sub")?.to_owned()), self.grants(&claims)?))
    }

    /// One of the URLs in the discovery document, such as `token_endpoint`.
    pub fn endpoint(&self, app: &App, name: &str) -> Result<Url, Fault> {
        let url = trusted_url(&discovery(&self.settings.issuer))?;
        let discovered: Value = serde_json::from_str(&fetch(&app.outbound, &url)?.text).unwrap_or_default();
        let named = discovered[name].as_str().filter(|_| discovered["issuer"] == self.settings.issuer);
        let found = named.map(trusted_url).transpose()?.filter(|it| !is_loopback(it) || is_loopback(&url));
        found.ok_or_else(|| {
            Fault::unprocessable(format!("its discovery document needs the configured issuer and a {name}"))
        })
    }

    pub fn verify(&self, app: &App, gate: &Gate, jwt: Jwt<'_>, audience: &str) -> Result<Claims, Fault> {
        if jwt.issuer()? != self.settings.issuer {
            return Err(forbidden("the JWT's iss is not the plan's OpenID Connect provider"));
        }
        let keys = gate.keys.get(&self.url, jwt.key_id()?, || self.fetch_keys(app))?;
        jwt.verify(&keys, audience, Timestamp::now())
    }

    fn fetch_keys(&self, app: &App) -> Result<Fetched, Fault> {
        let url = if self.settings.jwks_url.is_some() { self.url.clone() } else { self.endpoint(app, "jwks_uri")? };
        fetch(&app.outbound, &url)
    }

    fn grants(&self, claims: &Claims) -> Result<Vec<Grant>, Fault> {
        let user = claim(claims, "fhirUser", |it| Reference::parse(it).key())?;
        let own = user.as_ref().filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id.clone());
        let named = claim(claims, self.settings.patient_claim.as_deref().unwrap_or("patient"), patient_id)?;
        let is_staff = user.is_none_or(|it| matches!(it.resource_type.name(), "Practitioner" | "PractitionerRole"));
        // Providers give a string or a list, under either name.
        let listed = claims.all.get("scope").unwrap_or(&claims.all["scp"]);
        let texts = listed.as_array().map_or(std::slice::from_ref(listed), Vec::as_slice).iter();
        let grant = |scope: Scope| {
            let patient = match scope.context {
                Context::System => return None,
                Context::User if is_staff => None,
                Context::User => Some(own.as_ref().or(named.as_ref())?),
                Context::Patient => Some(named.as_ref().or(own.as_ref())?),
            };
            Some(Grant { scope, patient: patient.cloned() })
        };
        Ok(texts.filter_map(Value::as_str).flat_map(Scope::list).filter_map(grant).collect())
    }
}

fn discovery(issuer: &str) -> String {
    format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'))
}

/// A claim that narrows access cannot be passed over, so one that cannot be read is an error.
fn claim<T>(claims: &Claims, name: &str, read: impl Fn(&str) -> Option<T>) -> Result<Option<T>, Fault> {
    let unreadable = || forbidden(format!("the JWT's {name} does not name a resource"));
    let given = claims.all.get(name).filter(|it| !it.is_null());
    given.map(|it| it.as_str().and_then(read).ok_or_else(unreadable)).transpose()
}

fn patient_id(text: &str) -> Option<String> {
    match Reference::parse(text).key() {
        Some(ResourceKey { resource_type, id }) => (resource_type == resource_type!(Patient)).then_some(id),
        None => is_valid_id(text).then(|| text.to_owned()),
    }
}
