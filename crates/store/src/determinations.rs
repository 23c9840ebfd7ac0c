//! The coverage answers that were given, kept so that a claim can be paid by what the clinician was told.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Document, Fault, Json};

use crate::database::{damaged, timestamp};
use crate::schema::determination as row;
use crate::{Store, Transaction};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Determination {
    pub assertion_id: String,
    /// Kept to the millisecond.
    pub made: Timestamp,
    /// The id of the member's Patient. None if no member was matched.
    pub member: Option<String>,
    /// The id of the member's Coverage.
    pub coverage: Option<String>,
    /// The order as its sender names it.
    pub order: Option<String>,
    pub service: Option<String>,
    /// The answer, with its reasons and the versions of the plan, policy and prices behind it.
    pub answer: Json,
}

impl Transaction<'_> {
    /// A determination is never changed, so an id that is already taken is an error.
    pub fn add_determinations(&mut self, determinations: &[Determination]) -> Result<(), Fault> {
        for it in determinations {
            let values = (
                row::assertion_id.eq(&it.assertion_id),
                row::made.eq(it.made.as_millisecond()),
                row::member.eq(&it.member),
                row::coverage.eq(&it.coverage),
                row::order_reference.eq(&it.order),
                row::service.eq(&it.service),
                row::answer.eq(it.answer.to_string()),
            );
            self.connection.execute(diesel::insert_into(row::table).values(values))?;
        }
        Ok(())
    }
}

impl Store {
    pub fn determination(&self, assertion_id: &str) -> Result<Option<Determination>, Fault> {
        let found = self.view(|view| view.connection.find(row::table.find(assertion_id)))?;
        found.map(read).transpose()
    }
}

type Row = (String, i64, Option<String>, Option<String>, Option<String>, Option<String>, String);

fn read((assertion_id, made, member, coverage, order, service, answer): Row) -> Result<Determination, Fault> {
    let answer = Document::parse(answer).map_err(|_| damaged("determination"))?.root().to_json();
    Ok(Determination { assertion_id, made: timestamp(made), member, coverage, order, service, answer })
}
