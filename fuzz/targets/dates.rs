//! Dates as FHIR writes them, and dates and amounts as spreadsheets do. What is read must read back once printed.

#![no_main]

use payerd_fhir::{Date, DateTime, Precision, Time};
use payerd_sheet::{DateOrder, DecimalMark};

libfuzzer_sys::fuzz_target!(|text: &str| {
    // What follows a line break is an amount to add.
    let (text, amount) = text.split_once('\n').unwrap_or((text, "1"));
    if let Some(moment) = DateTime::read(text) {
        check(moment, amount.parse().unwrap_or(-1));
    }
    if let Some(date) = Date::read(text) {
        assert_eq!(date.to_string(), text);
        assert!(!date.days().is_empty());
    }
    if let Some(time) = Time::read(text) {
        assert_eq!(Time::read(&time.to_string()), Some(time));
    }
    let readings = [DateOrder::MonthFirst, DateOrder::DayFirst].map(|it| it.date(text).ok());
    for date in readings.into_iter().flatten() {
        assert_eq!(DateOrder::Unknown.date(&date.to_string()), Ok(date));
    }
    if let Ok(date) = DateOrder::Unknown.date(text) {
        assert!(readings.into_iter().flatten().all(|it| it == date), "an ambiguous date is read as {date}");
    }
    for cents in [DecimalMark::Point, DecimalMark::Comma].into_iter().filter_map(|it| it.cents(text)) {
        assert_eq!(DecimalMark::Point.cents(&format!("{cents}e-2")), Some(cents));
    }
});

fn check(moment: DateTime, amount: i64) {
    let printed = moment.to_string();
    assert_eq!(DateTime::read(&printed).map(|it| it.to_string()), Some(printed));
    for unit in Precision::ALL {
        assert!(moment.first(unit).epoch_milliseconds() <= moment.last(unit).epoch_milliseconds());
        if let Some(moved) = moment.checked_add(amount, unit) {
            let order = moved.compare(moment, Precision::Millisecond).expect("both have one precision");
            assert!(order.is_eq() || order == amount.cmp(&0), "{moment} and {amount} of {unit:?} make {moved}");
        }
    }
    if moment.precision() >= Precision::Minute {
        assert_eq!(moment.to_offset((amount % 841) as i16).epoch_milliseconds(), moment.epoch_milliseconds());
    }
}
