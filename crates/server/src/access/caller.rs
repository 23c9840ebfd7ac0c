//! The sender of one request: what it may do, and what it has touched.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use payerd_console::User;
use payerd_davinci::pdex::{Party, Reach};
use payerd_davinci::submitters::Source;
use payerd_fhir::{Fault, ResourceKey, ResourceType, resource_type};
use payerd_store::Client;

use super::scope::{Permission, Scope};
use super::{forbidden, record};
use crate::app::App;
use crate::outbound::Outbound;

/// Cheap to clone. The default is the caller of a server without authentication, who may do anything.
#[derive(Debug, Clone, Default)]
pub struct Access(Option<Arc<Caller>>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Principal {
    /// The id of a registered client.
    Client(String),
    /// The `sub` of a token from the OpenID Connect provider.
    User(String),
}

/// A scope, and the one patient it is for if it is not for all.
#[derive(Debug)]
pub(super) struct Grant {
    pub scope: Scope,
    pub patient: Option<String>,
}

#[derive(Debug, Default)]
struct Caller {
    principal: OnceLock<Principal>,
    grants: Vec<Grant>,
    is_submitter: bool,
    party: Option<Party>,
    user: Option<User>,
    /// For the AuditEvent, as is `refusal`.
    touched: Mutex<BTreeSet<ResourceKey>>,
    refusal: OnceLock<String>,
}

impl Access {
    /// Someone who has shown no token, and may do nothing.
    pub fn anonymous() -> Self {
        Self(Some(Arc::default()))
    }

    /// Forbidden if the caller may not do this to the type, a patient's id if only within that patient's record,
    /// and None if freely.
    pub fn confinement(&self, of: ResourceType, permission: Permission) -> Result<Option<&str>, Fault> {
        let Some(caller) = &self.0 else { return Ok(None) };
        let is_audit = of == resource_type!(AuditEvent);
        if is_audit && permission.is_write() {
            return Err(forbidden("only payerd writes AuditEvents, and nobody changes them"));
        }
        if !permission.is_write() && caller.party.as_ref().is_some_and(|it| !Reach::covers(it.role, of)) {
            return Err(forbidden(format!("the type {of} is no part of what is exchanged with this client")));
        }
        let allowing = caller.grants.iter().filter(|it| it.scope.allows(Some(of), permission));
        // None sorts first, so the widest grant decides.
        match allowing.map(|it| it.patient.as_deref()).min() {
            None => Err(forbidden(format!("the token has no scope that covers {of}.{}", permission.letter()))),
            Some(None) => Ok(None),
            Some(Some(_)) if record::is_shared(of) && !permission.is_write() => Ok(None),
            // One AuditEvent may name many members.
            Some(Some(patient)) if record::has_owner(of) && !is_audit => Ok(Some(patient)),
            Some(Some(_)) => {
                Err(forbidden(format!("a token for one patient does not cover {of}.{}", permission.letter())))
            }
        }
    }

    /// Forbidden unless the caller may do this to all of the type, or else to the one patient that it is about.
    pub fn require(&self, of: ResourceType, permission: Permission, about: Option<&str>) -> Result<(), Fault> {
        match self.confinement(of, permission)? {
            Some(patient) if about != Some(patient) => Err(outside_record()),
            _ => Ok(()),
        }
    }

    /// None without authentication, and for a caller who has not proved who it is.
    pub fn principal(&self) -> Option<&Principal> {
        self.0.as_ref()?.principal.get()
    }

    /// Who the data that this caller sends is from. None without authentication.
    pub fn source(&self) -> Option<Source> {
        self.submitter().or_else(|| self.principal().map(|it| Source::Caller(it.to_string())))
    }

    /// The same, if the caller is confined to that data.
    pub fn submitter(&self) -> Option<Source> {
        match self.0.as_ref().filter(|it| it.is_submitter)?.principal.get()? {
            Principal::Client(id) => Some(Source::Submitter(id.clone())),
            Principal::User(_) => None,
        }
    }

    /// The payer or provider to whose members the caller is confined, on top of its scopes.
    pub fn party(&self) -> Option<&Party> {
        self.0.as_ref()?.party.as_ref()
    }

    /// Who uses the console. None if nobody is signed in, and somebody must be.
    pub fn user(&self) -> Option<User> {
        self.0.as_ref().map_or_else(|| Some(User::anyone()), |it| it.user.clone())
    }

    /// What that party may see now.
    pub fn reach(&self) -> Option<Reach> {
        self.party().map(|it| Reach::new(it.clone(), jiff::Timestamp::now()))
    }

    /// The types to which the caller may do all of these things, for all patients.
    pub fn types_open_to(&self, permissions: &[Permission]) -> Vec<ResourceType> {
        ResourceType::all().filter(|of| permissions.iter().all(|it| self.require(*of, *it, None).is_ok())).collect()
    }

    /// Names a patient in the request's AuditEvent.
    pub fn touch_patient(&self, id: &str) {
        self.touch([ResourceKey::new(resource_type!(Patient), id)]);
    }

    pub(super) fn new(principal: Principal, grants: Vec<Grant>) -> Self {
        Self(Some(Arc::new(Caller { principal: principal.into(), grants, ..Caller::default() })))
    }

    pub(super) fn of_submitter(principal: Principal, grants: Vec<Grant>) -> Self {
        Self(Some(Arc::new(Caller { principal: principal.into(), grants, is_submitter: true, ..Caller::default() })))
    }

    pub(super) fn of_party(principal: Principal, grants: Vec<Grant>, party: Party) -> Self {
        Self(Some(Arc::new(Caller { principal: principal.into(), grants, party: Some(party), ..Caller::default() })))
    }

    /// Someone who is signed in to the console, and has no scopes.
    pub(super) fn of_user(user: User) -> Self {
        let principal = Principal::User(user.id.clone()).into();
        Self(Some(Arc::new(Caller { principal, user: Some(user), ..Caller::default() })))
    }

    pub(super) fn is_open(&self) -> bool {
        self.0.is_none()
    }

    /// Those to whom some of the caller's scopes are confined.
    pub fn patients(&self) -> BTreeSet<ResourceKey> {
        let ids = self.0.iter().flat_map(|it| &it.grants).filter_map(|it| it.patient.as_ref());
        ids.map(|id| ResourceKey::new(resource_type!(Patient), id)).collect()
    }

    pub(super) fn covers_everything(&self, permission: Permission) -> bool {
        let is_whole = |it: &Grant| it.patient.is_none() && it.scope.allows(None, permission);
        self.0.as_ref().is_none_or(|caller| caller.grants.iter().any(is_whole))
    }

    /// Names an anonymous caller that has since proved who it is. It gains no rights.
    pub(super) fn recognise(&self, principal: Principal) {
        self.0.iter().for_each(|it| drop(it.principal.set(principal.clone())));
    }

    pub(super) fn touch(&self, keys: impl IntoIterator<Item = ResourceKey>) {
        if let Some(caller) = &self.0 {
            caller.touched.lock().unwrap_or_else(PoisonError::into_inner).extend(keys);
        }
    }

    pub(super) fn touched(&self) -> Vec<ResourceKey> {
        let all = |it: &Caller| Vec::from_iter(it.touched.lock().unwrap_or_else(PoisonError::into_inner).clone());
        self.0.as_deref().map(all).unwrap_or_default()
    }

    /// Notes a refusal that the status of the response does not show. The first is kept.
    pub fn note_refusal(&self, cause: &str) {
        self.0.iter().for_each(|it| drop(it.refusal.set(cause.to_owned())));
    }

    pub(super) fn refusal(&self) -> Option<&str> {
        self.0.as_ref()?.refusal.get().map(String::as_str)
    }
}

impl Principal {
    /// Reads what `Display` wrote.
    pub fn parse(text: &str) -> Self {
        match text.strip_prefix("client ") {
            Some(id) => Self::Client(id.to_owned()),
            None => Self::User(text.strip_prefix("user ").unwrap_or(text).to_owned()),
        }
    }

    /// The calls that may be made for a caller: to a client's own hosts, and for anyone else to `allow_hosts`.
    pub(crate) fn outbound(caller: Option<&Self>, app: &App) -> Result<Outbound, Fault> {
        Self::registration(caller, app).map(|it| Self::outbound_for(it.as_ref(), app))
    }

    /// The same, where the registration has been read already.
    pub(crate) fn outbound_for(client: Option<&Client>, app: &App) -> Outbound {
        let Some(Client { hosts, .. }) = client else { return app.outbound.clone() };
        app.outbound.only(hosts.split_whitespace().filter_map(|it| it.parse().ok()).collect())
    }

    /// None for a caller that is not a client.
    pub(crate) fn registration(caller: Option<&Self>, app: &App) -> Result<Option<Client>, Fault> {
        let Some(Self::Client(id)) = caller else { return Ok(None) };
        let client = app.store.glance(|view| view.client(id))?;
        client.map(Some).ok_or_else(|| forbidden(format!("the client {id} is no longer registered")))
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Client(id) => write!(f, "client {id}"),
            Self::User(subject) => write!(f, "user {subject}"),
        }
    }
}

/// The same whether or not the thing asked for exists.
pub fn outside_record() -> Fault {
    forbidden("the token is for one patient, and this request reaches outside that patient's record")
}
