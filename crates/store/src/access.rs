//! Registered clients, the tokens issued to them, and the JWTs they have spent.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

use crate::access_schema::{access_token, client, spent_jwt};
use crate::{Transaction, View};

/// A partner, as `payerd client add` registered it.
#[derive(Debug, Clone, PartialEq, Eq, Queryable, Insertable)]
#[diesel(table_name = client)]
pub struct Client {
    pub id: String,
    /// A JWK Set. A client has this or `jwks_url`.
    pub jwks: Option<String>,
    pub jwks_url: Option<String>,
    /// The `iss` of its CDS Hooks calls. Without one it may make none.
    pub cds_issuer: Option<String>,
    /// Separated by spaces.
    pub scopes: String,
    /// Each `HOST:PORT` that may be called for it, separated by spaces.
    pub hosts: String,
    /// The version of CRD that it speaks, such as `2.1`.
    pub crd_version: Option<String>,
    /// Whether it is confined to the data that it submits.
    pub is_submitter: bool,
    /// The payer or provider that it acts for, if it is confined to that one's members.
    pub party: Option<String>,
}

impl View<'_> {
    pub fn client(&mut self, id: &str) -> Result<Option<Client>, Fault> {
        self.connection.find(client::table.find(id))
    }

    pub fn client_with_cds_issuer(&mut self, issuer: &str) -> Result<Option<Client>, Fault> {
        self.connection.find(client::table.filter(client::cds_issuer.eq(issuer)))
    }

    /// In order of id.
    pub fn clients(&mut self) -> Result<Vec<Client>, Fault> {
        self.connection.load(client::table.order(client::id))
    }

    /// The client that holds an unexpired token, and the token's scopes.
    pub fn access_token(&mut self, digest: &str, now: Timestamp) -> Result<Option<(Client, String)>, Fault> {
        let live = access_token::table.find(digest).filter(access_token::expires.gt(now.as_millisecond()));
        let found = self.connection.find(live.select((access_token::client, access_token::scopes)))?;
        let Some::<(String, String)>((id, scopes)) = found else { return Ok(None) };
        Ok(self.client(&id)?.map(|it| (it, scopes)))
    }
}

impl Transaction<'_> {
    pub fn add_client(&mut self, new: &Client) -> Result<(), Fault> {
        self.connection.execute(diesel::insert_into(client::table).values(new))
    }

    /// Its tokens go with it. False if there is no such client.
    pub fn remove_client(&mut self, id: &str) -> Result<bool, Fault> {
        let tokens = access_token::table.filter(access_token::client.eq(id));
        self.connection.execute(diesel::delete(tokens))?;
        self.connection.change(diesel::delete(client::table.find(id)))
    }

    /// Also forgets the tokens that have expired.
    pub fn add_access_token(
        &mut self,
        digest: &str,
        client: &str,
        scopes: &str,
        expires: Timestamp,
    ) -> Result<(), Fault> {
        use access_token as row;
        let expired = row::table.filter(row::expires.le(self.now.as_millisecond()));
        self.connection.execute(diesel::delete(expired))?;
        let holder = (row::digest.eq(digest), row::client.eq(client));
        let values = (holder, row::scopes.eq(scopes), row::expires.eq(expires.as_millisecond()));
        self.connection.execute(diesel::insert_into(row::table).values(values))
    }

    /// False if the client has used this `jti` before, or if the JWT has expired and so may have been forgotten.
    pub fn spend_jwt(&mut self, client: &str, jti: &str, expires: Timestamp) -> Result<bool, Fault> {
        use spent_jwt as row;
        let (now, expires) = (self.now.as_millisecond(), expires.as_millisecond());
        self.connection.execute(diesel::delete(row::table.filter(row::expires.le(now))))?;
        let values = (row::client.eq(client), row::jti.eq(jti), row::expires.eq(expires));
        let insert = diesel::insert_into(row::table).values(values).on_conflict_do_nothing();
        Ok(expires > now && self.connection.change(insert)?)
    }
}
