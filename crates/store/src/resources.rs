//! Reading and writing resources by id, by type and by patient.

use diesel::dsl::max;
use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Document, Fault, Resource, ResourceKey, ResourceType};

use crate::database::{damaged, failed, timestamp};
use crate::index::Entries;
use crate::schema::{patient_record, resource, resource_version};
use crate::{Draft, Store, Transaction, View};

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
        self.view(|view| view.read(key))
    }

    /// Up to `limit` ids of Patients in order, from the first one after `after`.
    pub fn patient_ids(&self, after: Option<&str>, limit: usize) -> Result<Vec<String>, Fault> {
        self.view(|view| view.patient_ids(after, limit))
    }

    /// A number that grows whenever any process writes a resource of one of these types, and at no other time.
    pub fn change_counter(&self, types: &[ResourceType]) -> Result<i64, Fault> {
        self.view(|view| view.change_counter(types))
    }
}

impl View<'_> {
    /// The current version, unless there is none or it is deleted.
    pub fn read(&mut self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        self.latest(key)?.and_then(|it| it.content).map(parse).transpose()
    }

    /// The newest version, which may be a deletion.
    pub fn latest(&mut self, key: &ResourceKey) -> Result<Option<Version>, Fault> {
        self.latest_row(key)?.map(VersionRow::into_version).transpose()
    }

    pub fn version(&mut self, key: &ResourceKey, number: i64) -> Result<Option<Version>, Fault> {
        let Some(resource) = self.resource_number(key)? else { return Ok(None) };
        let wanted = resource_version::resource.eq(resource).and(resource_version::version.eq(number));
        let row = resource_version::table.filter(wanted).first::<VersionRow>(self.connection);
        row.optional().map_err(failed)?.map(VersionRow::into_version).transpose()
    }

    /// The current resources of these types in one patient's record, type by type. The Patient is one of them.
    pub fn patient_resources(&mut self, patient: &str, types: &[ResourceType]) -> Result<Vec<Resource>, Fault> {
        let contents = patient_record::table
            .inner_join(resource_version::table)
            .filter(patient_record::patient.eq(patient))
            .filter(patient_record::resource_type.eq_any(types.iter().map(|it| it.name())))
            .order((patient_record::resource_type, patient_record::resource))
            .select(resource_version::content.assume_not_null())
            .load::<String>(self.connection);
        contents.map_err(failed)?.into_iter().map(parse).collect()
    }

    /// See [`Store::patient_ids`].
    pub fn patient_ids(&mut self, after: Option<&str>, limit: usize) -> Result<Vec<String>, Fault> {
        resource::table
            .filter(resource::resource_type.eq("Patient").and(resource::id.gt(after.unwrap_or_default())))
            .filter(resource::deleted.ne(true))
            .order(resource::id)
            .limit(limit.try_into().unwrap_or(i64::MAX))
            .select(resource::id)
            .load(self.connection)
            .map_err(failed)
    }

    /// See [`Store::change_counter`].
    pub fn change_counter(&mut self, types: &[ResourceType]) -> Result<i64, Fault> {
        types.iter().try_fold(0, |newest: i64, of| {
            let versions = resource_version::table.filter(resource_version::resource_type.eq(of.name()));
            let last = versions.select(max(resource_version::sequence)).get_result::<Option<i64>>(self.connection);
            Ok(newest.max(last.map_err(failed)?.unwrap_or_default()))
        })
    }

    pub(crate) fn resource_number(&mut self, key: &ResourceKey) -> Result<Option<i64>, Fault> {
        resource::table.filter(is(key)).select(resource::number).first(self.connection).optional().map_err(failed)
    }

    fn latest_row(&mut self, key: &ResourceKey) -> Result<Option<VersionRow>, Fault> {
        let versions = resource::table.inner_join(resource_version::table).select(resource_version::all_columns);
        versions.filter(is(key)).get_result(self.connection).optional().map_err(failed)
    }
}

