//! Subscriptions. They lie apart from other resources because each is its owner's alone, and may hold a credential.

use diesel::prelude::*;
use payerd_fhir::Fault;

use crate::{Transaction, View};

#[derive(Debug, Clone, PartialEq, Eq, Queryable, Insertable)]
#[diesel(table_name = subscription)]
pub struct Subscription {
    pub id: String,
    /// Empty if the server had no authentication.
    pub owner: String,
    /// The FHIR base at which it was made.
    pub base: String,
    /// How many events it has had.
    pub events: i64,
    /// The resource.
    pub content: String,
}

impl View<'_> {
    pub fn subscription(&mut self, id: &str) -> Result<Option<Subscription>, Fault> {
        self.connection.find(subscription::table.find(id))
    }

    pub fn subscriptions(&mut self, owner: &str) -> Result<Vec<Subscription>, Fault> {
        self.connection.load(subscription::table.filter(subscription::owner.eq(owner)).order(subscription::id))
    }
}

impl Transaction<'_> {
    pub fn save_subscription(&mut self, new: &Subscription) -> Result<(), Fault> {
        self.delete_subscription(&new.id)?;
        self.connection.execute(diesel::insert_into(subscription::table).values(new))
    }

    pub fn delete_subscription(&mut self, id: &str) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(subscription::table.find(id)))
    }
}

diesel::table! {
    subscription (id) {
        id -> Text,
        owner -> Text,
        base -> Text,
        events -> BigInt,
        content -> Text,
    }
}
