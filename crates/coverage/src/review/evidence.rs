//! What a record and a form's answers say about one criterion.

use jiff::civil::Date;
use payerd_cql::{Bump, Demand, Evaluator, Quantity, Value, units};
use payerd_fhir::{DateTime, Decimal, Precision};

use super::record::{About, Fact};
use super::{Finding, Record, Reply, Standing};
use crate::{Codes, Criterion, Kind, Logic, Rules, Service, Span, Test};

/// One piece of evidence: the value that it gives, if it can be used, and what it is.
type Clue = (Option<Reply>, String);

/// Whatever contradicts the criterion outweighs whatever supports it, so that a conflict goes to a person.
pub(crate) fn find(
    criterion: &Criterion,
    rules: &Rules,
    service: &Service,
    record: &Record<'_>,
    earlier: &[Finding],
) -> Finding {
    let standing = |reply: Reply| match (reply, criterion.test) {
        (Reply::YesOrNo(given), Test::Is(wanted)) if given == wanted => Standing::Met,
        (Reply::Number(number), test) if test.passes(number) => Standing::Met,
        (Reply::YesOrNo(_), Test::Is(_)) | (Reply::Number(_), Test::Within(..)) => Standing::Unmet,
        _ => Standing::Missing,
    };
    let mut clues = match earlier.iter().find(|it| it.id == criterion.id) {
        Some(found) => found.evidence.iter().map(|it| (found.value, it.clone())).collect(),
        None => in_record(criterion, service, record),
    };
    let decisive = |clues: &[Clue]| {
        clues
            .iter()
            .filter_map(|it| it.0)
            .filter(|it| standing(*it) != Standing::Missing)
            .min_by_key(|it| standing(*it))
    };
    let value = decisive(&clues);
    clues.extend(in_answers(criterion, rules, record));
    Finding {
        id: criterion.id.clone(),
        policy: rules.title.clone(),
        criterion: criterion.text.clone(),
        group: criterion.group.clone(),
        standing: decisive(&clues).map_or(Standing::Missing, standing),
        evidence: clues.into_iter().map(|it| it.1).take(MAX_EVIDENCE).collect(),
        value,
    }
}

const MAX_EVIDENCE: usize = 10;
const YES: Option<Reply> = Some(Reply::YesOrNo(true));

fn in_record(criterion: &Criterion, service: &Service, record: &Record<'_>) -> Vec<Clue> {
    let dated = |fact: &Fact<'_>| {
        fact.when.map_or_else(|| fact.origin.clone(), |it| format!("{}, of {}", fact.origin, it.date()))
    };
    match &criterion.kind {
        Kind::Diagnosis(codes) => {
            let on_order = service.diagnoses.iter().filter(|it| codes.contains(it));
            let recorded = facts(record, codes, None, service).filter(|it| it.about == About::Diagnosis);
            on_order
                .map(|it| (YES, format!("the reason {} of the order", it.value())))
                .chain(recorded.map(|it| (YES, dated(it))))
                .collect()
        }
        Kind::Treatment { codes, within } => facts(record, codes, *within, service)
            .filter(|it| it.about == About::Treatment)
            .map(|it| (YES, dated(it)))
            .collect(),
        Kind::Age => {
            let born = record.birth_date.filter(|it| it.precision() == Precision::Day).map(|it| *it.days().start());
            let years = born.map(|it| age(it, service.date));
            Vec::from_iter(years.map(|it| (Some(Reply::Number(it.into())), format!("aged {it} on {}", service.date))))
        }
        Kind::Result { codes, unit, within } => {
            let results = facts(record, codes, *within, service).filter(|it| it.when.is_some());
            let results = Vec::from_iter(
                results.filter_map(|it| if let About::Result(value) = it.about { Some((it, value)) } else { None }),
            );
            let latest = results.iter().filter_map(|it| it.0.when).max_by_key(|it| it.epoch_milliseconds());
            // One that is only dated may have been taken at any time of that day.
            let may_be_latest = |when: DateTime| {
                latest.is_some_and(|it| when.compare(it, Precision::Second).is_none_or(|it| it.is_ge()))
            };
            let clue = |(fact, value): &(&Fact<'_>, Option<(Decimal, &str)>)| match value
                .and_then(|it| converted(it.0, it.1, unit))
            {
                Some(number) => (Some(Reply::Number(number)), format!("{number} {unit}: {}", dated(fact))),
                None => (None, format!("no exact value in {unit}: {}", dated(fact))),
            };
            results.iter().filter(|it| it.0.when.is_some_and(may_be_latest)).map(clue).collect()
        }
        Kind::Logic(logic) => vec![by_logic(logic, service, record)],
        Kind::Answer => Vec::new(),
    }
}

