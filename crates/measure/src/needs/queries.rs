//! The logic's queries in outline, as a Parameters resource.

use payerd_cql::analysis::{Codes, Condition, Filter, QueryInfo, SourceRole, Test};
use payerd_fhir::build::{self, parameter, parts, text};
use payerd_fhir::{Fault, Json};

use super::{Needs, coding};
use crate::datum::quantity;

impl Needs<'_> {
    /// Those of all statements, or of the one of this name.
    pub fn queries(&self, statement: Option<&str>) -> Result<Json, Fault> {
        let mut queries = self.calculator.plan.queries();
        queries.retain(|it| statement.is_none_or(|name| it.statement == name));
        match statement.filter(|_| queries.is_empty()) {
            Some(name) => {
                Err(Fault::not_found(format!("the logic uses no statement \"{name:.200}\" that has a query")))
            }
            None => Ok(build::parameters(queries.iter().map(|it| self.query(it)))),
        }
    }

    fn query(&self, query: &QueryInfo) -> Json {
        let sources = query.sources.iter().map(|source| {
            let types = source.types.iter().map(|it| parameter("type", "valueCode", it.name()));
            let such_that = source.such_that.iter().map(|it| parts("suchThat", [self.condition(it)]));
            let name = match source.role {
                SourceRole::From => "source",
                SourceRole::With => "with",
                SourceRole::Without => "without",
            };
            parts(name, [text("alias", &source.alias)].into_iter().chain(types).chain(such_that))
        });
        let local_id = query.local_id.as_deref().unwrap_or_default();
        let place = [text("library", &query.library), text("statement", &query.statement), text("localId", local_id)];
        let condition = query.condition.iter().map(|it| parts("where", [self.condition(it)]));
        parts("query", place.into_iter().chain(sources).chain(condition))
    }

    fn condition(&self, condition: &Condition) -> Json {
        let (alias, Filter { path, test }) = match condition {
            Condition::And(all) => return parts("and", all.iter().map(|it| self.condition(it))),
            Condition::Or(all) => return parts("or", all.iter().map(|it| self.condition(it))),
            Condition::Not(negated) => return parts("not", [self.condition(negated)]),
            Condition::Other(read) if read.is_empty() => return parameter("other", "valueBoolean", true),
            Condition::Other(read) => {
                return parts("other", read.iter().flat_map(|it| [text("alias", &it.0), text("path", &it.1)]));
            }
            Condition::Test { alias, filter } => (alias, filter),
        };
        let (name, details) = match test {
            Test::Codes(Codes::ValueSet { url, .. }) => ("in", vec![parameter("valueSet", "valueCanonical", url)]),
            Test::Codes(Codes::Listed(codes)) => {
                let listed = codes.iter().map(|it| parameter("code", "valueCoding", coding(it))).collect();
                (if codes.len() == 1 { "equals" } else { "in" }, listed)
            }
            Test::Dates { from, to, .. } => {
                ("during", vec![parameter("period", "valuePeriod", self.period.map(|_| build::period(*from, *to)))])
            }
            Test::Amount { comparator, value, unit, .. } => {
                let value = parameter("value", "valueQuantity", quantity(*value, unit.as_deref().unwrap_or("1")));
                ("value", vec![parameter("comparator", "valueCode", comparator.code()), value])
            }
            Test::Present => ("notNull", Vec::new()),
            Test::Absent => ("isNull", Vec::new()),
        };
        parts(name, [text("alias", alias), text("path", path)].into_iter().chain(details))
    }
}
