//! SMART Backend Services as a client: <https://hl7.org/fhir/smart-app-launch/backend-services.html>.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use payerd_fhir::{Document, Fault, FaultKind, object};
use serde::Deserialize;
use url::Url;
use url::form_urlencoded::Serializer;

use super::SigningKey;
use crate::outbound::{Call, Host, Outbound};

/// One `[[bulk.providers]]` table of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The provider's FHIR base. The token is for exports whose URL starts so.
    url: String,
    client_id: String,
    pub key: PathBuf,
    /// The `kid`, if it is not the one that `payerd key show` prints.
    key_id: Option<String>,
    /// By default, the one that the provider's `smart-configuration` names.
    token_url: Option<String>,
    scope: Option<String>,
    /// The provider's other hosts that want the token, such as one that serves its files.
    #[serde(default)]
    token_hosts: Vec<Host>,
}

pub struct Credentials(Vec<Account>);

/// What payerd is to one provider.
pub struct Account {
    base: Url,
    token_url: Option<Url>,
    settings: Settings,
    key: SigningKey,
    /// With the time to get another.
    token: Mutex<Option<(String, Instant)>>,
}

const MOST_BYTES: usize = 1 << 20;

impl Credentials {
    pub fn new(providers: &[Settings]) -> Result<Self, Fault> {
        let url =
            |text: &str| Url::parse(text).map_err(|it| Fault::invalid(format!("bulk.providers: the URL {text}: {it}")));
        let account = |settings: &Settings| {
            Ok(Account {
                base: url(&format!("{}/", settings.url.trim_end_matches('/')))?,
                token_url: settings.token_url.as_deref().map(url).transpose()?,
                key: SigningKey::read(&settings.key)?,
                settings: settings.clone(),
                token: Mutex::default(),
            })
        };
        providers.iter().map(account).collect::<Result<_, _>>().map(Self)
    }

    pub fn for_export(&self, url: &Url) -> Option<&Account> {
        self.0.iter().filter(|it| url.as_str().starts_with(it.base.as_str())).max_by_key(|it| it.base.as_str().len())
    }
}

impl Account {
    /// Whether the token may be sent there.
    pub fn serves(&self, url: &Url) -> bool {
        let is_listed = Host::of(url).is_some_and(|it| self.settings.token_hosts.contains(&it));
        url.origin() == self.base.origin() || (is_listed && url.scheme() == self.base.scheme())
    }

    pub fn token(&self, outbound: &Outbound) -> Result<String, Fault> {
        if let Some((token, _)) = self.held().as_ref().filter(|it| it.1 > Instant::now()) {
            return Ok(token.clone());
        }
        let endpoint = self.token_url.clone().map_or_else(|| self.discover(outbound), Ok)?;
        let Settings { client_id, key_id, scope, .. } = &self.settings;
        let claims = object! {
            "iss": client_id,
            "sub": client_id,
            "aud": endpoint.as_str(),
            "exp": jiff::Timestamp::now().as_second() + 240,
            "jti": uuid::Uuid::new_v4().to_string(),
        };
        let form = [
            ("grant_type", "client_credentials"),
            ("scope", scope.as_deref().unwrap_or("system/*.read")),
            ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
            ("client_assertion", &self.key.sign(&claims, key_id.as_deref())?),
        ];
        let mut call =
            Call { body: Some(Serializer::new(String::new()).extend_pairs(form).finish()), ..plain_call(endpoint) };
        call.headers.push(("content-type", "application/x-www-form-urlencoded".to_owned()));
        let granted = answer_to(outbound, &call, "the request for a token")?;
        let token = granted
            .root()
            .str("access_token")
            .ok_or_else(|| Fault::unprocessable("the provider's token server gave no access_token"))?;
        let seconds = granted.root().get("expires_in").and_then(|it| it.text().parse::<u32>().ok()).unwrap_or(300);
        *self.held() = Some((token.to_owned(), Instant::now() + Duration::from_secs(seconds.into()) * 3 / 4));
        Ok(token.to_owned())
    }

    /// Drops a token that the provider no longer takes.
    pub fn forget(&self) {
        *self.held() = None;
    }

    fn discover(&self, outbound: &Outbound) -> Result<Url, Fault> {
        let unusable =
            || Fault::unprocessable("the provider's smart-configuration names no token_endpoint; set token_url");
        let url = self.base.join(".well-known/smart-configuration").map_err(|_| unusable())?;
        let configuration = answer_to(outbound, &plain_call(url), "the request for its smart-configuration")?;
        configuration.root().str("token_endpoint").and_then(|it| it.parse().ok()).ok_or_else(unusable)
    }

    fn held(&self) -> MutexGuard<'_, Option<(String, Instant)>> {
        self.token.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn plain_call(url: Url) -> Call {
    Call { headers: vec![("accept", "application/json".to_owned())], stays_on_host: true, ..Call::get(url) }
}

fn answer_to(outbound: &Outbound, call: &Call, what: &str) -> Result<Document, Fault> {
    let answer = outbound.send(call)?;
    let status = answer.status();
    let body = Document::parse(answer.text(MOST_BYTES)?).unwrap_or_default();
    if status == 200 {
        return Ok(body);
    }
    let said = body.root().str("error_description").or(body.root().str("error")).map(|it| format!(": {it:.300}"));
    let kind = if status == 429 || status >= 500 { FaultKind::Unavailable } else { FaultKind::Unprocessable };
    Err(Fault::new(kind, format!("the provider answered {what} with status {status}{}", said.unwrap_or_default())))
}
