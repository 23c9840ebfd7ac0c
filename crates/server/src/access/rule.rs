//! What a route asks of its callers, and holding a request to that before its handler runs.

use std::fmt;

use payerd_console::Area;
use payerd_fhir::{Fault, Node, Reference, ResourceKey, ResourceType, resource_type};
use payerd_store::View;

use super::caller::outside_record;
use super::record::{Owners, has_owner};
use super::{Permission, forbidden, party, submitter};
use crate::app::App;
use crate::bulk;
use crate::http::{Method, Request};

/// No route can be declared without one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// Needs no token, so it must give no member's data.
    Public,
    /// The same, for the operator's monitors. The handler may ask for a secret of its own.
    Probe,
    /// A JWT from a registered CDS client.
    CdsClient,
    /// This permission on the type in the path. A caller who has it for one patient is let in only to that
    /// patient's resource by id, to create one, or to a search, which must keep to [`super::Access::confinement`].
    OnType(Permission),
    /// This permission on every type, for all patients.
    Everything(Permission),
    /// Any token. The handler passes each entry to [`crate::http::Routes::enter`].
    EachEntry,
    /// Reading MeasureReports. The handler checks the subjects, and the types that the measures read.
    Reports,
    /// Creating MeasureReports for all patients. The handler checks the types of the data.
    Submitter,
    /// This permission on some type, for all patients. The handler checks each type that the job covers.
    Bulk(Permission),
    /// Having started the `{job}` in the path, and still being allowed to read or write what it does.
    JobOwner,
    /// This permission on this type, and no scope that is for one patient. The handler keeps to the caller's own
    /// requests, and names the members that it shows.
    Partner(&'static str, Permission),
    /// This permission on this type, for all patients or for the `{member}` in the path.
    Member(&'static str, Permission),
    /// This permission on this type. The handler checks the patient that a parameter names.
    OfPatient(&'static str, Permission),
    /// Reading all Patients, and either being registered as a payer or being allowed to create Consents.
    Matcher,
    /// Reading all Groups, or for a payer or a provider the one in the path. The handler checks the exported types.
    Roster,
    /// A session in the console, with one of the roles for this part of it.
    Console(Area),
}

/// A Forbidden fault unless the caller meets the rule. The request has its route and its body.
pub fn admit(app: &App, rule: Rule, request: &Request) -> Result<(), Fault> {
    let access = &request.access;
    access.submitter().iter().try_for_each(|it| submitter::admit(app, rule, request, it))?;
    access.party().iter().try_for_each(|it| party::admit(app, rule, request, it))?;
    match rule {
        _ if access.is_open() => Ok(()),
        // These ask only for a token of the right kind, which has been seen by now.
        Rule::Public | Rule::Probe | Rule::CdsClient => Ok(()),
        Rule::EachEntry => keeps_patients_names(request),
        Rule::OnType(permission) => on_type(app, permission, request),
        Rule::Everything(permission) if access.covers_everything(permission) => Ok(()),
        Rule::Everything(permission) => {
            Err(forbidden(format!("this needs a system or user scope that covers *.{}", permission.letter())))
        }
        Rule::Reports => access.confinement(resource_type!(MeasureReport), Permission::Read).map(drop),
        Rule::Partner(name, permission) => match ResourceType::of(name).filter(|_| access.patients().is_empty()) {
            Some(of) => access.require(of, permission, None),
            None => Err(forbidden("this is for a provider's system, and not for a patient's token")),
        },
        Rule::Member(name, permission) => {
            let of = ResourceType::of(name).ok_or_else(|| forbidden("the route names no resource type"))?;
            request.segment("member").into_iter().for_each(|it| access.touch_patient(it));
            access.require(of, permission, request.segment("member"))
        }
        Rule::OfPatient(name, permission) => {
            let of = ResourceType::of(name).ok_or_else(|| forbidden("the route names no resource type"))?;
            access.confinement(of, permission).map(drop)
        }
        Rule::Matcher => {
            access.require(resource_type!(Patient), Permission::Read, None)?;
            access.party().map_or_else(|| access.require(resource_type!(Consent), Permission::Create, None), |_| Ok(()))
        }
        Rule::Console(area) if access.user().is_some_and(|it| it.may(area)) => Ok(()),
        Rule::Console(area) => Err(forbidden(format!("this page needs {}", area.needs()))),
        Rule::Roster => access.require(resource_type!(Group), Permission::Read, None),
        Rule::Submitter => access.require(resource_type!(MeasureReport), Permission::Create, None),
        Rule::Bulk(permission) if access.patients().is_empty() && !access.types_open_to(&[permission]).is_empty() => {
            Ok(())
        }
        Rule::Bulk(permission) => {
            Err(forbidden(format!("this needs a system or user scope with {}", permission.letter())))
        }
        Rule::JobOwner => {
            let id = request.segment("job").unwrap_or_default();
            let caller = access.principal().map(ToString::to_string).filter(|_| access.patients().is_empty());
            let job = app.store.view(|view| view.job(id))?.filter(|it| caller.is_some() && it.owner == caller);
            let job = job.ok_or_else(|| forbidden("the caller has no job with this id"))?;
            let permission = if job.kind == bulk::JOB_KIND { Permission::Create } else { Permission::Read };
            job.types.into_iter().try_for_each(|of| access.require(of, permission, None))
        }
    }
}

/// Entries are admitted as they were sent, and their links are rewritten afterwards. An entry that took the name of
/// the token's patient would lead those links out of the record.
fn keeps_patients_names(request: &Request) -> Result<(), Fault> {
    let patients = request.access.patients();
    if patients.is_empty() {
        return Ok(());
    }
    for (at, entry) in request.resource()?.root().list("entry").enumerate() {
        let by_url = entry.str("fullUrl").and_then(|it| Reference::parse(it).key());
        let by_id =
            entry.get("resource").and_then(|it| Some(ResourceKey::new(ResourceType::read(it).ok()?, it.str("id")?)));
        let sent = |name: &str| entry.at(name).and_then(Node::as_str).unwrap_or_default();
        let target = Reference::parse(sent("request.url")).key().filter(|_| sent("request.method") != "POST");
        let is_taken = |name: &ResourceKey| patients.contains(name) && target.as_ref() != Some(name);
        if by_url.iter().chain(&by_id).any(is_taken) {
            let message = "the entry has the fullUrl or the id of the token's patient, but another URL";
            return Err(forbidden(message).at(&format!("Bundle.entry[{at}]")));
        }
    }
    Ok(())
}

fn on_type(app: &App, permission: Permission, request: &Request) -> Result<(), Fault> {
    let access = &request.access;
    let of = request.resource_type().ok_or_else(|| forbidden("the path names no resource type"))?;
    let key = request.key();
    access.touch(key.clone());
    let patient = access.confinement(of, permission)?;
    // A conditional write searches, and a patch can test and give back what it did not send.
    let is_change = matches!(permission, Permission::Update | Permission::Delete);
    if (is_change && key.is_none()) || request.header("if-none-exist").is_some() {
        access.confinement(of, Permission::Search)?;
    }
    if request.method == Method::PATCH {
        access.require(of, Permission::Read, None)?;
    }
    let stored = match key.as_ref().filter(|_| has_owner(of)) {
        Some(key) => app.store.view(|view| reached(view, key, request, patient.is_some()))?,
        None => Vec::new(),
    };
    access.touch(stored.iter().flat_map(Owners::keys));
    let Some(patient) = patient else { return Ok(()) };
    let is_within = match (permission, &key) {
        (Permission::Search, None) => request.interaction() == Some("search-type"),
        (Permission::Read | Permission::Search, Some(_)) => {
            !stored.is_empty() && stored.iter().all(|it| it.include(patient))
        }
        (Permission::Create, None) => of != resource_type!(Patient) && sent(of, request)?.are_only(patient),
        (Permission::Update, Some(_)) if request.method == Method::PUT => {
            stored.iter().all(|it| it.are_only(patient)) && sent(of, request)?.are_only(patient)
        }
        (Permission::Delete, Some(_)) => stored.first().is_some_and(|it| it.are_only(patient)),
        _ => false,
    };
    is_within.then_some(()).ok_or_else(outside_record)
}

/// The owners of each stored version that the request reaches. A resource may have been moved between records.
fn reached(view: &mut View<'_>, key: &ResourceKey, request: &Request, is_confined: bool) -> Result<Vec<Owners>, Fault> {
    let numbers: Vec<Option<i64>> = match request.segment("version") {
        Some(version) => version.parse().into_iter().map(Some).collect(),
        None if is_confined && request.interaction() == Some("history-instance") => {
            (1..=view.latest(key)?.map_or(0, |it| it.number)).map(Some).collect()
        }
        None => vec![None],
    };
    numbers.into_iter().filter_map(|it| Owners::stored(view, key, it).transpose()).collect()
}

fn sent(of: ResourceType, request: &Request) -> Result<Owners, Fault> {
    Ok(Owners::of(of, request.resource()?.root()))
}

impl Rule {
    /// Whether it lets in a caller who has no token.
    pub fn is_public(self) -> bool {
        matches!(self, Self::Public | Self::Probe)
    }

    /// What SMART asks for a route that serves this one REST interaction.
    ///
    /// # Panics
    /// For any other, when the route table is built.
    pub fn of_interaction(codes: &[&str]) -> Self {
        match codes {
            ["create"] => Self::OnType(Permission::Create),
            ["read" | "vread" | "history-instance"] => Self::OnType(Permission::Read),
            ["update" | "patch"] => Self::OnType(Permission::Update),
            ["delete"] => Self::OnType(Permission::Delete),
            ["search-type" | "history-type"] => Self::OnType(Permission::Search),
            ["search-system" | "history-system"] => Self::Everything(Permission::Search),
            _ => panic!("the interaction {codes:?} needs a rule"),
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => f.write_str("nothing"),
            Self::Probe => f.write_str("nothing; for /metrics, access.metrics_token"),
            Self::CdsClient => f.write_str("a CDS client's JWT"),
            Self::OnType(permission) => write!(f, "{} on the type", permission.letter()),
            Self::Everything(permission) => write!(f, "*.{} for all patients", permission.letter()),
            Self::EachEntry => f.write_str("what each entry needs"),
            Self::Reports => f.write_str("r on MeasureReport and on the types that the measures read"),
            Self::Partner(of, permission) => {
                write!(f, "{} on {of}; a request must be the caller's own", permission.letter())
            }
            Self::Member(of, permission) => {
                write!(f, "{} on {of}, for all patients or for the member", permission.letter())
            }
            Self::OfPatient(of, permission) => {
                write!(f, "{} on {of}, for all patients or for the one named", permission.letter())
            }
            Self::Matcher => {
                f.write_str("r on Patient for all patients; and c on Consent, or being a registered payer")
            }
            Self::Console(area) => write!(f, "a sign-in to the console, with {}", area.needs()),
            Self::Roster => f.write_str("r on Group and on each type that is exported; a party's own Group"),
            Self::Submitter => f.write_str("c on MeasureReport for all patients, and what the data needs"),
            Self::Bulk(permission) => {
                write!(f, "{} on each type that the job covers, for all patients", permission.letter())
            }
            Self::JobOwner => f.write_str("the job must be the caller's own, and what it needed"),
        }
    }
}
