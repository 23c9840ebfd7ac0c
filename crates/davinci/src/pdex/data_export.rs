//! `Group/$davinci-data-export`: what of each member's record goes to the party that a Group is for.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use payerd_coverage::utc_day;
use payerd_fhir::{Fault, Json, Node, Reference, Resource, ResourceKey, ResourceType, resource_type};
use payerd_store::{Draft, Matcher, Transaction, View};
use serde::{Deserialize, Serialize};

use super::roster::{self, Transmission};
use super::{Party, Reach, Role, Settings, consent, documents, history, is_directory, is_exchanged, provenance};
use crate::stable_id;

/// What the export is for. It is stored with the job.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ExportKind {
    PayerToPayer,
    Download,
    /// Only what has changed since each member's last download or delta.
    Delta,
    /// For viewing, so it does not count as a transmission.
    Snapshot,
}

/// What the caller has asked for.
pub struct Wanted {
    pub types: Vec<ResourceType>,
    /// A resource of a type that has filters must pass one.
    pub matchers: HashMap<ResourceType, Vec<Matcher>>,
    /// Those filters as they were written.
    pub filters: Vec<String>,
    /// `_since` and `_until`.
    pub times: [Option<Timestamp>; 2],
    /// The ids of the only patients to export.
    pub patients: Option<BTreeSet<String>>,
}

/// An export under way.
pub struct DataExport<'a> {
    group: ResourceKey,
    kind: ExportKind,
    role: Role,
    wanted: Wanted,
    settings: &'a Settings,
    now: Timestamp,
    reach: Reach,
    /// Each member, with the last transmission that a delta starts from.
    members: BTreeMap<String, Option<Transmission>>,
    sent: BTreeSet<String>,
    /// The directory resources and the Provenances that have been looked at.
    seen: HashSet<ResourceKey>,
}

impl ExportKind {
    /// The kind that `exportType` names, and the party that the Group is for. `caller` must be that party, if it is one.
    pub fn of(
        view: &mut View<'_>,
        group: Node<'_>,
        name: Option<&str>,
        caller: Option<&Party>,
    ) -> Result<(Self, Party), Fault> {
        let mut holders = roster::holders(view, group, crate::today())?.into_iter();
        let holder = holders.find(|it| caller.is_none_or(|caller| caller.is_the_same_as(it))).ok_or_else(|| {
            Fault::unprocessable("the Group is neither a matched Group nor an attribution list that is in force")
        })?;
        let kind = match (holder.role, name.map(|it| it.trim_start_matches("hl7.fhir.us.davinci-pdex#"))) {
            (Role::Payer, None | Some("payertopayer")) => Self::PayerToPayer,
            (Role::Provider, None | Some("provider-download")) => Self::Download,
            (Role::Provider, Some("provider-delta")) => Self::Delta,
            (Role::Provider, Some("provider-snapshot")) => Self::Snapshot,
            (role, _) => {
                let known = if role == Role::Payer {
                    "payertopayer"
                } else {
                    "provider-download, provider-delta or provider-snapshot"
                };
                return Err(Fault::invalid(format!(
                    "for this Group, exportType is hl7.fhir.us.davinci-pdex# and {known}"
                )));
            }
        };
        Ok((kind, holder))
    }
}

impl<'a> DataExport<'a> {
    /// Reads the Group as it now stands. All that was written up to `now` is exported.
    pub fn new(
        view: &mut View<'_>,
        (group, kind, party): (&str, ExportKind, &Party),
        wanted: Wanted,
        settings: &'a Settings,
        now: Timestamp,
    ) -> Result<Self, Fault> {
        let (group, today) = (ResourceKey::new(resource_type!(Group), group), utc_day(now));
        let stored = view.read(&group)?.ok_or_else(|| Fault::not_found(format!("{group} has been deleted")))?;
        if !roster::is_held_by(view, stored.root(), party, today)? {
            return Err(Fault::unprocessable(format!("{group} is no longer for this payer or provider")));
        }
        let listed = roster::members(stored.root(), today);
        let members: BTreeMap<_, _> = listed
            .filter(|it| wanted.patients.as_ref().is_none_or(|only| only.contains(&it.0)))
            .map(|(id, it)| (id, roster::last_transmission(it).filter(|_| kind == ExportKind::Delta)))
            .collect();
        let reach = Reach::new(party.clone().under(settings), now).with_attributed(members.keys().cloned().collect());
        let (sent, seen) = Default::default();
        Ok(Self { group, kind, role: party.role, wanted, settings, now, reach, members, sent, seen })
    }

