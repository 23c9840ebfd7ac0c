//! An explanation as a Parameters resource.

use payerd_cql::Statement;
use payerd_fhir::Json;
use payerd_fhir::build::{self, parameter, parts, text};

use super::{Depth, Explanation, GroupTrace, State, group_name};
use crate::Group;
use crate::tally::Counts;

impl Explanation<'_> {
    pub fn to_json(&self) -> Json {
        let measure = self.explainer.measure();
        let heading = [
            parameter("measure", "valueCanonical", &measure.canonical),
            parameter("subject", "valueReference", build::reference(&self.subject)),
        ];
        let html = (self.explainer.tracing.depth >= Depth::Clauses).then(|| text("html", &self.html()));
        build::parameters(heading.into_iter().chain(self.groups.iter().map(|it| self.group(it))).chain(html))
    }

    fn group(&self, trace: &GroupTrace) -> Json {
        let (measure, depth) = (self.explainer.measure(), self.explainer.tracing.depth);
        let group = &measure.groups[trace.at];
        let mut all = vec![text("id", &group_name(measure, trace.at))];
        all.extend(populations(group, &trace.counts, &trace.relevant));
        for (episode, counts) in &trace.episodes {
            all.push(parts("episode", [text("value", episode)].into_iter().chain(populations(group, counts, &[]))));
        }
        let components = group.components.iter().zip(&trace.components);
        all.extend(components.map(|(it, counts)| parts("component", populations(&it.group, counts, &[]))));
        if depth >= Depth::Statements {
            all.extend(self.explainer.statements(group, true).into_iter().map(|it| statement(trace, it, depth)));
        }
        parts("group", all)
    }
}

fn populations(group: &Group, counts: &Counts, relevant: &[bool]) -> Vec<Json> {
    let each = group.populations.iter().enumerate().map(|(at, population)| {
        let observed = counts.observed.iter().filter(|it| it.0.0 == at).map(|it| text("observation", &it.0.1.text()));
        let own = [
            parameter("code", "valueCode", population.kind.code()),
            parameter("count", "valueInteger", counts.members[at]),
            parameter("relevant", "valueBoolean", relevant.get(at).copied()),
        ];
        parts("population", own.into_iter().chain(observed))
    });
    each.collect()
}

fn statement(trace: &GroupTrace, (number, statement): (usize, &Statement), depth: Depth) -> Json {
    let result = |local_id: &str, clause: usize| {
        let state = match trace.state(number, clause) {
            State::True => "TRUE",
            State::False => "FALSE",
            State::Unhit => "UNHIT",
            State::NotApplicable => "NA",
        };
        let outcome = trace.results[clause].as_ref();
        [
            text("localId", local_id),
            parameter("final", "valueCode", state),
            parameter("value", "valueString", outcome.map(|it| &it.readable)),
            parameter("raw", "valueString", outcome.and_then(|it| it.raw.as_ref())),
        ]
    };
    let mut all = vec![
        text("library", &statement.library),
        text("name", &statement.name),
        parameter("relevant", "valueBoolean", trace.reached.contains(&number)),
    ];
    for clause in &statement.clauses {
        let result = result(&clause.local_id, clause.number);
        match clause.number == statement.whole {
            true => all.extend(result),
            false => all.extend((depth >= Depth::Clauses).then(|| parts("clause", result))),
        }
    }
    parts("statement", all)
}