impl Transaction<'_> {
    /// Stores a resource under an id that the server has just made up.
    pub fn create(&mut self, draft: &Draft) -> Result<Version, Fault> {
        self.append(&draft.key, Some(draft), None, Change::Create)
    }

    /// Stores the next version of a resource, or its first.
    pub fn update(&mut self, draft: &Draft) -> Result<Version, Fault> {
        let previous = self.latest_row(&draft.key)?;
        self.replace(draft, previous.as_ref())
    }

    /// Like [`Self::update`], but writes nothing and gives None if the current version says the same.
    pub fn update_if_changed(&mut self, draft: &Draft) -> Result<Option<Version>, Fault> {
        match self.latest_row(&draft.key)? {
            Some(previous) if previous.says_the_same_as(draft) => Ok(None),
            previous => self.replace(draft, previous.as_ref()).map(Some),
        }
    }

    /// None if there was nothing to delete.
    pub fn delete(&mut self, key: &ResourceKey) -> Result<Option<Version>, Fault> {
        let previous = self.latest_row(key)?.filter(|it| it.content.is_some());
        previous.map(|it| self.append(key, None, Some(&it), Change::Delete)).transpose()
    }

    fn replace(&mut self, draft: &Draft, previous: Option<&VersionRow>) -> Result<Version, Fault> {
        let exists = previous.is_some_and(|it| it.content.is_some());
        self.append(&draft.key, Some(draft), previous, if exists { Change::Update } else { Change::UpdateAsCreate })
    }

    fn append(
        &mut self,
        key: &ResourceKey,
        draft: Option<&Draft>,
        previous: Option<&VersionRow>,
        change: Change,
    ) -> Result<Version, Fault> {
        let (number, updated) = (previous.map_or(1, |it| it.version + 1), self.now);
        let content = draft.map(|it| it.stamped(number, updated));
        let version = Version { key: key.clone(), number, updated, change, content };
        insert(self.connection, &version, draft, previous.map(|it| it.resource)).map_err(failed)?;
        Ok(version)
    }
}

#[derive(Queryable)]
pub(crate) struct VersionRow {
    pub(crate) sequence: i64,
    pub(crate) resource: i64,
    resource_type: String,
    id: String,
    version: i64,
    updated: i64,
    change: String,
    pub(crate) content: Option<String>,
}

impl VersionRow {
    pub(crate) fn into_version(self) -> Result<Version, Fault> {
        let of = ResourceType::of(&self.resource_type).ok_or_else(|| damaged("resource type"))?;
        let change = Change::ALL.into_iter().find(|it| it.code() == self.change).ok_or_else(|| damaged("version"))?;
        let (key, updated) = (ResourceKey::new(of, self.id), timestamp(self.updated));
        Ok(Version { key, number: self.version, updated, change, content: self.content })
    }

    fn says_the_same_as(&self, draft: &Draft) -> bool {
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

    fn code(self) -> &'static str {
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

/// A resource's number is the sequence number of its first version.
fn insert(
    connection: &mut SqliteConnection,
    version: &Version,
    draft: Option<&Draft>,
    existing: Option<i64>,
) -> QueryResult<()> {
    use resource_version as row;
    let ResourceKey { resource_type: of, id } = &version.key;
    let sequence = row::table.select(max(row::sequence)).get_result::<Option<i64>>(connection)?.unwrap_or(0) + 1;
    let number = existing.unwrap_or(sequence);
    let values = (
        row::sequence.eq(sequence),
        row::resource.eq(number),
        row::resource_type.eq(of.name()),
        row::id.eq(id),
        row::version.eq(version.number),
        row::updated.eq(version.updated.as_millisecond()),
        row::change.eq(version.change.code()),
        row::content.eq(&version.content),
    );
    diesel::insert_into(row::table).values(values).execute(connection)?;
    let current = (resource::latest.eq(sequence), resource::deleted.eq(draft.is_none()));
    if existing.is_some() {
        diesel::update(resource::table.find(number)).set(current).execute(connection)?;
        Entries::remove(connection, number)?;
    } else {
        let name = (resource::number.eq(number), resource::resource_type.eq(of.name()), resource::id.eq(id));
        diesel::insert_into(resource::table).values((name, current)).execute(connection)?;
    }
    draft.map_or(Ok(()), |it| it.entries.insert(connection, *of, number, sequence))
}