    pub fn members(&self) -> Vec<String> {
        self.members.keys().cloned().collect()
    }

    /// A member's resources, with those submitted under other ids, and what they refer to that has not yet gone.
    /// None if the member's Consents forbid it.
    pub fn record(&mut self, view: &mut View<'_>, member: &str) -> Result<Option<Vec<(ResourceType, Json)>>, Fault> {
        if !self.reach.includes(view, member)? {
            return Ok(None);
        }
        self.sent.insert(member.to_owned());
        let aliases = view.patients_of(member)?;
        let (resources, mut out) = self.chosen(view, member, &aliases)?;
        for (of, json) in &mut out {
            if *of != resource_type!(Patient) && !aliases.is_empty() {
                repoint(json, &aliases, member);
            }
        }
        let plan = provenance::plan(view, member, self.settings)?;
        if self.wanted.types.contains(&resource_type!(Provenance)) && !resources.is_empty() {
            out.extend(
                self.provenances(view, member, &resources, plan)?
                    .into_iter()
                    .map(|it| (resource_type!(Provenance), it)),
            );
        }
        let mut pending = Vec::new();
        out.iter().for_each(|it| referred(&it.1, &mut pending));
        while let Some(key) = pending.pop() {
            let Some(found) = self.seen.insert(key.clone()).then(|| view.read(&key)).transpose()?.flatten() else {
                continue;
            };
            let json = found.root().to_json();
            referred(&json, &mut pending);
            out.extend(self.passes(&found).then_some((key.resource_type, json)));
        }
        Ok(Some(out))
    }

    /// Notes on an attribution list what its members have been sent.
    pub fn finish(self, transaction: &mut Transaction<'_>) -> Result<(), Fault> {
        if !matches!(self.kind, ExportKind::Download | ExportKind::Delta) || self.sent.is_empty() {
            return Ok(());
        }
        let last = Transmission {
            time: self.wanted.times[1].map_or(self.now, |it| it.min(self.now)),
            types: Vec::from_iter(self.wanted.types.iter().map(|it| it.name())).join(","),
            filters: self.wanted.filters.join(","),
        };
        let Some(group) = transaction.read(&self.group)? else { return Ok(()) };
        let noted = Resource::from_json(&roster::with_transmission(group.root(), &self.sent, &last))?;
        transaction.update(&Draft::of(&noted)?).map(drop)
    }

    /// The stored resources that go, and all that goes as the party sees it.
    fn chosen(&mut self, view: &mut View<'_>, member: &str, aliases: &[String]) -> Result<Chosen, Fault> {
        let in_record =
            |of: &ResourceType| is_exchanged(*of) && !is_directory(*of) && *of != resource_type!(Provenance);
        let mut types = Vec::from_iter(self.wanted.types.iter().copied().filter(in_record));
        // Authorizations lead to their documents.
        types.push(resource_type!(ExplanationOfBenefit));
        let mut record = view.patient_resources(member, &types)?;
        types.retain(|it| *it != resource_type!(Patient));
        for alias in aliases {
            record.extend(view.patient_resources(alias, &types)?);
        }
        let (mut stored, mut out) = (Vec::new(), Vec::new());
        let today = utc_day(self.now);
        for resource in record {
            let (of, root) = (resource.resource_type(), resource.root());
            let is_other = of == resource_type!(Patient) && resource.id() != Some(member);
            if is_other || !history::is_recent(root, self.role, today) || !self.reach.may_see(view, root)? {
                continue;
            }
            let mut supporting = Vec::new();
            for document in documents::supporting(view, root, member)? {
                supporting
                    .extend((self.passes(&document) && self.reach.may_see(view, document.root())?).then_some(document));
            }
            let is_new = |it: &&Resource| self.is_new(member, it.resource_type(), root);
            out.extend(supporting.iter().filter(is_new).map(|it| (it.resource_type(), it.root().to_json())));
            if self.passes(&resource) && self.is_new(member, of, root) {
                out.push((of, documents::citing(self.reach.shown(view, root)?, &supporting)));
                stored.push(resource);
            }
        }
        Ok((stored, out))
    }

