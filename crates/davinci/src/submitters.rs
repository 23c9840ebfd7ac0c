//! Whose data a resource is, and which of the plan's members a submitted Patient is.

use payerd_coverage::{Card, Member, Person, match_member};
use payerd_fhir::{
    Date, Document, Fault, Issue, IssueType, Json, Node, Precision, Resource, ResourceKey, ResourceType, build,
    resource_type,
};
use payerd_store::{Comparator, Criterion, PatientLink, Span, Store, Test, Token, Unit, View};
use serde::{Deserialize, Serialize};

use crate::Payer;
use crate::payer::member;

/// The system of the tag that names the source of a resource. The plan's own resources have none.
const TAG: &str = "urn:payerd:source";
const CONFINED: &str = "submitter/";
const PAYER: &str = "payer/";

/// How many Patients are matched between two writes.
const AT_ONCE: usize = 500;

/// Someone other than the plan who sends data, with ids of their own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    /// A client that is confined to what it submits.
    Submitter(String),
    /// Any other caller who has shown a token.
    Caller(String),
    /// Where the data says that it is from, on a server without authentication.
    Stated(String),
    /// A member's previous payer, by its FHIR base.
    Payer(String),
}

impl Source {
    /// The code of its tag.
    pub fn code(&self) -> String {
        let code = match self {
            Self::Submitter(client) => format!("{CONFINED}{client}"),
            Self::Caller(principal) => principal.replacen(' ', "/", 1),
            Self::Payer(base) => format!("{PAYER}{base}"),
            Self::Stated(place) => format!("from/{place}"),
        };
        code.replace(char::is_whitespace, "%20")
    }

    /// The code of the source of a stored resource.
    pub fn code_of(resource: Node<'_>) -> Option<&str> {
        resource.get("meta")?.list("tag").find(|it| it.str("system") == Some(TAG))?.str("code")
    }

    /// Whether its resources always get ids of their own, and never stand for the plan's.
    pub fn is_confined(&self) -> bool {
        matches!(self, Self::Submitter(_) | Self::Payer(_))
    }

    /// Whether a stored resource is from such a source.
    pub fn is_kept_apart(resource: Node<'_>) -> bool {
        Self::code_of(resource).is_some_and(|it| it.starts_with(CONFINED) || it.starts_with(PAYER))
    }

    /// Whether a stored resource is part of a history that a previous payer sent.
    pub fn is_from_a_payer(resource: Node<'_>) -> bool {
        Self::code_of(resource).is_some_and(|it| it.starts_with(PAYER))
    }

    /// Where one of its resources lies if it does not keep its id.
    pub fn own_key(&self, sent: &ResourceKey) -> ResourceKey {
        ResourceKey::new(sent.resource_type, crate::stable_id(&[&self.code(), &sent.to_string()]))
    }

    pub fn owns(&self, resource: Node<'_>) -> bool {
        Self::code_of(resource) == Some(&self.code())
    }

    /// Puts a source's tag on a resource, or none, in place of any that it came with.
    pub fn tag(source: Option<&Self>, resource: &mut Json) {
        let mut meta = resource.get("meta").cloned().unwrap_or_default();
        let mut tags = if let Some(Json::Array(tags)) = meta.remove("tag") { tags } else { Vec::new() };
        tags.retain(|it| it.get("system").and_then(Json::as_str) != Some(TAG));
        tags.extend(source.map(|it| build::coding(TAG, &it.code())));
        *resource = std::mem::take(resource).with("meta", meta.with("tag", tags));
    }

    /// Finds its resources of a type.
    pub fn criterion(&self, of: ResourceType) -> Result<Criterion, Fault> {
        Criterion::named(of, "_tag", Test::Token(Token { system: Some(TAG.to_owned()), code: Some(self.code()) }))
    }
}

/// Whether two Patients agree in name and in birth date.
pub fn are_alike(left: Node<'_>, right: Node<'_>) -> bool {
    let (ours, theirs) = (Person::read(left), Person::read(right));
    let is_nameless = left.get("name").is_none() && right.get("name").is_none();
    left.str("birthDate") == right.str("birthDate") && (is_nameless || ours.may_be(&theirs))
}

