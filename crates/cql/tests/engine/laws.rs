//! Arithmetic and intervals, against plain models of what they mean.

use std::collections::BTreeSet;

use jiff::ToSpan;
use jiff::civil::{Date, date};

use crate::harness::value;
use crate::random::Random;

const ROUNDS: usize = 200;

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("{{{}}}", items.into_iter().collect::<Vec<_>>().join(" "))
}

fn check(pairs: &[(String, String)]) {
    let expression = list(pairs.iter().map(|it| it.0.clone()));
    assert_eq!(value(&expression), list(pairs.iter().map(|it| it.1.clone())), "{expression}");
}

fn or_null(value: Option<impl ToString>) -> String {
    value.map_or("null".to_owned(), |it| it.to_string())
}

#[test]
fn integer_arithmetic_is_exact_or_null() {
    let mut random = Random::new(3);
    for _ in 0..ROUNDS {
        let [a, b] = [(); 2].map(|()| {
            let centre =
                random.pick(&[0, 0, 46_341, -46_341, 1 << 30, i64::from(i32::MAX) - 3, i64::from(i32::MIN) + 3]);
            centre + random.between(-3, 3)
        });
        let exact = [
            ("Add", Some(a + b)),
            ("Subtract", Some(a - b)),
            ("Multiply", Some(a * b)),
            ("TruncatedDivide", a.checked_div(b)),
            ("Modulo", a.checked_rem(b)),
        ];
        check(
            &exact.map(|(name, it)| (format!("({name} {a} {b})"), or_null(it.and_then(|it| i32::try_from(it).ok())))),
        );
        check(&exact.map(|(name, it)| (format!("({name} {a}L {b}L)"), or_null(it.map(|it| format!("{it}L"))))));
    }
}

#[test]
fn decimal_and_quantity_arithmetic_loses_nothing() {
    let mut random = Random::new(4);
    let decimal = |units: i64, places| format!("{:.8}", payerd_fhir::Decimal::new(units, places));
    for _ in 0..ROUNDS {
        let (m, n) = (random.between(-99_999_999, 99_999_999), random.between(1, 99_999_999));
        let (a, b) = (decimal(m, 4), decimal(n, 4));
        let laws = [
            format!("(Equal (Add {a} {b}) {})", decimal(m + n, 4)),
            format!("(Equal (Multiply {a} {b}) {})", decimal(m * n, 8)),
            format!("(Equal (Divide (Multiply {a} {b}) {b}) {a})"),
            format!("(Equal (Add (Multiply (TruncatedDivide {a} {b}) {b}) (Modulo {a} {b})) {a})"),
            format!("(Equal (Floor {a}) {})", m.div_euclid(10_000)),
            format!("(Equal (Add {m}'g' {n}'mg') {}'mg')", m * 1000 + n),
            format!("(Equal (Less {m}'h' {n}'min') {})", m * 60 < n),
        ];
        check(&laws.map(|it| (it, "true".to_owned())));
    }
}

#[test]
fn date_arithmetic_follows_the_calendar() {
    let mut random = Random::new(5);
    for _ in 0..ROUNDS {
        let month = date(random.between(1896, 2104) as i16, random.between(1, 12) as i8, 1);
        let from = random.pick(&[month, month + 14.days(), month.last_of_month()]);
        let count = random.between(-900, 900);
        let to: Date = from + count.abs().months() + random.between(0, 31).days();
        let months = (0_i64..).take_while(|it| from + it.months() <= to).last().unwrap();
        check(&[
            (format!("(Add @{from} {count}'days')"), format!("@{}", from + count.days())),
            (format!("(Subtract @{from} {count}'months')"), format!("@{}", from - count.months())),
            (format!("(DurationBetween @{to} @{from} precision:Day)"), (from - to).get_days().to_string()),
            (format!("(DurationBetween @{from} @{to} precision:Month)"), months.to_string()),
            (format!("(CalculateAgeAt @{from} @{to} precision:Year)"), (months / 12).to_string()),
            (format!("(DifferenceBetween @{from} @{to} precision:Year)"), (to.year() - from.year()).to_string()),
        ]);
    }
}

/// An interval's first and last point.
type Span = (i64, i64);
type Relation = fn(Span, Span) -> bool;

