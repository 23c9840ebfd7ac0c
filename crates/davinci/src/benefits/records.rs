//! Typed reading and writing of the store's benefit records.

use payerd_fhir::{Fault, Json};
use payerd_store::{Transaction, View};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cases::{decode, encode};

/// Databases hold these as JSON under their kind, so neither may change but by a field with a default.
pub trait Kept: Serialize + DeserializeOwned {
    const KIND: &str;

    fn find(view: &mut View<'_>, owner: &str, id: &str) -> Result<Option<Self>, Fault> {
        view.benefit_record(Self::KIND, owner, id)?.map(|it| decode(&it)).transpose()
    }

    /// In order of id.
    fn all(view: &mut View<'_>, owner: &str) -> Result<Vec<Self>, Fault> {
        view.benefit_records(Self::KIND, owner)?.iter().map(|it| decode(it)).collect()
    }

    fn last(view: &mut View<'_>, owner: &str) -> Result<Option<Self>, Fault> {
        view.last_benefit_record(Self::KIND, owner)?.map(|it| decode(&it)).transpose()
    }

    fn discard(transaction: &mut Transaction<'_>, owner: &str, id: &str) -> Result<(), Fault> {
        transaction.set_benefit_record(Self::KIND, owner, id, None)
    }

    fn keep(&self, transaction: &mut Transaction<'_>, owner: &str, id: &str) -> Result<(), Fault> {
        transaction.set_benefit_record(Self::KIND, owner, id, Some(&encode(self)?))
    }
}

/// As JSON, for an answer that is not FHIR.
pub fn shown(value: &impl Serialize) -> Result<Json, Fault> {
    encode(value).map(Json::verbatim)
}

/// An id that sorts as its number does.
pub(crate) fn numbered(number: u32) -> String {
    format!("{number:010}")
}
