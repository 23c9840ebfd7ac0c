use std::io::Cursor;

use payerd_sheet::{Blocks, Column, DecimalMark, Layout, SheetError};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const COLUMNS: &[Column] = &[&["id"], &["text"], &["note"]];

fn rows(bytes: impl Into<Vec<u8>>) -> Result<Vec<(usize, Vec<String>)>, SheetError> {
    let mut rows = Vec::new();
    for block in Blocks::open("file", Cursor::new(bytes.into()), &Layout::new(COLUMNS, 2, 0))? {
        block?.for_each(&mut |number, cells| rows.push((number, cells.iter().map(|it| it.to_string()).collect())));
    }
    Ok(rows)
}

#[test]
fn amounts_are_read_as_people_write_them() {
    for (text, cents) in [
        ("$1,234.50", 123_450),
        ("(12.00)", -1200),
        ("($1,000)", -100_000),
        ("$(3.5)", -350),
        ("-$7", -700),
        ("$-7", -700),
        ("12.00-", -1200),
        ("1 234.5 USD", 123_450),
        ("1.2E3", 120_000),
        (".5", 50),
        ("0.005", 1),
        ("-0.005", -1),
        ("2286.4080000000004", 228_641),
        ("$ -", 0),
        ("+4", 400),
    ] {
        assert_eq!(DecimalMark::Point.cents(text), Some(cents), "{text}");
    }
    for text in
        ["", "$", "-", "12,50", "1,23,456", "--5", "(-5)", "1.2.3", "€5", "5%", "NaN", "1e99", "1000000000.01", "0,123"]
    {
        assert_eq!(DecimalMark::Point.cents(text), None, "{text}");
    }
    assert_eq!(DecimalMark::Comma.cents("1.234,5"), Some(123_450));
}

#[test]
fn rows_with_quoted_line_breaks_survive_being_cut_into_blocks() {
    let expected = Vec::from_iter(
        (0..90_000).map(|it| (it + 3, vec![it.to_string(), format!("a \"b\",\nc {it}"), "5\" nail".into()])),
    );
    let lines = expected.iter().map(|(_, it)| format!("{},\"{}\",{}\r\n", it[0], it[1].replace('"', "\"\""), it[2]));
    let text = format!("A title\r\nID,Text,Note\r\n{}", String::from_iter(lines));
    assert!(text.len() > 2 << 20);
    assert_eq!(rows(text).unwrap(), expected);
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let (text, expected) = ("id;text\r1;café\r", vec![(2, vec!["1".to_owned(), "café".to_owned()])]);
    let utf_16 = Vec::from_iter("\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_be_bytes));
    for bytes in [
        text.into(),
        "id,text\n\u{ff11},cafe\u{301}".into(),
        format!("\u{feff}{text}").into(),
        utf_16,
        b"id\ttext\n1\tcaf\xe9".to_vec(),
    ] {
        assert_eq!(rows(bytes).unwrap(), expected);
    }
}

#[test]
fn faults_of_the_whole_file_are_named() {
    let message = |text: &str| rows(text).unwrap_err().to_string();
    assert_eq!(message("id,text\n1,a\n2,\"b\n3,c\n"), "file: a quote that opens in row 3 is never closed");
    assert_eq!(message("id,words\n1,a\n"), "file: no header has the column \"text\"");
    assert_eq!(message("id,text,TEXT\n"), "file, column C: \"TEXT\" is there twice");
    assert!(message(&format!("id,text\n1,{}", "x".repeat(4 << 20))).contains("row 2 is longer than the limit"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_spelling_of_an_amount_gives_its_cents(cents in -99_999_999_999_i64..99_999_999_999, style in 0..4) {
        let digits = (cents.abs() / 100).to_string();
        let groups = Vec::from_iter(digits.as_bytes().rchunks(3).rev().map(|it| std::str::from_utf8(it).unwrap()));
        let (rest, sign) = (cents.abs() % 100, if cents < 0 { "-" } else { "" });
        let (mark, text) = match style {
            0 => (DecimalMark::Point, format!("{sign}{digits}.{rest:02}")),
            1 if cents < 0 => (DecimalMark::Point, format!("(${}.{rest:02})", groups.join(","))),
            1 | 2 => (DecimalMark::Point, format!("{sign}${}.{rest:02}49", groups.join(","))),
            _ => (DecimalMark::Comma, format!("{},{rest:02}{sign}", groups.join("."))),
        };
        prop_assert_eq!(mark.cents(&text), Some(cents), "{}", text);
    }

    #[test]
    fn no_text_is_an_amount_beyond_the_bounds(text in "[-+($). ,0-9eE\u{a0}é]{0,14}") {
        for mark in [DecimalMark::Point, DecimalMark::Comma] {
            prop_assert!(mark.cents(&text).is_none_or(|it| it.abs() <= 100_000_000_000));
        }
    }

    #[test]
    fn any_body_gives_rows_in_order_or_names_an_open_quote(body in "[a,\" \né]{0,40}") {
        match rows(format!("id,text\n{body}")) {
            Ok(rows) => prop_assert!(rows.is_sorted_by(|one, other| one.0 < other.0)),
            Err(fault) => prop_assert!(fault.message.contains("never closed")),
        }
    }
}
