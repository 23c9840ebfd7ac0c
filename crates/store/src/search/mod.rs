//! Finding the current resources of a type, a page at a time.

mod criterion;
mod guides;
pub(crate) mod key;
mod matches;
mod order;
mod parameter;
mod path;
mod special;
pub mod syntax;
mod test;

use diesel::dsl::{And, Eq};
use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Canonical, Fault, Resource, ResourceType};

use crate::resources::Numbering;
use crate::schema::{patient_record, resource, resource_version};
use crate::{Cursor, Page, Version, View};
pub use criterion::{Criterion, Matcher};
pub use key::Span;
pub use order::Order;
pub(crate) use parameter::Indexed;
pub use parameter::{Parameter, SearchType};
pub use special::Special;
pub use test::{Comparator, Test, Token, Unit};

impl View<'_> {
    /// Every current resource that meets all the criteria, oldest first.
    pub fn find(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<Vec<Resource>, Fault> {
        let mut found = Vec::new();
        self.for_each(of, criteria, |it| found.push(it)).map(|()| found)
    }

    /// The ids of those that [`Self::find`] gives, where they are few.
    pub fn find_ids(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<Vec<String>, Fault> {
        let numbers = self.matches(of, criteria)?.into_iter();
        numbers
            .filter_map(|it| self.connection.find(resource::table.find(it).select(resource::id)).transpose())
            .collect()
    }

    /// Like [`Self::find`], but holds only one at a time.
    pub fn for_each(
        &mut self,
        of: ResourceType,
        criteria: &[Criterion],
        mut take: impl FnMut(Resource),
    ) -> Result<(), Fault> {
        let numbers = self.matches(of, criteria)?;
        self.each_resource(&numbers, |_, it| take(it))
    }

    /// Like [`Self::for_each`], but leaves the JSON unread.
    pub fn for_each_version(
        &mut self,
        of: ResourceType,
        criteria: &[Criterion],
        mut take: impl FnMut(Version) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let numbers = self.matches(of, criteria)?;
        self.rows(Numbering::Resource, &numbers, |it| take(it.into_version()?).map(|()| true))
    }

    /// For judging resources that are not stored.
    pub fn matcher(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<Matcher, Fault> {
        criteria.iter().map(|it| self.resolved(of, it)).collect::<Result<_, _>>().map(Matcher)
    }

    /// The resources of a type that a canonical names: every version, if it has none.
    pub fn with_canonical(&mut self, of: ResourceType, wanted: &Canonical) -> Result<Vec<Resource>, Fault> {
        let mut found = Criterion::url(of, &wanted.url).map_or(Ok(Vec::new()), |it| self.find(of, &[it]))?;
        found.retain(|it| wanted.version.is_none() || it.root().str("version") == wanted.version.as_deref());
        Ok(found)
    }

    /// Up to `limit` matches; fewer if they are very large. Where the orders leave it open, the oldest is first.
    pub fn search(
        &mut self,
        of: ResourceType,
        criteria: &[Criterion],
        orders: &[Order],
        after: Option<&Cursor>,
        limit: u32,
    ) -> Result<Page, Fault> {
        let wanted = limit as usize + 1;
        if criteria.is_empty() && orders.is_empty() {
            let numbers = self.numbers(of, after.map_or(0, |it| it.number), wanted as i64)?;
            return self.page(Numbering::Resource, numbers.into_iter().map(Cursor::at).collect(), limit);
        }
        let numbers = self.matches(of, criteria)?;
        let is_later = |it: &Cursor| after.is_none_or(|after| order::compare(orders, it, after).is_gt());
        let places: Vec<_> = match orders {
            [] => numbers.iter().map(|it| Cursor::at(*it)).filter(is_later).take(wanted).collect(),
            _ => self.sorted(of, &numbers, orders)?.into_iter().filter(is_later).take(wanted).collect(),
        };
        Ok(Page { total: Some(numbers.len() as i64), ..self.page(Numbering::Resource, places, limit)? })
    }

    pub fn count(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<i64, Fault> {
        if criteria.is_empty() {
            return Ok(self.connection.find(resource::table.filter(is_current(of)).count())?.unwrap_or_default());
        }
        Ok(self.matches(of, criteria)?.len() as i64)
    }

    /// A page of one patient's record: the resources of these types that were last written at or after `since`.
    pub fn record(
        &mut self,
        patient: &str,
        types: &[ResourceType],
        since: Option<Timestamp>,
        after: Option<&Cursor>,
        limit: u32,
    ) -> Result<Page, Fault> {
        let rows = patient_record::table
            .inner_join(resource_version::table)
            .filter(patient_record::patient.eq(patient))
            .filter(patient_record::resource_type.eq_any(types.iter().map(|it| it.name())))
            .filter(resource_version::updated.ge(since.map_or(i64::MIN, Timestamp::as_millisecond)))
            .order(patient_record::resource)
            .select(patient_record::resource);
        let numbers: Vec<i64> = self.connection.load(rows)?;
        let later = numbers.iter().copied().filter(|it| after.is_none_or(|after| *it > after.number));
        let page = self.page(Numbering::Resource, later.map(Cursor::at).collect(), limit)?;
        Ok(Page { total: Some(numbers.len() as i64), ..page })
    }

    /// As [`Self::record`], but of all patients at once, and with no total.
    pub fn records(
        &mut self,
        types: &[ResourceType],
        since: Option<Timestamp>,
        after: Option<&Cursor>,
        limit: u32,
    ) -> Result<Page, Fault> {
        let rows = patient_record::table
            .inner_join(resource_version::table)
            .filter(patient_record::resource.gt(after.map_or(0, |it| it.number)))
            .filter(patient_record::resource_type.eq_any(types.iter().map(|it| it.name())))
            .filter(resource_version::updated.ge(since.map_or(i64::MIN, Timestamp::as_millisecond)))
            .select(patient_record::resource)
            .distinct()
            .order(patient_record::resource)
            .limit(i64::from(limit) + 1);
        let numbers: Vec<i64> = self.connection.load(rows)?;
        self.page(Numbering::Resource, numbers.into_iter().map(Cursor::at).collect(), limit)
    }

    /// The first `most` numbers of current resources after the one given.
    fn numbers(&mut self, of: ResourceType, after: i64, most: i64) -> Result<Vec<i64>, Fault> {
        let later = resource::table.filter(is_current(of).and(resource::number.gt(after)));
        self.connection.load(later.order(resource::number).limit(most).select(resource::number))
    }
}

fn is_current(of: ResourceType) -> And<Eq<resource::resource_type, &'static str>, Eq<resource::deleted, bool>> {
    resource::resource_type.eq(of.name()).and(resource::deleted.eq(false))
}
