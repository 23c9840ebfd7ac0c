//! The rows that writing some resources adds and removes. They go to the database together, in the order of each
//! table's key, so a batch visits each page of an index once.

use diesel::prelude::*;
use diesel::sql_types::{Array, BigInt, Binary, Bool, Integer, Nullable, Text};
use payerd_fhir::Fault;

use crate::Version;
use crate::database::{Connection, PgConnection};
use crate::index::Entries;
use crate::schema::{patient_record, resource, resource_version, search_value};

#[derive(Default)]
pub(crate) struct Rows<'a> {
    /// The index rows of the versions that are replaced.
    pub stale: IndexRows<'a>,
    pub fresh: IndexRows<'a>,
    pub versions: Vec<Placed<'a>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Placed<'a> {
    pub sequence: i64,
    /// A resource's number is the sequence number of its first version.
    pub resource: i64,
    pub version: &'a Version,
    pub member: &'a str,
}

#[derive(Default)]
pub(crate) struct IndexRows<'a> {
    /// Patient, type, resource and sequence.
    records: Vec<(&'a str, &'static str, i64, i64)>,
    /// Path, value and resource.
    values: Vec<(i32, &'a [u8], i64)>,
}

impl<'a> IndexRows<'a> {
    /// `stamp` is the value of `_lastUpdated`.
    pub fn add(&mut self, place: Placed<'_>, entries: &'a Entries, stamp: &'a (i32, Vec<u8>)) {
        let of = place.version.key.resource_type.name();
        self.records.extend(entries.patients.iter().map(|it| (it.as_str(), of, place.resource, place.sequence)));
        self.values
            .extend(entries.values.iter().chain([stamp]).map(|(path, value)| (*path, &value[..], place.resource)));
    }
}

impl Rows<'_> {
    pub fn store(mut self, connection: &mut Connection) -> Result<(), Fault> {
        for rows in [&mut self.stale, &mut self.fresh] {
            rows.records.sort_unstable();
            rows.values.sort_unstable();
        }
        let stored = match connection {
            Connection::Sqlite(connection) => self.one_by_one(connection),
            Connection::Postgres(connection) => self.as_arrays(connection),
        };
        stored.map_err(|it| connection.failed_to_write(it))
    }

    fn one_by_one(&self, connection: &mut SqliteConnection) -> QueryResult<()> {
        for &(patient, of, number, _) in &self.stale.records {
            diesel::delete(patient_record::table.find((patient, of, number))).execute(connection)?;
        }
        for &row in &self.stale.values {
            diesel::delete(search_value::table.find(row)).execute(connection)?;
        }
        for &Placed { sequence, resource: number, version, member } in &self.versions {
            use resource_version as row;
            let (of, id) = (version.key.resource_type.name(), &version.key.id);
            let values = (
                row::sequence.eq(sequence),
                row::resource.eq(number),
                row::resource_type.eq(of),
                row::id.eq(id),
                row::version.eq(version.number),
                row::updated.eq(version.updated.as_millisecond()),
                row::change.eq(version.change.code()),
                row::member.eq(member),
                row::content.eq(&version.content),
            );
            diesel::insert_into(row::table).values(values).execute(connection)?;
            let current = (resource::latest.eq(sequence), resource::deleted.eq(version.content.is_none()));
            if number == sequence {
                let name = (resource::number.eq(number), resource::resource_type.eq(of), resource::id.eq(id));
                diesel::insert_into(resource::table).values((name, current)).execute(connection)?;
            } else {
                diesel::update(resource::table.find(number)).set(current).execute(connection)?;
            }
        }
        for &(patient, of, number, sequence) in &self.fresh.records {
            use patient_record as row;
            let values = (
                row::patient.eq(patient),
                row::resource_type.eq(of),
                row::resource.eq(number),
                row::sequence.eq(sequence),
            );
            diesel::insert_into(row::table).values(values).execute(connection)?;
        }
        for &(path, value, number) in &self.fresh.values {
            use search_value as row;
            let values = (row::path.eq(path), row::value.eq(value), row::resource.eq(number));
            diesel::insert_into(row::table).values(values).execute(connection)?;
        }
        Ok(())
    }

    /// A statement for each row would cost a round trip for each.
    fn as_arrays(&self, connection: &mut PgConnection) -> QueryResult<()> {
        macro_rules! run {
            ($sql:expr, $rows:expr, |$row:ident| $($column:ty: $value:expr),+) => {
                if !$rows.is_empty() {
                    diesel::sql_query($sql)
                        $(.bind::<Array<$column>, _>(Vec::from_iter($rows.iter().map(|$row| $value))))+
                        .execute(connection)?;
                }
            };
        }
        let Self { stale, fresh, versions } = self;
        run!(
            "DELETE FROM patient_record WHERE (patient, resource_type, resource) IN (SELECT * FROM unnest($1, $2, $3))",
            stale.records,
            |it| Text: it.0, Text: it.1, BigInt: it.2
        );
        run!(
            "DELETE FROM search_value WHERE (path, value, resource) IN (SELECT * FROM unnest($1, $2, $3))",
            stale.values,
            |it| Integer: it.0, Binary: it.1, BigInt: it.2
        );
        run!(
            "INSERT INTO resource_version (sequence, resource, resource_type, id, version, updated, change, member, content)
            SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9)",
            versions,
            |it| BigInt: it.sequence, BigInt: it.resource, Text: it.version.key.resource_type.name(),
            Text: &it.version.key.id, BigInt: it.version.number, BigInt: it.version.updated.as_millisecond(),
            Text: it.version.change.code(), Text: it.member, Nullable<Text>: it.version.content.as_deref()
        );
        run!(
            "INSERT INTO resource (number, resource_type, id, latest, deleted) SELECT * FROM unnest($1, $2, $3, $4, $5)
            ON CONFLICT (number) DO UPDATE SET latest = excluded.latest, deleted = excluded.deleted",
            versions,
            |it| BigInt: it.resource, Text: it.version.key.resource_type.name(), Text: &it.version.key.id,
            BigInt: it.sequence, Bool: it.version.content.is_none()
        );
        run!(
            "INSERT INTO patient_record (patient, resource_type, resource, sequence) SELECT * FROM unnest($1, $2, $3, $4)",
            fresh.records,
            |it| Text: it.0, Text: it.1, BigInt: it.2, BigInt: it.3
        );
        run!(
            "INSERT INTO search_value (path, value, resource) SELECT * FROM unnest($1, $2, $3)",
            fresh.values,
            |it| Integer: it.0, Binary: it.1, BigInt: it.2
        );
        Ok(())
    }
}
