//! Registering a partner, and checking the JWTs that it signs.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use payerd_davinci::Version;
use payerd_davinci::pdex::Party;
use payerd_fhir::{Fault, FaultKind};
use payerd_store::{Client, Store, Transaction};

use super::jwt::{CLOCK_SKEW, Claims, Jwt};
use super::key_cache::{fetch, trusted_url};
use super::keys::KeySet;
use super::party::is_own_scope;
use super::scope::{Context, Scope};
use super::{Gate, forbidden};
use crate::app::App;
use crate::outbound::Host;

/// What the operator says of a partner.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Registration {
    pub id: String,
    pub keys: Keys,
    /// The `system/` scopes that its tokens may have.
    pub scopes: Vec<String>,
    /// The only hosts that are called for it.
    pub hosts: Vec<Host>,
    /// The `iss` of its CDS Hooks calls.
    pub cds_issuer: Option<String>,
    /// The version of CRD that it speaks, if its calls do not say.
    pub crd_version: Option<Version>,
    /// Confines it to the data that it submits.
    pub is_submitter: bool,
    /// Confines it to the members of this payer or provider. Its scope is then `system/*.rs`, unless it has others.
    pub party: Option<Party>,
}

#[derive(Debug, Clone)]
pub enum Keys {
    /// The JSON of a JWK Set.
    Set(String),
    Url(String),
}

impl Registration {
    /// A client that may do nothing yet.
    pub fn new(id: String, keys: Keys) -> Self {
        Self {
            id,
            keys,
            scopes: Vec::new(),
            hosts: Vec::new(),
            cds_issuer: None,
            crd_version: None,
            is_submitter: false,
            party: None,
        }
    }

    /// Replacing a client ends the tokens that it holds.
    pub fn save(self, store: &Store, may_replace: bool) -> Result<Client, Fault> {
        let client = self.checked()?;
        let conflict = |message: String| Err(Fault::new(FaultKind::Conflict, message));
        store.write(|transaction| {
            if transaction.remove_client(&client.id)? && !may_replace {
                return conflict(format!("the client {} is already registered; --replace replaces it", client.id));
            }
            if let Some(issuer) = &client.cds_issuer
                && let Some(other) = transaction.client_with_cds_issuer(issuer)?
            {
                return conflict(format!("the client {} already has the CDS issuer {issuer}", other.id));
            }
            transaction.add_client(&client)
        })?;
        Ok(client)
    }

    fn checked(self) -> Result<Client, Fault> {
        let is_word = |text: &str| (1..=255).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_graphic());
        if !is_word(&self.id) || !self.cds_issuer.as_deref().is_none_or(is_word) {
            return Err(Fault::invalid("an id or an issuer is 1 to 255 ASCII characters, with no spaces"));
        }
        let mut scopes: Vec<&str> =
            self.scopes.iter().flat_map(|it| it.split([' ', ','])).filter(|it| !it.is_empty()).collect();
        if let Some(party) = &self.party {
            if self.is_submitter {
                return Err(Fault::invalid("a client is a submitter or a payer or a provider; register one for each"));
            }
            let before = scopes.len();
            scopes.retain(|it| !is_own_scope(it, party.role));
            scopes.extend((scopes.is_empty() || scopes.len() < before).then_some("system/*.rs"));
        }
        if let Some(bad) = scopes.iter().find(|it| Scope::parse(it).is_none_or(|it| it.context != Context::System)) {
            return Err(Fault::invalid(format!("\"{bad}\" is not a scope such as system/Claim.rs or system/*.cruds")));
        }
        if scopes.is_empty() && self.cds_issuer.is_none() {
            return Err(Fault::invalid("the client could do nothing; give it a --scope or a --cds-issuer"));
        }
        let (jwks, jwks_url) = match self.keys {
            Keys::Set(text) => KeySet::parse(&text).map(|_| (Some(text), None))?,
            Keys::Url(text) => trusted_url(&text).map(|_| (None, Some(text)))?,
        };
        let crd_version = self.crd_version.map(|it| it.name().to_owned());
        let hosts = Vec::from_iter(self.hosts.iter().map(Host::to_string)).join(" ");
        Ok(Client {
            id: self.id,
            jwks,
            jwks_url,
            cds_issuer: self.cds_issuer,
            scopes: scopes.join(" "),
            hosts,
            crd_version,
            is_submitter: self.is_submitter,
            party: self.party.as_ref().map(Party::to_string),
        })
    }
}

/// The claims of a JWT that the client signed for this audience, and that lasts no longer than `longest`.
pub(super) fn verify(
    app: &App,
    gate: &Gate,
    client: &Client,
    jwt: Jwt<'_>,
    audience: &str,
    longest: SignedDuration,
) -> Result<Claims, Fault> {
    if jwt.key_url().is_some_and(|it| Some(it) != client.jwks_url.as_deref()) {
        return Err(forbidden("the JWT's jku is not the URL that the client registered"));
    }
    let keys = match &client.jwks_url {
        Some(url) => {
            let url = trusted_url(url)?;
            gate.keys.get(&url, jwt.key_id()?, || fetch(&app.outbound, &url))?
        }
        None => Arc::new(KeySet::parse(client.jwks.as_deref().unwrap_or_default())?),
    };
    let now = Timestamp::now();
    let claims = jwt.verify(&keys, audience, now)?;
    if claims.expires.duration_since(now) > longest + CLOCK_SKEW {
        return Err(forbidden(format!("the JWT's exp may be at most {} minutes ahead", longest.as_mins())));
    }
    Ok(claims)
}

/// Refuses a JWT that has been used before, or whose client has been changed since it was checked.
pub(super) fn spend(transaction: &mut Transaction<'_>, client: &Client, claims: &Claims) -> Result<(), Fault> {
    if transaction.client(&client.id)?.as_ref() != Some(client) {
        return Err(forbidden("the client's registration has just changed"));
    }
    let is_new = transaction.spend_jwt(&client.id, claims.name("jti")?, claims.expires)?;
    is_new.then_some(()).ok_or_else(|| forbidden("the JWT's jti has been used before"))
}
