use std::cmp::Ordering::{Equal, Greater, Less};

use payerd_fhir::Precision::{Day, Hour, Millisecond, Month, Year};
use payerd_fhir::{Date, DateTime, Time};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn at(text: &str) -> DateTime {
    text.parse().unwrap()
}

#[test]
fn text_keeps_its_precision() {
    for text in ["2020", "2020-02", "2020-02-29", "2020-02-29T23", "2020-02-29T23:59:01.050-05:30"] {
        assert_eq!(at(text).to_string(), text);
    }
    assert_eq!(at("2020-01-01T00:00:00.5+00:00").to_string(), "2020-01-01T00:00:00.500Z");
    assert_eq!("08:30".parse::<Time>().unwrap().to_string(), "08:30");
    for text in ["", "20", "2021-02-29", "2020-1-1", "2020-01-01Z", "2020-01-01T24:00", "0000", "2020-01-01T10:00:00."]
    {
        assert_eq!(DateTime::read(text), None, "{text}");
    }
    assert_eq!(Date::read("2020-01-01T10:00:00Z"), None);
}

#[test]
fn arithmetic_follows_the_calendar_and_the_precision() {
    for (start, amount, unit, expected) in [
        ("2020-01-31", 1, Month, "2020-02-29"),
        ("2020-02-29", -1, Year, "2019-02-28"),
        ("2014", 25, Month, "2016"),
        ("2014-06", 33, Day, "2014-07"),
        ("2020-12-31T23:00:00+02:00", 1, Hour, "2021-01-01T00:00:00+02:00"),
    ] {
        assert_eq!(at(start).checked_add(amount, unit), Some(at(expected)));
    }
    assert_eq!(at("9999-12-31").checked_add(1, Day), None);
    assert_eq!(at("2020-02").last(Millisecond), at("2020-02-29T23:59:59.999"));
    assert_eq!(at("2020").last(Day), at("2020-12-31"));
}

#[test]
fn comparison_is_unknown_where_precision_runs_out() {
    assert_eq!(at("2020").compare(at("2020-05"), Millisecond), None);
    assert_eq!(at("2020").compare(at("2020-05"), Year), Some(Equal));
    assert_eq!(at("2021").compare(at("2020-05"), Millisecond), Some(Greater));
    assert_eq!(at("2020-01-01T10:00:30").compare(at("2020-01-01T10:00:30.001"), Millisecond), Some(Less));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn instants_agree_with_jiff(a in -6e13 as i64..2e14 as i64, step in -1e11 as i64..1e11 as i64, offset in -840i16..=840) {
        let instant = |it| jiff::Timestamp::from_millisecond(it).unwrap();
        let (first, second) = (at(&instant(a).to_string()), DateTime::from_timestamp(instant(a + step)).unwrap());
        prop_assert_eq!(at(&first.to_offset(offset).to_string()).epoch_milliseconds(), a);
        prop_assert_eq!(first.first(Millisecond).checked_add(step, Millisecond), Some(second));
        prop_assert_eq!(first.compare(second, Millisecond), Some(0.cmp(&step)));
    }

    #[test]
    fn no_text_panics(text in "[0-9T:Z.+é-]{0,30}") {
        prop_assert!(DateTime::read(&text).is_none_or(|it| DateTime::read(&it.to_string()).is_some()));
    }
}
