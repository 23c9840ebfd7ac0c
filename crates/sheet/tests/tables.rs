//! Tables and dates as people save them.

use payerd_sheet::{Column, DateOrder, csv_line, identifier, read};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const NAME: Column = &["Name"];
const START: Column = &["Start date", "From"];

/// Each row's cells, or the fault.
fn rows(bytes: impl AsRef<[u8]>) -> String {
    let row = |it: payerd_sheet::Row<'_>| format!("{}={}", it.cell(NAME).text, it.cell(START).text);
    let tables = read("f.csv", bytes.as_ref(), &[NAME, START]);
    tables.map_or_else(|it| it.to_string(), |it| Vec::from_iter(it[0].rows().map(row)).join(" "))
}

#[test]
fn each_way_of_saving_gives_the_same_rows() {
    let clean = "Name,Start date\nZoë,1\n\"a, b\",2\n";
    let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    for bytes in [
        clean.as_bytes().to_vec(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        utf16("\u{feff}Name\tStart date\nZoë\t1\na, b\t2"),
        utf16(clean),
        b"sep=;\nNAME;start_date;\nZo\xEB;1;\n;;\na, b; 2 ;".to_vec(),
        "Name,From\n----,----\nZoe\u{308},\u{ff11}\n \"a, b\",=\"2\"\n```".into(),
        "Our list, 2027\n\nfrom,name\n1,Zoë\u{a0}\n\n2,\"a, b\"".into(),
    ] {
        assert_eq!(rows(&bytes), "Zoë=1 a, b=2", "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_line_break_in_a_cell_is_one_whatever_ends_the_rows() {
    for text in ["Name,From\r\"a\nb\",1\r", "Name,From\r\n\"a\r\nb\",1\r\n", "Name,From\r\r\n\"a\nb\",1\r\r\n"] {
        assert_eq!(rows(text), "a\nb=1", "{text:?}");
    }
}

#[test]
fn an_identifier_that_became_a_number_is_restored_or_refused() {
    assert_eq!(["00123", "123.0", "1E5"].map(identifier), ["00123", "123", "1E5"].map(Ok));
    for text in ["1.23457E+14", "1,23457E+14", "1E+15", "9,990,000,017"] {
        assert!(identifier(text).unwrap_err().contains("format the column as text"));
    }
}

#[test]
fn a_fault_names_its_place() {
    for (text, fault) in [
        ("Name,From,Strat\n", "f.csv, row 1, column C: \"Strat\" is not one of the columns: Name, Start date"),
        ("Name,From,Start date\n", "f.csv, row 1, column C: \"Start date\" is there twice"),
        ("Title\r\n\r\nName,From\r\n\"a\r\nb\",1\r\n\r\nc,2,3", "f.csv, row 6, column C: this value has no header"),
        ("Name,From\na,1\n\"b,2\nc,3\n", "f.csv: a quote that opens in row 3 is never closed"),
        ("Name,From\na\0,1", "f.csv: it is neither an Excel workbook nor text: line 2 has a NUL character"),
        ("a,b\n", "f.csv: no row is a header"),
        ("PK\x03\x04 and no more", "f.csv: it cannot be read as an .xlsx workbook"),
    ] {
        assert!(rows(text).starts_with(fault), "{}", rows(text));
    }
}

#[test]
fn a_date_is_read_or_its_ambiguity_is_named() {
    let read =
        |texts: &[&str]| DateOrder::of(texts.iter().copied()).date(texts[0]).map_or_else(|it| it, |it| it.to_string());
    for text in [
        "2026-04-05",
        "2026/4/5 0:00",
        "20260405",
        "5 Apr 2026",
        "April 5, 2026",
        "2026-04-05T00:00:00Z",
        "46117",
        "46117.75",
        "05APR2026",
        "05Apr2026:14:30:00",
    ] {
        assert_eq!(read(&[text]), "2026-04-05");
    }
    assert_eq!(read(&["June 5, 2026"]), "2026-06-05");
    assert_eq!(read(&["4/5/2026", "4/13/2026"]), "2026-04-05");
    assert_eq!(read(&["4.5.2026", "13.4.2026"]), "2026-05-04");
    for texts in [&["4/5/2026"][..], &["4/5/2026", "4/13/2026", "13/4/2026"], &["4/13/26"], &["24201"]] {
        assert!(read(texts).contains("ambiguous"), "{texts:?}");
    }
    assert!(read(&["2026-02-30"]).contains("not a date"));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn written_text_is_read_back_and_is_no_formula(text in "[=+@a\"é][a-c,;\"\n =]{0,8}z") {
        let guard = if text.starts_with(['=', '+', '@']) { "'" } else { "" };
        prop_assert_eq!(rows(csv_line(["Name", "From"]) + &csv_line([&*text, "1"])), format!("{guard}{text}=1"));
    }

    #[test]
    fn no_input_panics(bytes in prop::collection::vec(any::<u8>(), 0..40), date in "[0-9a-té/:. -]{0,12}") {
        prop_assert!(!rows([b"Name,From\nx,", &bytes[..]].concat()).is_empty());
        prop_assert!(DateOrder::Unknown.date(&date).map_or_else(|it| it.contains("write it as"), |it| it.year() >= 1900));
    }
}
