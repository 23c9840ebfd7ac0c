//! A connection to either kind of database. A query is written once, and must compile for both.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::query_dsl::LoadQuery;
use diesel::query_dsl::methods::ExecuteDsl;
use diesel::result::{DatabaseErrorKind as Kind, Error};
use jiff::Timestamp;
use payerd_fhir::{Fault, FaultKind, IssueType};

use super::postgres::{self, PgConnection};
use super::{Location, Role, sqlite};

pub(crate) enum Connection {
    Sqlite(Box<SqliteConnection>),
    Postgres(Box<PgConnection>),
}

impl Connection {
    pub fn load<'q, Q, Row>(&mut self, query: Q) -> Result<Vec<Row>, Fault>
    where
        Q: LoadQuery<'q, SqliteConnection, Row> + LoadQuery<'q, PgConnection, Row>,
    {
        let rows = match self {
            Self::Sqlite(it) => query.load(&mut **it),
            Self::Postgres(it) => query.load(&mut **it),
        };
        rows.map_err(failed)
    }

    /// For a query that has at most one row.
    pub fn find<'q, Q, Row>(&mut self, query: Q) -> Result<Option<Row>, Fault>
    where
        Q: LoadQuery<'q, SqliteConnection, Row> + LoadQuery<'q, PgConnection, Row>,
    {
        Ok(self.load(query)?.pop())
    }

    /// Whether any row was affected.
    pub fn change<Q: ExecuteDsl<SqliteConnection> + ExecuteDsl<PgConnection>>(
        &mut self,
        query: Q,
    ) -> Result<bool, Fault> {
        let count = match self {
            Self::Sqlite(it) => ExecuteDsl::execute(query, &mut **it),
            Self::Postgres(it) => ExecuteDsl::execute(query, &mut **it),
        };
        count.map(|it| it > 0).map_err(|it| self.failed_to_write(it))
    }

    /// On a full disk SQLite may roll the whole transaction back by itself, and would then commit each later statement
    /// alone. If it has, which shows in that another can begin, the connection is made to refuse them.
    pub fn failed_to_write(&mut self, error: Error) -> Fault {
        if matches!(self, Self::Sqlite(_)) {
            drop(self.run("BEGIN; ROLLBACK; PRAGMA query_only = ON"));
        }
        failed(error)
    }

    pub fn execute<Q: ExecuteDsl<SqliteConnection> + ExecuteDsl<PgConnection>>(
        &mut self,
        query: Q,
    ) -> Result<(), Fault> {
        self.change(query).map(drop)
    }

    pub(super) fn open(location: &Location, role: Role) -> Result<Self, Fault> {
        let opened = match (location, role) {
            (Location::Sqlite(path), Role::Reader) => sqlite::reader(path).map(|it| Self::Sqlite(it.into())),
            (Location::Sqlite(path), Role::Writer) => sqlite::writer(path).map(|it| Self::Sqlite(it.into())),
            (Location::Postgres(url), Role::Reader) => postgres::reader(url).map(|it| Self::Postgres(it.into())),
            (Location::Postgres(url), Role::Writer) => postgres::writer(url).map(|it| Self::Postgres(it.into())),
        };
        opened.map_err(|error| {
            let causes = std::iter::successors(Some(&*error as &dyn std::error::Error), |it| it.source());
            let cause = Vec::from_iter(causes.map(ToString::to_string)).join(": ");
            outage(format!("cannot open the database {location}: {cause}"))
        })
    }

    /// A writer on PostgreSQL also gives the database's time, which is the one clock that all nodes have.
    pub(super) fn begin(&mut self, role: Role) -> Result<Option<Timestamp>, Fault> {
        self.run(match (&self, role) {
            (Self::Sqlite(_), Role::Reader) => "BEGIN",
            (Self::Sqlite(_), Role::Writer) => "BEGIN IMMEDIATE",
            (Self::Postgres(_), Role::Reader) => postgres::BEGIN_READING,
            (Self::Postgres(_), Role::Writer) => postgres::BEGIN_WRITING,
        })?;
        let (Self::Postgres(connection), Role::Writer) = (self, role) else { return Ok(None) };
        postgres::take_turn(connection).map(|it| Timestamp::from_microsecond(it).ok()).map_err(failed)
    }

    /// After a failed statement PostgreSQL answers COMMIT by rolling back, with no error. A query first does fail.
    pub(super) fn commit(&mut self) -> Result<(), Fault> {
        self.run(if matches!(self, Self::Postgres(_)) { "SELECT 1; COMMIT" } else { "COMMIT" })
    }

    pub(super) fn run(&mut self, statements: &str) -> Result<(), Fault> {
        let result = match self {
            Self::Sqlite(it) => it.batch_execute(statements),
            Self::Postgres(it) => it.batch_execute(statements),
        };
        result.map_err(failed)
    }
}

/// The main message names tables and causes. PostgreSQL puts the values bound in a detail, which is left out.
pub(super) fn failed(error: Error) -> Fault {
    let message = error.to_string();
    if message.ends_with("0x00") {
        return Fault::invalid("a name or an id holds the character U+0000");
    }
    if message.starts_with("index row ") || message.contains("too big") {
        return Fault::new(FaultKind::TooLarge, "an id or a value is larger than the database can hold");
    }
    let message = format!("the database failed: {message}");
    match error {
        // The database is sound, and would refuse the same again.
        Error::DatabaseError(Kind::UniqueViolation | Kind::NotNullViolation, _) => {
            Fault::new(FaultKind::Unavailable, message)
        }
        _ => outage(message),
    }
}

pub(super) fn outage(message: impl Into<String>) -> Fault {
    Fault::coded(FaultKind::Unavailable, IssueType::NoStore, message)
}