/// The candidates who are the plan's members. A confined submitter's Patients never are, and those of other sources
/// only where the plan has none of its own.
pub(crate) fn members(found: Vec<(Resource, Member)>) -> Vec<Member> {
    let has_own = found.iter().any(|it| Source::code_of(it.0.root()).is_none());
    let counts =
        |it: &Resource| Source::code_of(it.root()).is_none() || (!has_own && !Source::is_kept_apart(it.root()));
    found.into_iter().filter(|it| counts(&it.0)).map(|it| it.1).collect()
}

/// Links each of these submitted Patients to the member that it is, and gives a warning for each that is in doubt.
/// A warning names no member, since the submitter reads it.
pub fn link_patients(store: &Store, payer: &Payer, patients: &[String]) -> Result<Vec<Issue>, Fault> {
    let mut warnings = Vec::new();
    for patients in patients.chunks(AT_ONCE) {
        let links: Vec<_> = store.view(|view| patients.iter().map(|it| find_link(view, payer, it)).collect())?;
        store.write(|it| {
            patients.iter().zip(&links).try_for_each(|(id, link)| it.link_patient(id, link.as_ref().map(|it| &it.0)))
        })?;
        for (link, doubt) in links.iter().flatten().filter(|it| !it.0.is_sure) {
            let message =
                format!("Patient/{} may be a member, but {doubt}; the record is stored and kept apart", link.patient);
            warnings.push(Issue::warning(IssueType::BusinessRule, message));
        }
    }
    Ok(warnings)
}

/// With the reason for any doubt.
fn find_link(view: &mut View<'_>, payer: &Payer, id: &str) -> Result<Option<(PatientLink, &'static str)>, Fault> {
    let of = resource_type!(Patient);
    let Some(patient) = view.read(&ResourceKey::new(of, id))?.filter(|it| Source::code_of(it.root()).is_some()) else {
        return Ok(None);
    };
    let link = |member: &str, is_sure| PatientLink { patient: id.to_owned(), member: member.to_owned(), is_sure };
    let (person, no_coverage) = (Person::read(patient.root()), Document::parse("{}")?);
    let coverages = view.patient_resources(id, &[resource_type!(Coverage)])?;
    let (mut sure, mut holder) = (Vec::new(), None);
    for coverage in coverages.iter().map(Resource::root).chain([no_coverage.root()]) {
        let mut found = Vec::new();
        for candidate in payer.candidate_ids(view, patient.root(), coverage)? {
            let is_own =
                view.read(&ResourceKey::new(of, &*candidate))?.is_some_and(|it| Source::code_of(it.root()).is_none());
            found.extend(if is_own { member(view, &candidate)? } else { None });
            holder = holder.or(is_own.then_some(candidate));
        }
        // Of records that fit equally well the first is chosen, so both orders are tried.
        for _ in 0..2 {
            sure.extend(match_member(&person, &Card::read(coverage), &found).member().map(str::to_owned));
            found.reverse();
        }
    }
    sure.sort_unstable();
    sure.dedup();
    Ok(match (&sure[..], holder) {
        ([only], _) => Some((link(only, true), "")),
        ([first, ..], _) => Some((link(first, false), "its identifiers fit more than one")),
        ([], Some(holder)) => Some((link(&holder, false), "the name or birth date does not confirm the identifier")),
        ([], None) => namesake(view, patient.root())?
            .map(|it| (link(&it, false), "no identifier confirms the name and birth date")),
    })
}

/// One of the plan's own Patients with this name and birth date.
fn namesake(view: &mut View<'_>, patient: Node<'_>) -> Result<Option<String>, Fault> {
    let Some(born) = patient.str("birthDate").and_then(Date::read).filter(|it| it.precision() == Precision::Day) else {
        return Ok(None);
    };
    let (of, day) =
        (resource_type!(Patient), Test::Span(Comparator::Within, Span::date(born.to_date_time()), Unit::default()));
    let born_then = view.find(of, &[Criterion::named(of, "birthdate", day)?])?;
    let is_namesake = |it: &&Resource| {
        Source::code_of(it.root()).is_none() && patient.get("name").is_some() && are_alike(patient, it.root())
    };
    Ok(born_then.iter().find(is_namesake).and_then(Resource::id).map(str::to_owned))
}
