//! Splitting the subjects of a request into chunks, for several nodes to evaluate.

use payerd_fhir::{Fault, ResourceKey, resource_type};
use payerd_measure::{Content, Subtotal};
use payerd_store::Store;
use serde::{Deserialize, Serialize};

use super::subjects::Selection;
use super::{Call, Output};

/// A range of Patients' ids. The chunks of a request leave no id out, so each subject is in exactly one.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Chunk {
    pub(super) after: Option<String>,
    last: Option<String>,
}

#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Part<'p> {
    Whole,
    /// Only these subjects.
    Chunk(&'p Chunk),
    /// No subject, but a summary of what the chunks have counted.
    Sum(&'p Subtotal),
}

/// Chunks of about this many subjects. There is just one if the answer cannot be put together from parts.
pub fn chunks(call: &Call<'_>, size: usize) -> Result<Vec<Chunk>, Fault> {
    if call.parameters.text("reportType")? == Some("subject-list") || call.parameters.one("dataEndpoint")?.is_some() {
        return Ok(vec![Chunk::default()]);
    }
    let mut ends: Vec<String> = Vec::new();
    match call.chosen()? {
        Selection::Everyone => {
            while let [.., last, _] =
                &call.store.patient_ids(ends.last().map(String::as_str), size + 1)?.get(size - 1..).unwrap_or_default()
            {
                ends.push(last.clone());
            }
        }
        some => {
            let mut ids = Vec::from_iter(some.keys().filter(|it| is_patient(it)).map(|it| &it.id));
            ids.pop();
            ends.extend(ids.chunks_exact(size).map(|it| it[size - 1].clone()));
        }
    }
    let afters = [None].into_iter().chain(ends.iter().cloned().map(Some));
    Ok(afters.zip(ends.iter().cloned().map(Some).chain([None])).map(|(after, last)| Chunk { after, last }).collect())
}

/// Changes with payerd's version and with the stored measures. The results of chunks add up only while it is the same.
pub fn basis(store: &Store) -> Result<String, Fault> {
    Ok(format!("{} {}", env!("CARGO_PKG_VERSION"), store.change_counter(&Content::resource_types())?))
}

impl Chunk {
    /// Subjects that are not Patients all go with the first chunk.
    pub(super) fn holds(&self, key: &ResourceKey) -> bool {
        if !is_patient(key) {
            return self.after.is_none();
        }
        self.after.as_ref().is_none_or(|it| *it < key.id) && self.last.as_ref().is_none_or(|it| key.id <= *it)
    }
}

impl Call<'_> {
    pub(super) fn part(&self) -> Part<'_> {
        if let Output::Lines(sink) = self.output { sink.part() } else { Part::Whole }
    }
}

fn is_patient(key: &ResourceKey) -> bool {
    key.resource_type == resource_type!(Patient)
}
