//! `Patient/$everything`: <https://hl7.org/fhir/R4/patient-operation-everything.html>.

use payerd_fhir::{Fault, Json, Reference, Resource, ResourceType, key, object, r4, resource_type};
use payerd_store::Version;

use super::paging::Paging;
use super::query::{existing, instant};
use super::reply::{entry, path};
use super::search::{Included, keep_in_reach};
use crate::access::{Permission, is_shared};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response};

pub const OPERATION: Operation = Operation {
    on: "Patient",
    name: "everything",
    definition: "http://hl7.org/fhir/OperationDefinition/Patient-everything",
    levels: &[Level::Instance],
    post_only: false,
};

pub const OF_ALL: Operation = Operation { levels: &[Level::Type], ..OPERATION };

/// A page of one patient's record or of all, with the practitioners, places, drugs and the like that it refers to.
pub fn run(app: &App, request: &Request) -> Result<Response, Fault> {
    let key = request.key();
    let id = key.as_ref().map(|it| it.id.as_str());
    if key.is_none() {
        request.access.require(resource_type!(Patient), Permission::Search, None)?;
    }
    let parameters = request.parameters()?;
    parameters.refuse_others(&["_since", "_type", "_count", "_total", "_cursor"])?;
    let mut query = Vec::new();
    for name in ["_since", "_type", "_count", "_total", "_cursor"] {
        query.extend(parameters.texts(name)?.into_iter().map(|it| (name.to_owned(), it.to_owned())));
    }
    let (paging, _) = Paging::read(&query)?;
    let since = parameters.text("_since")?.map(instant).transpose()?;
    let named = parameters.texts("_type")?.into_iter().flat_map(|it| it.split(',')).map(|name| {
        let of = ResourceType::of(name)
            .ok_or_else(|| Fault::invalid(format!("_type: \"{name:.64}\" is not a resource type")))?;
        request.access.require(of, Permission::Search, id).map(|()| of)
    });
    let named: Vec<_> = named.collect::<Result<_, _>>()?;
    let is_wanted =
        |of: &ResourceType| if named.is_empty() { *of != resource_type!(AuditEvent) } else { named.contains(of) };
    let may_see =
        |of: &ResourceType| r4::has_patient_links(*of) && request.access.require(*of, Permission::Search, id).is_ok();
    let types: Vec<_> =
        ResourceType::all().filter(|it| is_wanted(it) && (*it == resource_type!(Patient) || may_see(it))).collect();
    app.store.view(|view| {
        let mut page = match &key {
            Some(key) => existing(view, key, None)
                .and_then(|_| view.record(&key.id, &types, since, paging.after.as_ref(), paging.count))?,
            None => view.records(&types, since, paging.after.as_ref(), paging.count)?,
        };
        keep_in_reach(view, request.access.reach().as_mut(), &mut page.versions)?;
        page.total = page.total.filter(|_| request.access.party().is_none());
        let mut referred = Vec::new();
        for content in page.versions.iter().filter_map(|it| it.content.clone()) {
            let resource = Resource::parse(content)?;
            referred.extend(
                resource.root().descendants(key!("reference")).filter_map(|it| Reference::parse(it.as_str()?).key()),
            );
        }
        let mut included = Included::new(&page.versions, &request.access);
        included.add_keys(
            view,
            referred.into_iter().filter(|it| is_shared(it.resource_type) && is_wanted(&it.resource_type)),
        )?;
        // The records of all are counted only if they fit one page.
        let total = paging.total(&page, || Ok(-1))?.filter(|it| *it >= 0);
        let entries = |versions: Vec<Version>, mode: &'static str| {
            versions.into_iter().map(move |it| entry(it, &request.base).with("search", object! { "mode": mode }))
        };
        let entries: Vec<Json> = entries(page.versions, "match").chain(entries(included.versions, "include")).collect();
        let url = format!("{}/{}/$everything", request.base, key.as_ref().map_or_else(|| "Patient".to_owned(), path));
        Ok(Response::fhir(paging.bundle("searchset", &url, total, page.next, entries)))
    })
}
