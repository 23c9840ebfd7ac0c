//! Listing versions, and reading them later. A version never changes, so a list of them is as good as a copy.

use diesel::prelude::*;
use diesel::sql_types::{Integer, Nullable};
use jiff::Timestamp;
use payerd_fhir::{Fault, ResourceKey, ResourceType};

use crate::database::Fixed;
use crate::resources::{Numbering, VersionRow};
use crate::schema::{patient_record, resource, resource_version};
use crate::{Version, View};

/// The newest version of a resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Queryable)]
pub struct Listed {
    /// The resource's number, which all its versions share.
    pub resource: i64,
    pub sequence: i64,
    /// The length of its JSON. None for a deletion.
    pub bytes: Option<i32>,
}

impl View<'_> {
    /// Each resource of a type, deleted or not, that was last written after `since` and before `until`. Oldest first.
    pub fn list(
        &mut self,
        of: ResourceType,
        since: Option<Timestamp>,
        until: Option<Timestamp>,
    ) -> Result<Vec<Listed>, Fault> {
        let bytes = Fixed::<Nullable<Integer>>::new("octet_length(resource_version.content)".to_owned());
        let rows = resource::table
            .inner_join(resource_version::table)
            .filter(resource::resource_type.eq(of.name()))
            .filter(resource_version::updated.gt(since.map_or(i64::MIN, Timestamp::as_millisecond)))
            .filter(resource_version::updated.lt(until.map_or(i64::MAX, Timestamp::as_millisecond)))
            .select((resource::number, resource::latest, bytes));
        let mut listed: Vec<Listed> = self.connection.load(rows)?;
        listed.sort_unstable_by_key(|it| it.resource);
        Ok(listed)
    }

    /// The numbers of the current resources in a patient's record.
    pub fn numbers_in_record(&mut self, patient: &str) -> Result<Vec<i64>, Fault> {
        let rows = patient_record::table.filter(patient_record::patient.eq(patient));
        self.connection.load(rows.order(patient_record::resource).select(patient_record::resource))
    }

    /// The sequence number of a resource's newest version.
    pub fn sequence_of(&mut self, key: &ResourceKey) -> Result<Option<i64>, Fault> {
        Ok(self.latest_row(key)?.map(|it| it.sequence))
    }

    pub fn version_at(&mut self, sequence: i64) -> Result<Option<Version>, Fault> {
        let row = self.connection.find(resource_version::table.filter(resource_version::sequence.eq(sequence)))?;
        row.map(VersionRow::into_version).transpose()
    }

    /// Hands over the versions with these sequence numbers, in the order given.
    pub fn each_listed(
        &mut self,
        sequences: &[i64],
        mut take: impl FnMut(Version) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.rows(Numbering::Sequence, sequences, |it| take(it.into_version()?).map(|()| true))
    }
}
