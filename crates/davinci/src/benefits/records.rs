//! Typed reading and writing of the store's benefit records.

use payerd_fhir::{Fault, FaultKind, Json};
use payerd_store::{Transaction, View};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Databases hold these as JSON under their kind, so neither may change but by a field with a default.
pub(crate) trait Kept: Serialize + DeserializeOwned {
    const KIND: &str;

    fn find(view: &mut View<'_>, owner: &str, id: &str) -> Result<Option<Self>, Fault> {
        view.benefit_record(Self::KIND, owner, id)?.map(|it| parse(&it)).transpose()
    }

    /// In order of id.
    fn all(view: &mut View<'_>, owner: &str) -> Result<Vec<Self>, Fault> {
        view.benefit_records(Self::KIND, owner)?.iter().map(|it| parse(it)).collect()
    }

    fn last(view: &mut View<'_>, owner: &str) -> Result<Option<Self>, Fault> {
        view.last_benefit_record(Self::KIND, owner)?.map(|it| parse(&it)).transpose()
    }

    fn discard(transaction: &mut Transaction<'_>, owner: &str, id: &str) -> Result<(), Fault> {
        transaction.set_benefit_record(Self::KIND, owner, id, None)
    }

    fn keep(&self, transaction: &mut Transaction<'_>, owner: &str, id: &str) -> Result<(), Fault> {
        let content = serde_json::to_string(self).map_err(|_| damaged(Self::KIND))?;
        transaction.set_benefit_record(Self::KIND, owner, id, Some(&content))
    }
}

/// As JSON, for an answer that is not FHIR.
pub fn shown(value: &impl Serialize) -> Result<Json, Fault> {
    serde_json::to_string(value).map(Json::verbatim).map_err(|_| damaged("answer"))
}

/// An id that sorts as its number does.
pub(crate) fn numbered(number: u32) -> String {
    format!("{number:010}")
}

fn parse<T: Kept>(content: &str) -> Result<T, Fault> {
    serde_json::from_str(content).map_err(|_| damaged(T::KIND))
}

fn damaged(kind: &str) -> Fault {
    Fault::new(FaultKind::Internal, format!("a benefit record of the kind {kind} cannot be read or written"))
}
