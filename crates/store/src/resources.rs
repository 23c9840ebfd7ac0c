//! Reading resources by id, by type and by patient.

use std::collections::HashMap;

use diesel::dsl::max;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool};
use jiff::Timestamp;
use payerd_fhir::{Document, Fault, Resource, ResourceKey, ResourceType};

use crate::database::{Fixed, Named, damaged, timestamp};
use crate::schema::{patient_record, resource, resource_version};
use crate::{Draft, Store, View};

/// How many ids one query asks for.
pub(crate) const AT_ONCE: usize = 500;
/// How many resources one query reads, where they need not all be held.
const CONTENTS_AT_ONCE: usize = 64;

/// One version of a resource.
#[derive(Debug, Clone)]
pub struct Version {
    pub key: ResourceKey,
    /// `meta.versionId`, from 1.
    pub number: i64,
    pub updated: Timestamp,
    pub change: Change,
    /// The JSON on one line. None for a deletion.
    pub content: Option<String>,
}

/// How a version came about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// Created under an id that the server chose.
    Create,
    /// Created, or brought back after a deletion, under an id that the client chose.
    UpdateAsCreate,
    Update,
    Delete,
}

impl Store {
    /// The current version, unless there is none or it is deleted.
    pub fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        self.glance(|view| view.read(key))
    }

    /// Up to `limit` ids of Patients in order, from the first one after `after`.
    pub fn patient_ids(&self, after: Option<&str>, limit: usize) -> Result<Vec<String>, Fault> {
        self.glance(|view| view.patient_ids(after, limit))
    }

    /// A number that grows whenever any process writes a resource of one of these types, and at no other time.
    pub fn change_counter(&self, types: &[ResourceType]) -> Result<i64, Fault> {
        self.glance(|view| view.change_counter(types))
    }
}

