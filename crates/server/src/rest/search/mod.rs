//! Search: <https://hl7.org/fhir/R4/search.html>.
//!
//! Whatever is not understood is refused, because an ignored filter would hand out other members' data.

mod criteria;
mod include;

use payerd_davinci::pdex;
use payerd_fhir::{Fault, Json, ResourceType, object, resource_type};
use payerd_store::search_syntax::{Reader, Refusal};
use payerd_store::{Criterion, Order, Parameter, SearchType, View};

use super::paging::Paging;
use super::reply::entry;
use super::subset::Subset;
use crate::access::Access;
use crate::app::App;
use crate::http::Request;
use criteria::Searcher;
pub use criteria::conditions;
use include::Include;
pub use include::{Included, keep_in_reach};

pub struct Search {
    of: ResourceType,
    criteria: Vec<Criterion>,
    orders: Vec<Order>,
    includes: Vec<Include>,
    subset: Subset,
    paging: Paging,
    access: Access,
    /// Set if the search asks for the Provenance of its matches.
    provenance: Option<pdex::Settings>,
}

const MAX_ORDERS: usize = 5;

impl Search {
    pub fn read(app: &App, of: ResourceType, request: &Request) -> Result<Self, Fault> {
        let (mut paging, filters) = Paging::read(&request.query)?;
        let (subset, filters) = Subset::read(of, filters)?;
        let is_lenient = request.prefers("handling=lenient");
        let searcher = Searcher { app, request };
        let mut reader = Reader::new(&searcher, filters.len())?;
        let (mut criteria, mut orders, mut includes) = (searcher.confinement_of(of, &filters)?, Vec::new(), Vec::new());
        let is_risk = filters.iter().any(|it| it.0.ends_with("category") && it.1.rsplit('|').next() == Some("ra"));
        for (name, value) in filters {
            let outcome = match name.split(':').next().unwrap_or_default() {
                "_include" | "_revinclude" => {
                    Include::read(of, name, value, &request.access).map(|it| includes.push(it))
                }
                "_sort" if name == "_sort" => {
                    value.split(',').try_for_each(|it| order(of, it).map(|it| orders.push(it)))
                }
                "_contained" if value == "false" => Ok(()),
                // Risk Adjustment has a Group stand for its members. Other reports are about the Group itself.
                "patient" | "subject"
                    if of == resource_type!(MeasureReport)
                        && (name == "patient" || (name == "subject" && is_risk))
                        && value.starts_with("Group/") =>
                {
                    searcher.members(value, &mut reader).map(|it| criteria.push(it))
                }
                _ => reader.criterion(of, name, value).map(|it| criteria.push(it)),
            };
            match outcome {
                Err(Refusal::Unknown(_)) if is_lenient => paging.leave_out(name, value),
                outcome => outcome?,
            }
        }
        if orders.len() > MAX_ORDERS {
            return Err(Fault::invalid(format!("_sort takes up to {MAX_ORDERS} parameters")));
        }
        let provenance = includes.iter().any(Include::is_of_provenance).then(|| app.settings.exchange.clone());
        Ok(Self { of, criteria, orders, includes, subset, paging, access: request.access.clone(), provenance })
    }

    pub fn run(&self, view: &mut View<'_>, base: &str) -> Result<Json, Fault> {
        let Self { of, criteria, paging, .. } = self;
        let page = view.search(*of, criteria, &self.orders, paging.after.as_ref(), paging.count)?;
        let total = paging.total(&page, || view.count(*of, criteria))?;
        let included = include::follow(view, &self.includes, &page.versions, &self.access)?;
        let supplied =
            self.provenance.as_ref().map(|it| pdex::provenance::supplied(view, &page.versions, &included, it));
        let mut entries = Vec::new();
        for (versions, mode) in [(page.versions, "match"), (included, "include")] {
            for version in versions {
                let version = self.subset.apply(version, mode == "match")?;
                entries.push(entry(version, base).with("search", object! { "mode": mode }));
            }
        }
        for provenance in supplied.transpose()?.unwrap_or_default() {
            let url = provenance.get("id").and_then(Json::as_str).map(|it| format!("{base}/Provenance/{it}"));
            entries.push(object! { "fullUrl": url, "resource": provenance, "search": object! { "mode": "include" } });
        }
        Ok(paging.bundle("searchset", &format!("{base}/{of}"), total, page.next, entries))
    }
}

fn order(of: ResourceType, text: &str) -> Result<Order, Refusal> {
    let code = text.trim_start_matches('-');
    let parameter =
        Parameter::named(of, code).filter(|it| !matches!(it.kind, SearchType::Composite | SearchType::Special));
    let parameter = parameter.ok_or_else(|| Refusal::Unknown(format!("{of} cannot be sorted by \"{code:.64}\"")))?;
    Ok(Order { parameter, is_descending: code != text })
}
