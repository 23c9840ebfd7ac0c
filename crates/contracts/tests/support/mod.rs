#![allow(dead_code, reason = "each test file uses a part")]

use jiff::civil::{Date, date};
use payerd_claims::Id;
use payerd_claims::paid::{Care, Payment};
use payerd_contracts::{Days, Facts, Inputs, Ledger, Member, Metric, Span};
use proptest::test_runner::{Config as ProptestConfig, RngSeed};

pub fn config() -> ProptestConfig {
    ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

pub const YEAR: Span = Span { first: date(2025, 1, 1), last: date(2025, 12, 31) };

/// From `01-01..03-31 06-01..06-30`, in the year.
pub fn days(text: &str) -> Days {
    text.split_whitespace().map(span).collect()
}

pub fn span(text: &str) -> Span {
    let day = |it: &str| if it.len() > 5 { it.to_owned() } else { format!("2025-{it}") }.parse::<Date>().unwrap();
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    Span { first: day(first), last: day(last) }
}

pub fn paid(claim: usize, care: Care, when: &str, dollars: i64) -> Payment {
    let Span { first, last } = span(when);
    let (start, end, cents) = (first.into(), last.into(), Some(dollars * 100));
    Payment { claim: Id::new(claim), start, end, cents, care, location: Some(Id::new(0)), is_by_drg: false }
}

pub fn member(payments: Vec<Payment>) -> Member {
    Member { attributed: days("01-01..12-31"), medical: days("01-01..12-31"), payments, ..Member::default() }
}

/// From `name=value` words.
pub fn inputs(words: &str) -> Inputs {
    let mut inputs = Inputs::default();
    let rows = String::from_iter(words.split_whitespace().map(|it| it.replace('=', ",") + "\n"));
    inputs.read_sheet("test", format!("name,value\n{rows}").as_bytes()).unwrap();
    inputs
}

pub fn facts(members: &[Member], inputs: &Inputs) -> Facts {
    let mut facts = Facts::default();
    members.iter().for_each(|it| facts += &it.facts(YEAR, &inputs.rules));
    facts
}

/// The value, or `lacks …`.
pub fn shown(ledger: &Ledger, code: &str) -> String {
    ledger.amount(Metric::of(code).expect(code)).map_or_else(|it| format!("lacks {it}"), |it| it.value.to_string())
}

/// `expected` has `code=value` parts, with commas between them.
#[track_caller]
pub fn check(members: &[Member], given: &str, expected: &str) {
    let inputs = inputs(given);
    let ledger = Ledger::new(&inputs, YEAR, facts(members, &inputs), Vec::new());
    for (code, value) in expected.split(',').map(|it| it.trim().split_once('=').unwrap()) {
        assert_eq!(shown(&ledger, code), value, "{code} from {given}");
    }
}