impl View<'_> {
    /// The current version, unless there is none or it is deleted.
    pub fn read(&mut self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        self.latest(key)?.and_then(|it| it.content).map(parse).transpose()
    }

    /// Those of these resources that exist and are not deleted.
    pub fn read_all(&mut self, keys: &[ResourceKey]) -> Result<HashMap<ResourceKey, Resource>, Fault> {
        let rows = self.latest_rows(keys)?.into_iter().filter_map(|(key, row)| Some((key, row.content?)));
        rows.map(|(key, content)| Ok((key, parse(content)?))).collect()
    }

    /// The newest version, which may be a deletion.
    pub fn latest(&mut self, key: &ResourceKey) -> Result<Option<Version>, Fault> {
        self.latest_row(key)?.map(VersionRow::into_version).transpose()
    }

    pub fn version(&mut self, key: &ResourceKey, number: i64) -> Result<Option<Version>, Fault> {
        let Some(resource) = self.resource_number(key)? else { return Ok(None) };
        let wanted = resource_version::resource.eq(resource).and(resource_version::version.eq(number));
        self.connection.find(resource_version::table.filter(wanted))?.map(VersionRow::into_version).transpose()
    }

    /// The current resources of these types in one patient's record, type by type. The Patient is one of them.
    pub fn patient_resources(&mut self, patient: &str, types: &[ResourceType]) -> Result<Vec<Resource>, Fault> {
        let names = Vec::from_iter(types.iter().map(|it| it.name())).join("', '");
        let contents = patient_record::table
            .inner_join(resource_version::table)
            .filter(patient_record::patient.eq(patient))
            .filter(Fixed::<Bool>::new(format!("patient_record.resource_type IN ('{names}')")))
            .order((patient_record::resource_type, patient_record::resource))
            .select(resource_version::content.assume_not_null());
        self.connection.load(contents)?.into_iter().map(parse).collect()
    }

    /// See [`Store::patient_ids`].
    pub fn patient_ids(&mut self, after: Option<&str>, limit: usize) -> Result<Vec<String>, Fault> {
        let ids = resource::table
            .filter(resource::resource_type.eq("Patient").and(resource::id.gt(after.unwrap_or_default())))
            .filter(resource::deleted.ne(true))
            .order(resource::id)
            .limit(limit.try_into().unwrap_or(i64::MAX))
            .select(resource::id);
        self.connection.load(ids)
    }

    /// A change counter for all types at once, which is quicker to read than that of any one.
    pub fn last_change(&mut self) -> Result<i64, Fault> {
        let last: Option<Option<i64>> =
            self.connection.find(resource_version::table.select(max(resource_version::sequence)))?;
        Ok(last.flatten().unwrap_or_default())
    }

    /// See [`Store::change_counter`].
    pub fn change_counter(&mut self, types: &[ResourceType]) -> Result<i64, Fault> {
        // Given an equality, PostgreSQL may walk back through all versions in search of a type that has none.
        let newest = |of: &ResourceType| {
            format!(
                " UNION ALL SELECT (SELECT sequence FROM resource_version WHERE resource_type BETWEEN '{of}' AND '{of}'
                ORDER BY resource_type DESC, sequence DESC LIMIT 1)"
            )
        };
        let all = String::from_iter(types.iter().map(newest));
        let counter =
            Fixed::<BigInt>::new(format!("(SELECT max(n) FROM (SELECT CAST(0 AS BIGINT) AS n{all}) AS newest)"));
        Ok(self.connection.find(diesel::select(counter))?.unwrap_or_default())
    }

    pub fn resource_number(&mut self, key: &ResourceKey) -> Result<Option<i64>, Fault> {
        self.connection.find(resource::table.filter(is(key)).select(resource::number))
    }

    pub(crate) fn latest_row(&mut self, key: &ResourceKey) -> Result<Option<VersionRow>, Fault> {
        let versions = resource::table.inner_join(resource_version::table).select(resource_version::all_columns);
        self.connection.find(versions.filter(is(key)))
    }

    pub(crate) fn latest_rows<'k>(
        &mut self,
        keys: impl IntoIterator<Item = &'k ResourceKey>,
    ) -> Result<HashMap<ResourceKey, VersionRow>, Fault> {
        let (mut by_type, mut found) = (HashMap::<ResourceType, Vec<&str>>::new(), HashMap::new());
        keys.into_iter().for_each(|it| by_type.entry(it.resource_type).or_default().push(&it.id));
        for (of, ids) in by_type.iter().flat_map(|(of, ids)| ids.chunks(AT_ONCE).map(|it| (*of, it))) {
            let rows = resource::table.inner_join(resource_version::table).select(resource_version::all_columns);
            let rows: Vec<VersionRow> = self.connection.load(rows.filter(Named::new(of, ids)))?;
            found.extend(rows.into_iter().map(|it| (ResourceKey::new(of, &it.id), it)));
        }
        Ok(found)
    }

    /// Hands over the rows with these numbers in the order given, for as long as `take` gives true.
    pub(crate) fn rows(
        &mut self,
        by: Numbering,
        numbers: &[i64],
        mut take: impl FnMut(VersionRow) -> Result<bool, Fault>,
    ) -> Result<(), Fault> {
        let current = resource::table.inner_join(resource_version::table).select(resource_version::all_columns);
        for numbers in numbers.chunks(CONTENTS_AT_ONCE) {
            let rows: Vec<VersionRow> = match by {
                // SQLite prepares a query with a list each time, which costs more than reading one row.
                Numbering::Resource if numbers.len() == 1 => {
                    self.connection.load(current.filter(resource::number.eq(numbers[0])))?
                }
                Numbering::Resource => self.connection.load(current.filter(resource::number.eq_any(numbers)))?,
                Numbering::Sequence => {
                    self.connection.load(resource_version::table.filter(resource_version::sequence.eq_any(numbers)))?
                }
            };
            let mut rows: HashMap<_, _> = rows.into_iter().map(|it| (by.of(&it), it)).collect();
            for number in numbers {
                let wants_more = match (rows.remove(number), by) {
                    (Some(row), _) => take(row)?,
                    // It was listed earlier, and has since passed its time of retention.
                    (None, Numbering::Sequence) => true,
                    (None, Numbering::Resource) => return Err(damaged("index")),
                };
                if !wants_more {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Hands over the current resources with these numbers.
    pub(crate) fn each_resource(&mut self, numbers: &[i64], mut take: impl FnMut(i64, Resource)) -> Result<(), Fault> {
        self.rows(Numbering::Resource, numbers, |row| {
            take(row.resource, parse(row.content.unwrap_or_default())?);
            Ok(true)
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Numbering {
    /// A resource's number stands for its current version.
    Resource,
    Sequence,
}

impl Numbering {
    fn of(self, row: &VersionRow) -> i64 {
        match self {
            Self::Resource => row.resource,
            Self::Sequence => row.sequence,
        }
    }
}

#[derive(Queryable)]
pub(crate) struct VersionRow {
    pub(crate) sequence: i64,
    pub(crate) resource: i64,
    resource_type: String,
    pub(crate) id: String,
    pub(crate) version: i64,
    pub(crate) updated: i64,
    change: String,
    pub(crate) member: String,
    pub(crate) content: Option<String>,
}

impl VersionRow {
    pub(crate) fn into_version(self) -> Result<Version, Fault> {
        let of = ResourceType::of(&self.resource_type).ok_or_else(|| damaged("resource type"))?;
        let change = Change::ALL.into_iter().find(|it| it.code() == self.change).ok_or_else(|| damaged("version"))?;
        let (key, updated) = (ResourceKey::new(of, self.id), timestamp(self.updated));
        Ok(Version { key, number: self.version, updated, change, content: self.content })
    }

    pub(crate) fn says_the_same_as(&self, draft: &Draft) -> bool {
        let Some(stored) = &self.content else { return false };
        let offered = draft.stamped(self.version, timestamp(self.updated));
        let reordered = || match (Document::parse(stored), Document::parse(&offered)) {
            (Ok(stored), Ok(offered)) => stored.root() == offered.root(),
            _ => false,
        };
        *stored == offered || (stored.len() == offered.len() && reordered())
    }
}

impl Change {
    const ALL: [Self; 4] = [Self::Create, Self::UpdateAsCreate, Self::Update, Self::Delete];

    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::UpdateAsCreate => "update-as-create",
            Self::Update => "update",
            Self::Delete => "delete",
        }
    }
}

pub(crate) fn parse(content: String) -> Result<Resource, Fault> {
    Resource::parse(content).map_err(|_| damaged("resource"))
}

type IsKey<'a> =
    diesel::dsl::And<diesel::dsl::Eq<resource::resource_type, &'static str>, diesel::dsl::Eq<resource::id, &'a str>>;

fn is(key: &ResourceKey) -> IsKey<'_> {
    resource::resource_type.eq(key.resource_type.name()).and(resource::id.eq(key.id.as_str()))
}
