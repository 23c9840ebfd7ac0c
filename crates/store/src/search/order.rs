//! Putting matches in order.

use std::cmp::Ordering;
use std::collections::HashMap;

use diesel::prelude::*;
use payerd_fhir::{Fault, ResourceType};

use super::matches::FEW;
use super::{Parameter, key};
use crate::schema::resource;
use crate::{Cursor, View};

/// Values that agree this far are in the order of writing. It keeps the link to the next page short.
const SORTED_BYTES: usize = 48;

#[derive(Debug, Clone, Copy)]
pub struct Order {
    pub parameter: &'static Parameter,
    pub is_descending: bool,
}

impl View<'_> {
    /// Each match's place, in order. One with several values goes by whichever comes first, and one with none last.
    pub(super) fn sorted(&mut self, of: ResourceType, numbers: &[i64], orders: &[Order]) -> Result<Vec<Cursor>, Fault> {
        let unset = vec![Vec::new(); orders.len()];
        let mut keys: HashMap<i64, Vec<Vec<u8>>> = numbers.iter().map(|it| (*it, unset.clone())).collect();
        let mut offer = |number: i64, at: usize, mut key: Vec<u8>| {
            key.truncate(SORTED_BYTES);
            let known = keys.get_mut(&number).map(|it| &mut it[at]);
            if let Some(known) =
                known.filter(|it| key.first() < Some(&key::IDENTIFIER) && orders[at].compare(&key, it).is_lt())
            {
                *known = key;
            }
        };
        let paths =
            || orders.iter().enumerate().flat_map(|(at, it)| it.parameter.paths.iter().map(move |path| (at, path)));
        if numbers.len() <= FEW {
            self.each_resource(numbers, |number, resource| {
                paths().for_each(|(at, path)| path.keys(resource.root(), &mut |it| offer(number, at, it)));
            })?;
        } else {
            for (at, path) in paths() {
                let rows = match orders[at].parameter.definition.code {
                    "_id" => self.id_keys(of)?,
                    _ => self.scan(path.id, &(Vec::new(), vec![0xff]), usize::MAX)?,
                };
                rows.into_iter().for_each(|(key, number)| offer(number, at, key));
            }
        }
        let mut places: Vec<_> = keys.into_iter().map(|(number, keys)| Cursor { number, keys }).collect();
        places.sort_unstable_by(|left, right| compare(orders, left, right));
        Ok(places)
    }

    fn id_keys(&mut self, of: ResourceType) -> Result<Vec<(Vec<u8>, i64)>, Fault> {
        let rows =
            resource::table.filter(resource::resource_type.eq(of.name())).select((resource::id, resource::number));
        let rows: Vec<(String, i64)> = self.connection.load(rows)?;
        Ok(rows.into_iter().map(|(id, number)| (key::token(&id, ""), number)).collect())
    }
}

pub(super) fn compare(orders: &[Order], left: &Cursor, right: &Cursor) -> Ordering {
    let by_keys =
        orders.iter().zip(left.keys.iter().zip(&right.keys)).map(|(it, (left, right))| it.compare(left, right));
    by_keys.fold(Ordering::Equal, Ordering::then).then(left.number.cmp(&right.number))
}

impl Order {
    fn compare(self, left: &[u8], right: &[u8]) -> Ordering {
        let by_value = if self.is_descending { right.cmp(left) } else { left.cmp(right) };
        left.is_empty().cmp(&right.is_empty()).then(by_value)
    }
}
