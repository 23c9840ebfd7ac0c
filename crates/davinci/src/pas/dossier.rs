//! All that has come for a request. Evidence adds up, so that a later answer cannot hide an earlier one.

use payerd_coverage::{Code, Record};
use payerd_fhir::{Fault, Node, Resource};
use payerd_store::Message;

use super::request::Request;
use crate::Context;
use crate::cdex::attachments;
use crate::contents::Contents;

/// The kinds of message.
pub(crate) const SUBMISSION: &str = "submission";
pub(crate) const ATTACHMENT: &str = "attachment";
/// What a data request brought. It is for the reviewer to read.
pub(crate) const FETCHED: &str = "data";

#[derive(Default)]
pub(crate) struct Dossier(Vec<(String, Resource)>);

impl Dossier {
    pub fn of<'m>(messages: impl IntoIterator<Item = &'m Message>) -> Result<Self, Fault> {
        let evidence = messages.into_iter().filter(|it| [SUBMISSION, ATTACHMENT].contains(&it.kind.as_str()));
        evidence
            .map(|it| Ok((it.kind.clone(), Resource::parse(it.content.as_str())?)))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// The Patient of the latest Bundle.
    pub fn patient(&self) -> Option<Node<'_>> {
        self.0.iter().rev().filter(|it| it.0 == SUBMISSION).find_map(|it| Some(Request::read(&it.1).ok()?.patient))
    }

    pub fn add_to<'a>(&'a self, record: &mut Record<'a>, context: Context<'_>) {
        for (kind, message) in &self.0 {
            if kind == SUBMISSION {
                Request::read(message).into_iter().for_each(|it| it.add_evidence(record, context));
            }
            for attachment in attachments(message.root()) {
                attachment.code.into_iter().flat_map(Code::all).for_each(|it| record.add_document(it));
                let mut contents = Contents::default();
                attachment.content.into_iter().for_each(|it| contents.add(None, it));
                contents.entries.into_iter().for_each(|(_, it)| record.add(it, "an attachment"));
            }
        }
    }
}
