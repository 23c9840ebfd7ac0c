//! Finding the current resources of a type, a page at a time.

use std::fmt;
use std::str::FromStr;

use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel::sqlite::Sqlite;
use payerd_fhir::{Fault, Resource, ResourceType};

use crate::database::failed;
use crate::resources::{VersionRow, parse};
use crate::schema::{patient_record, resource, resource_version, search_token, search_uri};
use crate::{Version, View};

/// One condition of a search, met by any one of its values.
#[derive(Debug, Clone)]
pub enum Criterion {
    Id(Vec<String>),
    /// The ids of Patients.
    Patient(Vec<String>),
    Token {
        parameter: &'static str,
        values: Vec<Token>,
    },
    Uri {
        parameter: &'static str,
        values: Vec<String>,
    },
}

/// A part that is None matches anything. An empty system matches only values that have no system.
#[derive(Debug, Clone)]
pub struct Token {
    pub system: Option<String>,
    pub code: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Page {
    pub versions: Vec<Version>,
    /// Where the next page starts, if there is one.
    pub next: Option<Cursor>,
}

/// A place in a list of results. Writes do not move it, so paging neither skips nor repeats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cursor(pub(crate) i64);

impl View<'_> {
    /// Every current resource that meets all the criteria, oldest first.
    pub fn find(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<Vec<Resource>, Fault> {
        let mut found = Vec::new();
        self.for_each(of, criteria, |it| found.push(it)).map(|()| found)
    }

    /// Like [`Self::find`], but holds only a page at a time.
    pub fn for_each(
        &mut self,
        of: ResourceType,
        criteria: &[Criterion],
        mut take: impl FnMut(Resource),
    ) -> Result<(), Fault> {
        let mut after = None;
        loop {
            let page = self.search(of, criteria, after, 4096)?;
            for content in page.versions.into_iter().filter_map(|it| it.content) {
                take(parse(content)?);
            }
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }

    /// Up to `limit` matches, oldest first; fewer if they are very large.
    pub fn search(
        &mut self,
        of: ResourceType,
        criteria: &[Criterion],
        after: Option<Cursor>,
        limit: u32,
    ) -> Result<Page, Fault> {
        let query = matching(of, criteria).filter(resource::number.gt(after.map_or(0, |it| it.0)));
        let query = query.order(resource::number).limit(i64::from(limit) + 1).select(resource::latest);
        let sequences = query.load(self.connection).map_err(failed)?;
        self.page(&sequences, limit, |row| row.resource)
    }

    pub fn count(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<i64, Fault> {
        matching(of, criteria).count().get_result(self.connection).map_err(failed)
    }

    /// Reads versions until the page is full. Any that are left over mean that there is a next page.
    pub(crate) fn page(&mut self, sequences: &[i64], limit: u32, place: fn(&VersionRow) -> i64) -> Result<Page, Fault> {
        let (mut versions, mut bytes, mut last) = (Vec::new(), 0, None);
        for sequence in sequences {
            if versions.len() == limit as usize || bytes > MAX_PAGE_BYTES {
                return Ok(Page { versions, next: last });
            }
            let row: VersionRow = resource_version::table.find(sequence).get_result(self.connection).map_err(failed)?;
            bytes += row.content.as_ref().map_or(0, String::len);
            last = Some(Cursor(place(&row)));
            versions.push(row.into_version()?);
        }
        Ok(Page { versions, next: None })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Cursor {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

const MAX_PAGE_BYTES: usize = 32 << 20;

/// Each criterion is a list of resource numbers from its own index, so the cost follows the matches, not the type.
fn matching(of: ResourceType, criteria: &[Criterion]) -> resource::BoxedQuery<'_, Sqlite> {
    let of = of.name();
    let all = resource::table.filter(resource::resource_type.eq(of).and(resource::deleted.eq(false))).into_boxed();
    criteria.iter().fold(all, |query, criterion| match criterion {
        Criterion::Id(ids) => {
            let named = diesel::alias!(resource as named);
            let rows = named.filter(named.field(resource::resource_type).eq(of));
            let rows = rows.filter(named.field(resource::id).eq_any(ids));
            query.filter(resource::number.eq_any(rows.select(named.field(resource::number))))
        }
        Criterion::Patient(ids) => {
            use patient_record as row;
            let rows = row::table.filter(row::patient.eq_any(ids).and(row::resource_type.eq(of)));
            query.filter(resource::number.eq_any(rows.select(row::resource)))
        }
        Criterion::Token { parameter, values } => {
            use search_token as row;
            let mut rows = row::table.filter(row::resource_type.eq(of).and(row::parameter.eq(*parameter))).into_boxed();
            if let Some(codes) = values.iter().map(|it| it.code.as_deref()).collect::<Option<Vec<_>>>() {
                rows = rows.filter(row::code.eq_any(codes));
            }
            query.filter(resource::number.eq_any(rows.filter(any_token(values)).select(row::resource)))
        }
        Criterion::Uri { parameter, values } => {
            use search_uri as row;
            let rows = row::table.filter(row::resource_type.eq(of).and(row::parameter.eq(*parameter)));
            query.filter(resource::number.eq_any(rows.filter(row::uri.eq_any(values)).select(row::resource)))
        }
    })
}

/// A balanced tree of ORs, because SQLite limits the depth of an expression.
fn any_token<'a>(tokens: &'a [Token]) -> Box<dyn BoxableExpression<search_token::table, Sqlite, SqlType = Bool> + 'a> {
    use search_token::{code, system};
    match tokens {
        [] => Box::new(false.into_sql::<Bool>()),
        [Token { system: None, code: None }] => Box::new(true.into_sql::<Bool>()),
        [Token { system: None, code: Some(value) }] => Box::new(code.eq(value)),
        [Token { system: Some(name), code: None }] => Box::new(system.eq(name)),
        [Token { system: Some(name), code: Some(value) }] => Box::new(code.eq(value).and(system.eq(name))),
        _ => {
            let (left, right) = tokens.split_at(tokens.len() / 2);
            Box::new(any_token(left).or(any_token(right)))
        }
    }
}
