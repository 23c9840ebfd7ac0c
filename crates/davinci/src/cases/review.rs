//! What the plan's staff see of requests and do to them, over HTTP and on the command line alike.

use jiff::Timestamp;
pub use payerd_coverage::Action;
use payerd_coverage::{Case, Item};
use payerd_fhir::{Fault, FaultKind, Json, object};
use payerd_store::{Store, View};

use super::{File, Key, decode, encode};
use crate::cdex::{self, Wanted};
use crate::subscriptions;

pub const PAGE: u32 = 100;

/// The work of one caller.
#[derive(Clone, Copy)]
pub struct Desk<'a> {
    pub store: &'a Store,
    /// Is told the id of each member whose data is shown.
    pub on_member: &'a dyn Fn(&str),
    pub now: Timestamp,
}

/// Who changes which request, having seen which revision of it.
#[derive(Debug, Clone, Copy)]
pub struct Turn<'a> {
    pub id: &'a str,
    pub revision: u32,
    pub reviewer: &'a str,
}

impl Desk<'_> {
    /// A page of the requests that wait for a decision, soonest due first.
    pub fn queue(self, offset: u32) -> Result<Vec<Json>, Fault> {
        let line = |text: &String| {
            let File { case, .. } = decode(text)?;
            case.member.as_deref().into_iter().for_each(self.on_member);
            let open = || case.items.iter().filter(|it| it.is_open());
            let item = |it: &Item| {
                let codes = it.service.alternatives.iter().flatten().map(|it| it.value());
                object! { "sequence": it.sequence, "codes": Json::from_iter(codes), "status": it.status.code() }
            };
            Ok(object! {
                "id": &case.id,
                "revision": case.revision,
                "due": case.due(),
                "overdue": case.due().is_some_and(|it| it < self.now),
                "expedited": open().any(|it| it.clocks.last().is_some_and(|it| it.is_expedited)),
                "member": case.member.as_ref(),
                "items": Json::from_iter(open().map(item)),
            })
        };
        self.store.view(|view| view.open_prior_auths(offset, PAGE))?.iter().map(line).collect()
    }

    /// The same requests themselves.
    pub fn waiting(self, offset: u32, limit: u32) -> Result<Vec<Case>, Fault> {
        let texts = self.store.view(|view| view.open_prior_auths(offset, limit))?;
        let cases: Vec<_> = texts.iter().map(|it| decode(it).map(|it: File| it.case)).collect::<Result<_, _>>()?;
        cases.iter().filter_map(|it| it.member.as_deref()).for_each(self.on_member);
        Ok(cases)
    }

    /// Newest first.
    pub fn of_member(self, member: &str) -> Result<Vec<Case>, Fault> {
        (self.on_member)(member);
        Ok(self.store.view(|view| File::with(view, &Key::Member(member)))?.into_iter().map(|it| it.case).collect())
    }

    pub fn case(self, id: &str) -> Result<Case, Fault> {
        self.store.view(|view| self.open(view, id)).map(|it| it.case)
    }

    pub fn show(self, id: &str) -> Result<Json, Fault> {
        shown(&self.store.view(|view| self.open(view, id))?)
    }

    /// The Bundles and attachments of a request as they came, oldest first.
    pub fn messages(self, id: &str) -> Result<Json, Fault> {
        let all = self.store.view(|view| self.open(view, id).and_then(|it| view.messages(&it.case.id)))?;
        let listed = all.into_iter().map(|(_, it)| {
            object! {
                "kind": it.kind,
                "received": it.received,
                "content": Json::verbatim(it.content),
                "answer": it.answer.map(Json::verbatim),
            }
        });
        Ok(listed.collect())
    }

    /// Applies an action to these items, or with none to all that it fits, and notifies the provider.
    pub fn act(self, turn: Turn<'_>, action: &Action, items: &[u32]) -> Result<Json, Fault> {
        self.store.write_together(|transaction| {
            let mut file = self.take(transaction, turn)?;
            file.case.act(action, items, turn.reviewer, self.now)?;
            file.save(transaction)?;
            if !matches!(action, Action::Use { .. }) {
                subscriptions::notify(transaction, &file, self.now)?;
            }
            shown(&file)
        })
    }

    /// Has a CDex Task sent to the provider's FHIR server.
    pub fn request_data(self, turn: Turn<'_>, server: &url::Url, wanted: Wanted) -> Result<Json, Fault> {
        self.store.write_together(|transaction| {
            let mut file = self.take(transaction, turn)?;
            cdex::request_data(transaction, &mut file, server, wanted)?;
            file.case.note(self.now, turn.reviewer, "Data was asked of the provider's server.");
            file.save(transaction)?;
            shown(&file)
        })
    }

    fn open(self, view: &mut View<'_>, id: &str) -> Result<File, Fault> {
        let file = File::read(view, id)?.ok_or_else(|| Fault::not_found(format!("there is no request {id:.64}")))?;
        file.case.member.as_deref().into_iter().for_each(self.on_member);
        Ok(file)
    }

    fn take(self, view: &mut View<'_>, turn: Turn<'_>) -> Result<File, Fault> {
        if turn.reviewer.trim().is_empty() {
            return Err(Fault::invalid("reviewer must name who acts"));
        }
        let file = self.open(view, turn.id)?;
        match file.case.revision {
            present if present == turn.revision => Ok(file),
            present => {
                let message = format!("the request is at revision {present}, not {}; look at it again", turn.revision);
                Err(Fault::new(FaultKind::Conflict, message))
            }
        }
    }
}

fn shown(file: &File) -> Result<Json, Fault> {
    let case = payerd_fhir::Document::parse(encode(&file.case)?)?.root().to_json();
    let requests = file.data_requests.iter().map(cdex::DataRequest::to_json);
    Ok(case.with("due", file.case.due()).with("data_requests", Json::from_iter(requests)))
}
