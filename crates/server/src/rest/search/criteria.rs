//! What a search's criteria take from the caller and the server: access, Groups and terminology.

use std::sync::Arc;

use payerd_davinci::deqm::group_members;
use payerd_fhir::{Canonical, Fault, Reference, ResourceType, resource_type};
use payerd_store::Criterion;
use payerd_store::search_syntax::{Host, MAX_VALUES, Reader, Refusal, split};
use payerd_terminology::{CodeSet, Terminology};

use super::super::paging::Filter;
use crate::access::{Permission, forbidden, is_shared, may_be_submitted};
use crate::app::App;
use crate::http::Request;

pub(super) struct Searcher<'a> {
    pub app: &'a App,
    pub request: &'a Request,
}

/// The criteria of a conditional write or reference. Nothing is ever passed over here.
pub fn conditions(
    app: &App,
    of: ResourceType,
    request: &Request,
    query: &[(String, String)],
) -> Result<Vec<Criterion>, Fault> {
    if query.is_empty() {
        return Err(Fault::invalid(format!("name the {of} by its id, or by at least one search parameter")));
    }
    let filters: Vec<_> = query.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
    let searcher = Searcher { app, request };
    let mut reader = Reader::new(&searcher, filters.len())?;
    let confinement = searcher.confinement_of(of, &filters)?.into_iter().map(Ok);
    confinement.chain(filters.iter().map(|(name, value)| Ok(reader.criterion(of, name, value)?))).collect()
}

impl Searcher<'_> {
    /// What keeps a search of the type to what the caller may see.
    /// The filters only spare a party's search from listing all its members.
    pub fn confinement_of(&self, of: ResourceType, filters: &[Filter<'_>]) -> Result<Vec<Criterion>, Fault> {
        let patient = self.request.access.confinement(of, Permission::Search)?;
        if let Some(mut reach) = self.request.access.reach() {
            return self.app.store.view(|view| reach.criteria(view, of, patients_named(of, filters)));
        }
        let is_definition = is_shared(of) && !may_be_submitted(of);
        let own = self.request.access.submitter().filter(|_| !is_definition).map(|it| it.criterion(of)).transpose()?;
        Ok(patient.map(|it| Criterion::Patient(vec![it.to_owned()])).into_iter().chain(own).collect())
    }

    /// It is in the record of a member of one of these Groups.
    pub fn members(&self, groups: &str, reader: &mut Reader<'_>) -> Result<Criterion, Refusal> {
        let (of, mut patients) = (resource_type!(Group), Vec::new());
        for text in split(groups, ',') {
            reader.spend(1)?;
            let key = Reference::parse(text).key().filter(|it| it.resource_type == of);
            let key =
                key.ok_or_else(|| Fault::invalid(format!("give only Groups, as Group/id, not \"{text:.80}\"")))?;
            let criteria = [self.confinement(of)?, vec![Criterion::Id(vec![key.id])]].concat();
            for group in self.app.store.view(|view| view.find(of, &criteria))? {
                let members = group_members(group.root())?.into_iter();
                patients.extend(members.filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id));
            }
        }
        Ok(Criterion::Patient(patients))
    }
}

impl Host for Searcher<'_> {
    fn base(&self) -> &str {
        &self.request.base
    }

    fn permit(&self, name: &str) -> Result<(), Fault> {
        if self.request.access.party().is_some() && matches!(name, "_content" | "_text") {
            return Err(forbidden(format!("{name} could tell of what this client is not shown")));
        }
        Ok(())
    }

    fn confinement(&self, of: ResourceType) -> Result<Vec<Criterion>, Fault> {
        self.confinement_of(of, &[])
    }

    /// By its canonical URL, or by where it is stored.
    fn value_set(&self, name: &str) -> Result<Arc<CodeSet>, Fault> {
        self.app.store.view(|view| {
            let terminology = self.app.terminology(view)?;
            let stored = match Reference::parse(name) {
                it @ Reference::Literal { base, .. } if base.is_none_or(|it| it == self.request.base) => it.key(),
                _ => None,
            };
            let stored = stored.filter(|it| it.resource_type == resource_type!(ValueSet));
            Ok(match stored.map(|it| view.read(&it)).transpose()?.flatten() {
                Some(stored) => Arc::new(terminology.expand(stored.root())?),
                None => terminology.value_set(&Canonical::parse(name))?,
            })
        })
    }

    fn terminology(&self) -> Result<Arc<Terminology>, Fault> {
        self.app.store.view(|view| self.app.terminology(view))
    }
}

/// The ids of the only patients whose records a search can find anything in, if it names them.
fn patients_named(of: ResourceType, filters: &[Filter<'_>]) -> Option<Vec<String>> {
    let names: &[&str] = if of == resource_type!(Patient) { &["_id"] } else { &["patient", "subject"] };
    let id = |text: &str| match Reference::parse(text).key() {
        Some(key) => (key.resource_type == resource_type!(Patient)).then_some(key.id),
        None => payerd_fhir::is_valid_id(text).then(|| text.to_owned()),
    };
    split(filters.iter().find(|it| names.contains(&it.0))?.1, ',').take(MAX_VALUES).map(id).collect()
}