const RELATIONS: &[(&str, Relation)] = &[
    ("Equal", |x, y| x == y),
    ("Before", |(_, b), (c, _)| b < c),
    ("After", |(a, _), (_, d)| a > d),
    ("SameOrBefore", |(_, b), (c, _)| b <= c),
    ("SameOrAfter", |(a, _), (_, d)| a >= d),
    ("Overlaps", |(a, b), (c, d)| (a..=b).any(|it| (c..=d).contains(&it))),
    ("OverlapsBefore", |(a, b), (c, _)| a < c && c <= b),
    ("OverlapsAfter", |(a, b), (_, d)| a <= d && d < b),
    ("Meets", |(a, b), (c, d)| b + 1 == c || d + 1 == a),
    ("Starts", |(a, b), (c, d)| a == c && b <= d),
    ("Ends", |(a, b), (c, d)| a >= c && b == d),
    ("Includes", |(a, b), (c, d)| (c..=d).all(|it| (a..=b).contains(&it))),
    ("ProperIncludedIn", |(a, b), (c, d)| c <= a && b <= d && (a, b) != (c, d)),
];

fn span(random: &mut Random) -> Span {
    let low = random.between(2, 9);
    (low, low + random.between(0, 4))
}

/// Each end is written closed, or open and one point further out.
fn written(random: &mut Random, (low, high): Span, point: fn(i64) -> String) -> String {
    let (below, above) = (random.between(0, 1), random.between(0, 1));
    format!("(span {} {} lowClosed:{} highClosed:{})", point(low - below), point(high + above), below == 0, above == 0)
}

#[test]
fn interval_relations_match_their_points() {
    let mut random = Random::new(6);
    let points: [fn(i64) -> String; 3] =
        [|it| it.to_string(), |it| format!("@2024-02-{it:02}"), |it| format!("@2024-02-01T{it:02}+02:00")];
    for _ in 0..ROUNDS {
        let (x, y, point) = (span(&mut random), span(&mut random), random.pick(&points));
        let (left, right) = (written(&mut random, x, point), written(&mut random, y, point));
        let rows = RELATIONS.iter().map(|(name, holds)| (format!("({name} {left} {right})"), holds(x, y).to_string()));
        let member = (format!("(In {} {left})", point(y.0)), (x.0..=x.1).contains(&y.0).to_string());
        check(&rows.chain([member]).collect::<Vec<_>>());
    }
}

#[test]
fn an_unknown_end_never_gives_an_answer_that_some_end_would_not() {
    let mut random = Random::new(7);
    let mut decided = 0;
    for _ in 0..ROUNDS {
        let ((low, high), y) = (span(&mut random), span(&mut random));
        let (left, possible): (_, Vec<Span>) = match random.below(2) {
            0 => (format!("(span {low} null highClosed:false)"), (low..20).map(|it| (low, it)).collect()),
            _ => (format!("(span null {high} lowClosed:false)"), (0..=high).map(|it| (it, high)).collect()),
        };
        let answers = value(&list(RELATIONS.iter().map(|it| format!("({} {left} (span {} {}))", it.0, y.0, y.1))));
        for ((name, holds), answer) in RELATIONS.iter().zip(answers.trim_matches(['{', '}']).split(' ')) {
            if answer != "null" {
                decided += 1;
                assert!(possible.iter().all(|x| holds(*x, y).to_string() == answer), "{left} {name} {y:?}: {answer}");
            }
        }
    }
    assert!(decided > ROUNDS * RELATIONS.len() / 3, "only {decided} answers were not null");
}

#[test]
fn interval_set_operators_match_sets_of_points() {
    let mut random = Random::new(8);
    let points = |(low, high): Span| (low..=high).collect::<BTreeSet<_>>();
    let runs = |set: BTreeSet<i64>| -> Vec<String> {
        let (starts, ends) =
            (set.iter().filter(|it| !set.contains(&(*it - 1))), set.iter().filter(|it| !set.contains(&(*it + 1))));
        starts.zip(ends).map(|(low, high)| format!("(span {low} {high})")).collect()
    };
    let single = |set| if let [only] = &runs(set)[..] { only.clone() } else { "null".to_owned() };
    for _ in 0..ROUNDS {
        let spans = [(); 3].map(|()| span(&mut random));
        let [a, b, c] = spans.map(|it| written(&mut random, it, |it| it.to_string()));
        let [x, y, z] = spans.map(points);
        let laws = [
            (format!("(Union {a} {b})"), single(&x | &y)),
            (format!("(Intersect {a} {b})"), single(&x & &y)),
            (format!("(Except {a} {b})"), single(&x - &y)),
            (format!("(Collapse {{{a} {b} {c}}})"), list(runs(&(&x | &y) | &z))),
            (format!("(Expand {a})"), list(x.iter().map(i64::to_string))),
            (format!("(Size {a})"), x.len().to_string()),
        ];
        check(&laws.map(|(actual, expected)| (format!("(Equivalent {actual} {expected})"), "true".to_owned())));
    }
}
