//! The coverage answers that were given, kept so that a claim can be paid by what the clinician was told.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Document, Fault, Json};

use crate::database::{damaged, timestamp};
use crate::packed::{pack, unpack};
use crate::schema::determination as row;
use crate::{Store, Transaction, View};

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
    /// The benefit, if the answer covers it at a price at a named provider.
    pub quoted: Option<String>,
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
                row::answer.eq(pack(&it.answer.to_string(), "")),
                row::quoted_family.eq(&it.quoted),
            );
            self.connection.execute(diesel::insert_into(row::table).values(values))?;
        }
        Ok(())
    }
}

impl View<'_> {
    pub fn determination(&mut self, assertion_id: &str) -> Result<Option<Determination>, Fault> {
        self.connection.find(row::table.find(assertion_id))?.map(read).transpose()
    }

    /// The member's latest answers, newest first.
    pub fn determinations_of(&mut self, member: &str, limit: u32) -> Result<Vec<Determination>, Fault> {
        let found = row::table.filter(row::member.eq(member)).order(row::made.desc()).limit(limit.into());
        self.connection.load(found)?.into_iter().map(read).collect()
    }

    /// The member's answers that quoted a price, oldest first.
    pub fn quotes(&mut self, member: &str) -> Result<Vec<Determination>, Fault> {
        let found = row::table.filter(row::member.eq(member)).filter(row::quoted_family.is_not_null());
        self.connection.load(found.order((row::made, row::assertion_id)))?.into_iter().map(read).collect()
    }
}

impl Store {
    pub fn determination(&self, assertion_id: &str) -> Result<Option<Determination>, Fault> {
        self.glance(|view| view.determination(assertion_id))
    }
}

type Row = (String, i64, Option<String>, Option<String>, Option<String>, Option<String>, Vec<u8>, Option<String>);

fn read((assertion_id, made, member, coverage, order, service, answer, quoted): Row) -> Result<Determination, Fault> {
    let answer = Document::parse(unpack(&answer, "")?).map_err(|_| damaged("determination"))?.root().to_json();
    Ok(Determination { assertion_id, made: timestamp(made), member, coverage, order, service, answer, quoted })
}
