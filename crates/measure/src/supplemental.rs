//! Supplemental data and risk variables. They never affect membership, so an error in one is only a warning.

use payerd_cql::Evaluator;

use crate::datum::Datum;
use crate::{Detail, Measure, Subject, Tally};

pub(crate) fn gather<'a>(
    measure: &Measure,
    detail: Detail,
    subject: Subject<'a>,
    evaluator: &mut Evaluator<'a, '_>,
    tally: &mut Tally,
) {
    let is_counted = tally.counts_anyone();
    for (at, element) in measure.supplemental.iter().enumerate() {
        let (in_summary, in_individual) =
            (element.in_summary && is_counted, element.in_individual && detail == Detail::Individual);
        if !in_summary && !in_individual {
            continue;
        }
        match element.criterion.datum(evaluator, subject, subject.value()) {
            Err(error) => {
                tally.warn(format!("the supplemental data \"{}\" could not be worked out: {error}", element.expression))
            }
            Ok(datum) if detail == Detail::Individual => {
                tally.supplemental.extend(datum.into_items().into_iter().map(|it| (at, it)))
            }
            Ok(datum) => countable(datum, true, &mut |value| _ = tally.supplemental_counts.insert((at, value), 1)),
        }
    }
}

/// A summary counts the subjects that have each code, and each value that stands alone and is not a measurement.
/// Dates, amounts and ids would make a row for each subject.
fn countable(datum: Datum, is_whole: bool, count: &mut impl FnMut(Datum)) {
    match datum {
        Datum::Code(_) => count(datum),
        Datum::Boolean(_) | Datum::Text(_) | Datum::Integer(_) if is_whole => count(datum),
        Datum::Concept(codes) => codes.into_iter().for_each(|it| count(Datum::Code(it))),
        Datum::List(items) => items.into_iter().for_each(|it| countable(it, false, count)),
        Datum::Tuple(fields) => fields.into_iter().for_each(|it| countable(it.1, false, count)),
        _ => {}
    }
}