fn in_answers(criterion: &Criterion, rules: &Rules, record: &Record<'_>) -> Vec<Clue> {
    let Some(question) = &criterion.question else { return Vec::new() };
    // A generated link id is unique to its meaning. A plan's own is so only within its forms.
    let is_ours = |form: &Option<String>| {
        !question.is_the_plans
            || form.as_ref().is_some_and(|url| url.starts_with('#') || rules.forms().any(|it| it.url == *url))
    };
    let answers = record.answers.iter().filter(|it| it.link_id == question.link_id && is_ours(&it.form));
    let clues = answers.map(|answer| {
        let reply = match (answer.reply, answer.unit.zip(question.unit.as_ref())) {
            (Reply::Number(number), Some((given, wanted))) => converted(number, given, wanted).map(Reply::Number),
            (reply, _) => Some(reply),
        };
        let said = match answer.reply {
            Reply::YesOrNo(it) => Test::Is(it).to_string(),
            Reply::Number(it) => it.to_string(),
        };
        (reply, format!("answered {said}: {}", answer.origin))
    });
    clues.collect()
}

/// Those with one of the codes that are not in the future, and are surely within the span.
fn facts<'r>(
    record: &'r Record<'_>,
    codes: &'r Codes,
    within: Option<Span>,
    service: &Service,
) -> impl Iterator<Item = &'r Fact<'r>> {
    let since = within.map(|it| it.before(service.date.min(service.today)));
    let tomorrow = service.today.tomorrow().unwrap_or(service.today);
    record.facts.iter().filter(move |fact| {
        let day = fact.when.map(|it| *it.date().days().start());
        fact.codes.iter().any(|it| codes.contains(it)) && day >= since && day.is_none_or(|it| it <= tomorrow)
    })
}

fn age(born: Date, day: Date) -> i32 {
    i32::from(day.year()) - i32::from(born.year()) - i32::from((day.month(), day.day()) < (born.month(), born.day()))
}

fn converted(value: Decimal, unit: &str, wanted: &str) -> Option<Decimal> {
    units::convert(Quantity { value, unit }, wanted).map(|it| it.normalize())
}

/// The logic's clock stands at noon on the day of service, or of asking if that is earlier.
fn by_logic(logic: &Logic, service: &Service, record: &Record<'_>) -> Clue {
    let day = service.date.min(service.today);
    let Some(now) = DateTime::new(&[day.year().into(), day.month().into(), day.day().into(), 12, 0, 0], Some(0)) else {
        return (None, format!("{logic:?} cannot be run for {day}"));
    };
    let (arena, mut demand) = (Bump::new(), Demand::default());
    let result = Evaluator::new(&logic.plan, &record.resources, now, &arena, &mut demand).evaluate(0, Value::Null);
    match result {
        Ok(Value::Boolean(it)) => (Some(Reply::YesOrNo(it)), format!("{logic:?} is {it}")),
        Ok(_) => (None, format!("{logic:?} is null")),
        Err(error) => (None, format!("{logic:?} failed: {error}")),
    }
}