    /// The stored ones, and one of ours for the resources from each origin.
    fn provenances(
        &mut self,
        view: &mut View<'_>,
        member: &str,
        resources: &[Resource],
        plan: Option<Json>,
    ) -> Result<Vec<Json>, Fault> {
        let (of, mut all) = (resource_type!(Provenance), Vec::new());
        let about =
            |it: ResourceKey| payerd_store::Test::Reference { id: it.id, of: Some(it.resource_type), base: None };
        let targets = resources.iter().filter_map(Resource::key).map(about).collect();
        for stored in view.find(of, &[payerd_store::Criterion::any(of, "target", targets)?])? {
            let is_first = stored.key().is_some_and(|it| self.seen.insert(it));
            if is_first && self.passes(&stored) && self.reach.may_see(view, stored.root())? {
                all.push(self.reach.shown(view, stored.root())?);
            }
        }
        let mut by_origin: BTreeMap<_, Vec<String>> = BTreeMap::new();
        for resource in resources {
            by_origin
                .entry(provenance::origin(resource.root()))
                .or_default()
                .extend(resource.key().map(|it| it.to_string()));
        }
        let plan = plan.unwrap_or_else(|| crate::benefits::claims::insurer(None));
        for (origin, targets) in by_origin {
            let id = stable_id(&[member, &targets.join(" ")]);
            all.push(provenance::provenance(&id, targets, origin, &plan, self.now));
        }
        Ok(all)
    }

    fn passes(&self, resource: &Resource) -> bool {
        let of = resource.resource_type();
        self.wanted.types.contains(&of)
            && self.wanted.matchers.get(&of).is_none_or(|all| all.iter().any(|it| it.accepts(resource)))
    }

    /// A delta starts from the last transmission only if that had the type, and no other filters.
    fn is_new(&self, member: &str, of: ResourceType, resource: Node<'_>) -> bool {
        let had_it = |last: &&Transmission| {
            last.types.split(',').any(|it| it.trim() == of.name())
                && (last.filters.is_empty() || last.filters == self.wanted.filters.join(","))
        };
        let [since, until] = self.wanted.times;
        let since = since.or(self.members.get(member).and_then(Option::as_ref).filter(had_it).map(|it| it.time));
        let written = resource.at("meta.lastUpdated").and_then(consent::instant);
        since.is_none_or(|it| written > Some(it)) && until.is_none_or(|it| written < Some(it))
    }
}

type Chosen = (Vec<Resource>, Vec<(ResourceType, Json)>);

/// The people, places and drugs that a resource refers to.
fn referred(json: &Json, found: &mut Vec<ResourceKey>) {
    let key = json.get("reference").and_then(Json::as_str).and_then(|it| Reference::parse(it).key());
    found.extend(key.filter(|it| is_directory(it.resource_type)));
    match json {
        Json::Array(items) => items.iter().for_each(|it| referred(it, found)),
        Json::Object(members) => members.iter().for_each(|it| referred(&it.1, found)),
        _ => {}
    }
}

fn repoint(json: &mut Json, aliases: &[String], member: &str) {
    json.change_references(&mut |text| {
        let key = Reference::parse(text).key().filter(|it| it.resource_type == resource_type!(Patient))?;
        aliases.contains(&key.id).then(|| format!("Patient/{member}"))
    });
}
