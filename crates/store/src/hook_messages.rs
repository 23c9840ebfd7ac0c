//! CDS Hooks calls and feedback as they were received, kept for disputes.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

use crate::database::timestamp;
use crate::packed::{pack, unpack};
use crate::schema::hook_message as row;
use crate::{Transaction, View};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HookMessage {
    pub service: String,
    /// JSON, without credentials.
    pub request: String,
    /// JSON. Feedback has none.
    pub answer: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MessageKind {
    /// Its subject is its `hookInstance`.
    Call,
    /// Its subject is the uuid of its card.
    Feedback,
}

impl Transaction<'_> {
    pub fn add_hook_message(&mut self, kind: MessageKind, subject: &str, message: &HookMessage) -> Result<(), Fault> {
        let values = (
            row::kind.eq(kind.code()),
            row::subject.eq(subject),
            row::received.eq(self.now.as_millisecond()),
            row::service.eq(&message.service),
            row::request.eq(pack(&message.request, "")),
            row::answer.eq(message.answer.as_ref().map(|it| pack(it, &message.request))),
        );
        self.connection.execute(diesel::insert_into(row::table).values(values))
    }
}

impl View<'_> {
    /// The latest messages about one subject, newest first, each with the time it was stored.
    pub fn hook_messages(&mut self, kind: MessageKind, subject: &str) -> Result<Vec<(Timestamp, HookMessage)>, Fault> {
        let matching = row::table.filter(row::kind.eq(kind.code())).filter(row::subject.eq(subject));
        let columns = (row::received, row::service, row::request, row::answer);
        let rows = matching.order(row::number.desc()).limit(MAX_LISTED).select(columns);
        let read = |(received, service, request, answer): (i64, String, Vec<u8>, Option<Vec<u8>>)| {
            let request = unpack(&request, "")?;
            let answer = answer.map(|it| unpack(&it, &request)).transpose()?;
            Ok((timestamp(received), HookMessage { service, request, answer }))
        };
        self.connection.load(rows)?.into_iter().map(read).collect()
    }
}

const MAX_LISTED: i64 = 20;

impl MessageKind {
    fn code(self) -> &'static str {
        match self {
            Self::Call => "call",
            Self::Feedback => "feedback",
        }
    }
}
