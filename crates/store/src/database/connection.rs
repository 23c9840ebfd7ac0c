//! A connection to either kind of database. A query is written once, and must compile for both.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::query_dsl::LoadQuery;
use diesel::query_dsl::methods::ExecuteDsl;
use payerd_fhir::{Fault, FaultKind};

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
        count.map(|it| it > 0).map_err(failed)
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
            Fault::new(FaultKind::Unavailable, format!("cannot open the database {location}: {cause}"))
        })
    }

    pub(super) fn begin(&mut self, role: Role) -> Result<(), Fault> {
        self.run(match (&self, role) {
            (Self::Sqlite(_), Role::Reader) => "BEGIN",
            (Self::Sqlite(_), Role::Writer) => "BEGIN IMMEDIATE",
            (Self::Postgres(_), Role::Reader) => postgres::BEGIN_READING,
            (Self::Postgres(_), Role::Writer) => postgres::BEGIN_WRITING,
        })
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
pub(crate) fn failed(error: diesel::result::Error) -> Fault {
    let message = error.to_string();
    if message.ends_with("\"UTF8\": 0x00") {
        return Fault::invalid("a name or an id holds the character U+0000");
    }
    Fault::new(FaultKind::Unavailable, format!("the database failed: {message}"))
}
