//! Conditions on a resource, in the forms that FHIR's DataRequirement has.

use payerd_fhir::{DateTime, Decimal, Node, Precision, ResourceType, r4};

use crate::Value;
use crate::model::Template;
use crate::plan::{DeclaredSet, Retrieve};
use crate::presence::CodePath;

/// The resources of one type that pass all the filters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Requirement {
    pub of: ResourceType,
    pub profile: Option<String>,
    /// The first is the retrieve's own, if it has one.
    pub filters: Vec<Filter>,
}

/// Something at the path must pass the test.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Filter {
    /// Element names between dots. A choice goes by its bare name.
    pub path: String,
    pub test: Test,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Test {
    Codes(Codes),
    /// The element shares a moment with this span. A bound with no time is held against the date as it is written.
    Dates {
        from: Option<DateTime>,
        to: Option<DateTime>,
        /// Whether a resource may also count that has no date there, but an age for instance.
        or_undated: bool,
    },
    Amount {
        comparator: Comparator,
        value: Decimal,
        unit: Option<String>,
        /// The code of the item that is meant, where the path repeats.
        of: Option<Coded>,
    },
    Present,
    Absent,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Codes {
    ValueSet { url: String, name: Option<String> },
    Listed(Vec<Coded>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Coded {
    /// None for a plain `code` element, such as a status.
    pub system: Option<String>,
    pub code: String,
    pub display: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparator {
    Less,
    AtMost,
    Equal,
    AtLeast,
    Greater,
}

impl Requirement {
    /// What a retrieve asks for by itself, given the value of its codes.
    pub(super) fn of_retrieve(retrieve: &Retrieve<'_>, codes: Option<Value<'_>>, paths: &[CodePath<'_>]) -> Self {
        let path = paths[retrieve.sign.code_path].name;
        let filter = codes.and_then(Codes::of).map(|it| Filter { path: path.to_owned(), test: Test::Codes(it) });
        let profile = retrieve.template.map(Template::url).map(str::to_owned);
        Self { of: retrieve.of, profile, filters: Vec::from_iter(filter) }
    }

    /// The filter that says what kind of thing is wanted, as against its status.
    pub fn main_codes(&self) -> Option<(&str, &Codes)> {
        self.filters.iter().find_map(|it| match &it.test {
            Test::Codes(Codes::Listed(codes)) if codes.iter().all(|it| it.system.is_none()) => None,
            Test::Codes(codes) => Some((&*it.path, codes)),
            _ => None,
        })
    }

    pub(crate) fn has_dates(&self) -> bool {
        self.filters.iter().any(|it| matches!(it.test, Test::Dates { .. }))
    }

    /// Whether the logic might use a resource of this type. It errs towards yes: amounts are not looked at, nor codes
    /// that have no system, and dates get a day to spare for their time zones.
    pub(super) fn admits(&self, resource: Node<'_>, sets: &[DeclaredSet<'_>]) -> bool {
        self.filters.iter().all(|filter| {
            let values = values_at(self.of.definition(), resource, &filter.path);
            match &filter.test {
                Test::Codes(codes) => values.into_iter().any(|it| codes.may_take(it, sets)),
                Test::Dates { from, to, .. } => values.first().is_none_or(|it| may_overlap(*it, *from, *to)),
                _ => true,
            }
        })
    }
}

impl Codes {
    pub(super) fn of(value: Value<'_>) -> Option<Self> {
        if let Value::Vocabulary(set) = value {
            let name = set.name.map(str::to_owned);
            return (!set.is_code_system).then(|| Self::ValueSet { url: set.id.to_owned(), name });
        }
        let mut listed = Vec::new();
        for item in value.items() {
            if let Some(code) = item.as_str() {
                listed.push(Coded { system: None, code: code.to_owned(), display: None });
                continue;
            }
            for code in item.codes()? {
                let [system, display] = [code.system, code.display].map(|it| it.map(str::to_owned));
                listed.push(Coded { system, code: code.code?.to_owned(), display });
            }
        }
        (!listed.is_empty()).then_some(Self::Listed(listed))
    }

    fn may_take(&self, value: Value<'_>, sets: &[DeclaredSet<'_>]) -> bool {
        let mut is_coded = false;
        let is_taken = crate::model::any_code(value, &mut |_, code| {
            is_coded = true;
            match self {
                Self::Listed(codes) => codes.iter().any(|it| it.code.eq_ignore_ascii_case(code)),
                Self::ValueSet { url, .. } => sets.iter().any(|it| it.id == url && it.codes.contains_code(code)),
            }
        });
        is_taken || !is_coded
    }
}

impl Comparator {
    /// As FHIR's `value-filter-comparator` spells it.
    pub fn code(self) -> &'static str {
        ["lt", "le", "eq", "ge", "gt"][self as usize]
    }

    /// The same comparison, read from its other side.
    pub(super) fn mirrored(self) -> Self {
        [Self::Greater, Self::AtLeast, Self::Equal, Self::AtMost, Self::Less][self as usize]
    }
}

/// Filters that hold wherever both lists do.
pub(super) fn both(mut filters: Vec<Filter>, more: Vec<Filter>) -> Vec<Filter> {
    for filter in more {
        let mut alike = filters.iter_mut().filter(|it| it.path == filter.path);
        match alike.find_map(|it| Some((narrowed(&it.test, &filter.test)?, it))) {
            Some((test, known)) => known.test = test,
            None => filters.push(filter),
        }
    }
    filters
}

/// Filters that hold wherever either list does.
pub(super) fn either(left: &[Filter], right: &[Filter]) -> Vec<Filter> {
    let widen = |filter: &Filter| {
        let mut alike = right.iter().filter(|it| it.path == filter.path);
        let same = alike.clone().find(|it| it.test == filter.test).map(|it| it.test.clone());
        let test = same.or_else(|| alike.find_map(|it| widened(&filter.test, &it.test)))?;
        Some(Filter { path: filter.path.clone(), test })
    };
    left.iter().filter_map(widen).collect()
}

pub(super) fn earliest(moment: DateTime) -> i64 {
    moment.first(Precision::Millisecond).epoch_milliseconds()
}

pub(super) fn latest(moment: DateTime) -> i64 {
    moment.last(Precision::Millisecond).epoch_milliseconds()
}

fn narrowed(left: &Test, right: &Test) -> Option<Test> {
    if let (
        Test::Amount { comparator, value, unit, of },
        Test::Amount { comparator: other, value: limit, unit: other_unit, of: other_of },
    ) = (left, right)
        && (unit, of) == (other_unit, other_of)
        && value != limit
    {
        use Comparator::{AtLeast, AtMost, Greater, Less};
        return match (comparator, other) {
            (Less | AtMost, Less | AtMost) => Some(if value < limit { left } else { right }.clone()),
            (Greater | AtLeast, Greater | AtLeast) => Some(if value > limit { left } else { right }.clone()),
            _ => None,
        };
    }
    let (&Test::Dates { from, to, or_undated }, &Test::Dates { from: other_from, to: other_to, or_undated: other }) =
        (left, right)
    else {
        return (left == right).then(|| left.clone());
    };
    let from = from.into_iter().chain(other_from).max_by_key(|it| earliest(*it));
    let to = to.into_iter().chain(other_to).min_by_key(|it| latest(*it));
    let is_in_order = from.zip(to).is_none_or(|(from, to)| earliest(from) <= latest(to));
    is_in_order.then_some(Test::Dates { from, to, or_undated: or_undated && other })
}

fn widened(left: &Test, right: &Test) -> Option<Test> {
    match (left, right) {
        (Test::Codes(Codes::Listed(left)), Test::Codes(Codes::Listed(right))) => {
            let more = right.iter().filter(|it| !left.contains(it));
            Some(Test::Codes(Codes::Listed(left.iter().chain(more).cloned().collect())))
        }
        (&Test::Dates { from, to, or_undated }, &Test::Dates { from: other_from, to: other_to, or_undated: other }) => {
            let from =
                from.zip(other_from).and_then(|it| comparable(it, -1)?.into_iter().min_by_key(|it| earliest(*it)));
            let to = to.zip(other_to).and_then(|it| comparable(it, 1)?.into_iter().max_by_key(|it| latest(*it)));
            from.or(to).map(|_| Test::Dates { from, to, or_undated: or_undated || other })
        }
        _ => None,
    }
}

/// Two bounds of one kind. Beside a date, an instant becomes the furthest date that it has in any time zone.
fn comparable((left, right): (DateTime, DateTime), outwards: i64) -> Option<[DateTime; 2]> {
    let has_time = |it: DateTime| it.precision() > Precision::Day;
    let dated = |it: DateTime| match has_time(it) && has_time(left) != has_time(right) {
        true => it.to_offset(0).date().to_date_time().checked_add(outwards, Precision::Day),
        false => Some(it),
    };
    Some([dated(left)?, dated(right)?])
}

fn values_at<'a>(of: r4::Type, resource: Node<'a>, path: &str) -> Vec<Value<'a>> {
    let step = |value: &Value<'a>, name: &str| {
        let Value::Element(of, node) = *value else { return Vec::new() };
        let variants = of.element(name).into_iter().flat_map(|it| &it.variants);
        let held = variants.filter_map(|it| Some((it.of, node.child(it.key)?)));
        held.flat_map(|(of, child)| child.items().map(move |it| Value::Element(of, it))).collect()
    };
    let whole = vec![Value::Element(of, resource)];
    path.split('.').fold(whole, |values, name| values.iter().flat_map(|it| step(it, name)).collect())
}

fn may_overlap(value: Value<'_>, from: Option<DateTime>, to: Option<DateTime>) -> bool {
    let Value::Element(_, node) = value else { return true };
    let [start, end] = ["start", "end"].map(|it| node.as_str().or(node.str(it)).and_then(DateTime::read));
    let spare = 2 * Precision::Day.milliseconds();
    from.zip(end).is_none_or(|(from, end)| latest(end) + spare >= earliest(from))
        && to.zip(start).is_none_or(|(to, start)| earliest(start) - spare <= latest(to))
}
