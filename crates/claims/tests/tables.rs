mod support;

use std::sync::Arc;

use jiff::civil::date;
use parquet::basic::Compression;
use parquet::data_type::{ByteArrayType, FloatType, Int32Type, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use payerd_claims::table::Formats;
use payerd_claims::{ClaimKind, Day, Options};
use payerd_pricing::Place;
use payerd_sheet::DateOrder;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use support::{codes, read, read_with, reasons, used};

const CORRECTIONS: &str = "member,date,claim,status,original_claim,paid_date,allowed\n";

fn with(formats: Formats) -> Options {
    Options { formats, ..Options::default() }
}

/// Rows of claim, status, original, paid date and amount, in the order given and in reverse.
fn survivors(rows: &[&str]) -> Vec<String> {
    let rows = Vec::from_iter(rows.iter().map(|it| format!("m,2025-01-01,{it}\n")));
    let [one, other] =
        [rows.concat(), rows.into_iter().rev().collect()].map(|it| used(&read(format!("{CORRECTIONS}{it}"))));
    assert_eq!(one, other);
    one.iter().map(|it| it.replace("m ", "").replace("2025-01-01 ", "")).collect()
}

#[test]
fn us_amounts_and_dates_are_read_and_faults_are_counted() {
    let claims = read(
        "Claims for March\n\nMember ID,Claim ID,Service Date,Allowed Amount\nm1,a,03/04/2025,\"$1,234.50\"\nm1,b,3/25/2025,(12.00)\n,,,\n\
        ,c,3/25/2025,1\nm1,d,,1\nm1,e,2/30/2025,1\nm1,f,3/25/2025,twelve\nm1,g,3/25/2025,$1,234.50\n",
    );
    assert_eq!(used(&claims), ["m1 a 2025-03-04 123450", "m1 b 2025-03-25 -1200"]);
    assert_eq!(reasons(&claims), ["no-member", "no-date", "bad-date", "bad-amount", "malformed"]);
    let fault = &claims.rejections[3];
    assert_eq!((fault.row, &*fault.text), (10, "m1,f,3/25/2025,twelve"));
    assert!(fault.detail.starts_with("column D (Allowed Amount): \"twelve\" is not an amount"), "{fault:?}");
}

#[test]
fn a_date_that_could_be_day_first_needs_the_file_or_a_flag_to_settle_it() {
    let file = |more: &str| format!("member,claim,date,allowed\nm,a,03/04/2025,1\n{more}");
    for unsettled in ["", "m,b,13/04/2025,1\nm,c,04/13/2025,1\n"] {
        let fault = read_with(&[file(unsettled).as_bytes()], Options::default()).unwrap_err().to_string();
        assert!(fault.contains("row 2, column C (date): \"03/04/2025\" is ambiguous"), "{fault}");
    }
    assert_eq!(used(&read(file("m,b,13/04/2025,1\n")))[0], "m a 2025-04-03 100");
    let told = read_with(
        &[file("m,b,13/04/2025,1\n").as_bytes()],
        with(Formats { dates: Some(DateOrder::MonthFirst), ..Formats::default() }),
    )
    .unwrap();
    assert_eq!((used(&told), reasons(&told)), (vec!["m a 2025-03-04 100".to_owned()], vec!["bad-date"]));
}

#[test]
fn other_amounts_settle_the_decimal_mark() {
    let cents = |amounts: &[&str]| {
        let file = format!(
            "member;date;allowed\n{}",
            String::from_iter(amounts.iter().map(|it| format!("m;2025-01-01;{it}\n")))
        );
        read_with(&[file.as_bytes()], Options::default())
            .map(|it| it.each_member().flat_map(|it| it.lines).map(|it| it.allowed).sum::<i64>())
    };
    assert_eq!(cents(&["1.234", "0,50"]), Ok(123_450));
    assert_eq!(cents(&["1.234", "0.50"]), Ok(173));
    assert_eq!(cents(&["1,234"]), Ok(123_400));
    assert!(cents(&["1.234"]).unwrap_err().to_string().contains("--decimal"));
}

#[test]
fn a_mapping_names_other_columns() {
    let file: &[u8] = b"WHO,WHEN,ALW,allowed\nm,2025-01-01,5,7\n";
    let fault = read_with(&[file], Options::default()).unwrap_err().to_string();
    assert!(fault.ends_with("no header has the column \"member\" or \"date\""), "{fault}");
    let columns =
        [("member", "who"), ("date", "WHEN"), ("allowed", "ALW")].map(|it| (it.0.to_owned(), it.1.to_owned())).into();
    let claims = read_with(&[file], with(Formats { columns, ..Formats::default() })).unwrap();
    assert!(used(&claims)[0].ends_with("2025-01-01 500"));
    assert!(claims.notes[0].ends_with("these columns are not used: allowed"), "{:?}", claims.notes);
}

#[test]
fn codes_get_their_systems_and_their_zeros_back() {
    let claims = read(
        "member,date,allowed,cpt,rev_code,dx1,dx2,icd_procedure_1,mod1,bill_type,admit_date,discharge_date,dob,prior_auth\n\
        m,2025-01-03,1,1402,360,m16.11,I10 E11.9,0SR90J9,lt,0111,2025-01-02,2025-01-05,1960-01-03,A77\n",
    );
    let expected = [
        "cpt|01402",
        "RevenueCodes|0360",
        "ICD10|0SR90J9",
        "icd-10-cm|M1611",
        "icd-10-cm|I10",
        "icd-10-cm|E119",
        "modifier|LT",
        "TypeOfBill|111",
        "TypeOfBill|0111",
        "member-state|AUTHORIZED",
    ];
    assert_eq!(codes(&claims), expected);
    let line = claims.each_member().next().unwrap().lines[0];
    assert_eq!((line.kind, line.place, line.age), (ClaimKind::Facility, Place::Inpatient, Some(64)));
    assert_eq!([line.start, line.end].map(Day::date), [date(2025, 1, 2), date(2025, 1, 5)]);
}

#[test]
fn numbers_that_were_meant_as_text_are_mended_or_refused() {
    let claims = read(
        "member,date,allowed,code,modifier,diagnosis,location\nm,2025-01-01,1,27130.0,26.0,250.0,9990000017.0\n\
        m,2025-01-01,1,,,,9.99E+09\nm,2025-01-01,1,,,,\"9,990,000,017\"\n",
    );
    assert_eq!(codes(&claims), ["cpt|27130", "icd-9-cm|2500", "modifier|26"]);
    assert_eq!((&*claims.providers[0].location.id, reasons(&claims)), ("9990000017", vec!["bad-value"; 2]));
}

#[test]
fn voids_and_replacements_hold_in_any_order() {
    assert_eq!(survivors(&["a,paid,,,1", "b,replacement,a,,2", "c,replacement,b,,3"]), ["c 300"]);
    assert_eq!(survivors(&["a,paid,,,1", "a,replacement,,2025-02-01,2", "a,replacement,,2025-03-01,3"]), ["a 300"]);
    assert_eq!(survivors(&["a,paid,,,1", "b,replacement,a,2025-03-01,2", "c,replacement,a,2025-02-01,3"]), ["b 200"]);
    assert_eq!(survivors(&["a,paid,,,1", "a,void,,,", "z,paid,,,9"]), ["z 900"]);
    assert_eq!(survivors(&["a,paid,,,1", "b,replacement,a,,2", "c,void,b,,2"]), [""; 0]);
    assert_eq!(survivors(&["a,paid,,,1", "b,replacement,a,2025-02-01,2", "c,void,a,2025-03-01,2"]), [""; 0]);
    assert_eq!(survivors(&["a,paid,,,1", "b,void,a,2025-02-01,1", "c,replacement,a,2025-02-01,2"]), ["c 200"]);
    assert_eq!(survivors(&["a,paid,,,1", "a,reversal,,,(1.00)", "a,paid,,,2"]), ["a 200"]);
    assert_eq!(survivors(&["a,paid,,,3", "b,adjustment,a,,-1"]), ["a -100", "a 300"]);
    let again = read("member,date,claim,line,allowed\nm,2025-01-01,a,1,1\nm,2025-01-01,a,1,-1\nm,2025-01-01,a,1,1\n");
    assert_eq!((again.lines_used(), reasons(&again)), (1, vec!["reversed"; 2]));
    assert_eq!(survivors(&["a,paid,,,1", "b,denied,a,,0"]), [""; 0]);
    assert_eq!(survivors(&["a,paid,,,1", "b,pending,a,,2"]), ["a 100"]);
    assert_eq!(survivors(&["a,paid,,2025-02-01,1", "a,paid,,2025-03-01,2"]), ["a 100", "a 200"]);
}

#[test]
fn lines_that_do_not_count_are_accounted_for_by_name() {
    let first = format!("{CORRECTIONS}m,2025-01-01,a,,,,1\nm,2025-01-01,b,,,,2\n");
    let second: &[u8] = b"member,date,claim,original_claim,frequency,line,allowed\n,,v,a,8,1,\nm,2025-01-01,r,b,7,1,3\nm,2025-01-01,r,b,7,1,3\n";
    let claims = read_with(&[first.as_bytes(), second], Options::default()).unwrap();
    assert_eq!(
        (used(&claims), reasons(&claims)),
        (vec!["m r 2025-01-01 300".to_owned()], vec!["voided", "replaced", "voided", "duplicate"])
    );
}

#[test]
fn parquet_is_read_with_its_types_in_each_compression() {
    let schema = "message m { required binary member (STRING); optional int32 date (DATE); required int64 allowed (DECIMAL(12,2));
        optional group diagnoses (LIST) { repeated group list { required binary element (STRING); } } }";
    let codecs = [
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::ZSTD(Default::default()),
        Compression::LZ4_RAW,
    ];
    for compression in codecs {
        let (schema, mut bytes) = (Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap()), Vec::new());
        let properties = Arc::new(WriterProperties::builder().set_compression(compression).build());
        let mut writer = SerializedFileWriter::new(&mut bytes, schema, properties).unwrap();
        for member in ["m1", "m2"] {
            let mut group = writer.next_row_group().unwrap();
            for at in 0..4 {
                let mut column = group.next_column().unwrap().unwrap();
                match at {
                    0 => column.typed::<ByteArrayType>().write_batch(&[member.into(), member.into()], None, None),
                    1 => column.typed::<Int32Type>().write_batch(&[20_089], Some(&[1, 0]), None),
                    2 => column.typed::<Int64Type>().write_batch(&[-105, 7], None, None),
                    _ => column.typed::<ByteArrayType>().write_batch(
                        &["I10".into(), "E11.9".into()],
                        Some(&[2, 2, 0]),
                        Some(&[0, 1, 0]),
                    ),
                }
                .unwrap();
                column.close().unwrap();
            }
            group.close().unwrap();
        }
        writer.close().unwrap();
        let claims = read(&bytes);
        assert!(
            used(&claims).len() == 2 && used(&claims).iter().all(|it| it.ends_with("2025-01-01 -105")),
            "{:?}",
            used(&claims)
        );
        assert_eq!(codes(&claims), ["icd-10-cm|I10", "icd-10-cm|E119"]);
        assert_eq!(
            Vec::from_iter(claims.rejections.iter().map(|it| (it.row, it.reason.name()))),
            [(2, "no-date"), (4, "no-date")]
        );
        let fault = read_with(&[&bytes[..bytes.len() - 9]], Options::default()).unwrap_err();
        assert!(fault.to_string().contains("cannot be read as Parquet"), "{fault}");
    }
}

#[test]
fn a_parquet_float_that_lost_digits_is_no_identifier() {
    let schema = "message m { required float member; required float date; required float allowed; }";
    let (schema, mut bytes) = (Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap()), Vec::new());
    let mut writer = SerializedFileWriter::new(&mut bytes, schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for values in [[7.0, 8e9], [45_658.0; 2], [2e7, 1.5]] {
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<FloatType>().write_batch(&values, None, None).unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.close().unwrap();
    let claims = read(&bytes);
    assert!(matches!(&used(&claims)[..], [it] if it.starts_with("7 ") && it.ends_with("2025-01-01 2000000000")));
    assert_eq!(reasons(&claims), ["bad-value"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_spelling_of_a_date_gives_its_day(days in 0..30_000, style in 0..6_usize) {
        let day = (Day::EPOCH + days).date();
        let text = day.strftime(["%Y-%m-%d", "%m/%d/%Y", "%-m/%-d/%Y 0:00", "%Y%m%d", "%d-%b-%Y", "\"%B %-d, %Y\""][style]);
        let claims = read(format!("member,claim,date,allowed\na,c,{text},1\nb,d,12/31/2020,1\n"));
        prop_assert_eq!(&used(&claims)[0], &format!("a c {day} 100"));
    }

    #[test]
    fn lines_in_are_used_or_rejected_whatever_their_order(
        (rows, shuffled) in prop::collection::vec(
            "(m|n|),(2025-01-0[12]|2025-01-01|x|),[a-e],(||paid|void|replacement|reversal|denied),([a-e]|||),(2025-02-0[12]|),(-?[12]|1|2|x)\n", 1..25
        ).prop_flat_map(|it| (Just(it.clone()), Just(it).prop_shuffle()))
    ) {
        let [one, other] = [&rows, &shuffled].map(|it| read(format!("{CORRECTIONS}{}", it.concat())));
        prop_assert_eq!(one.lines_used() + one.rejections.len(), rows.len());
        prop_assert_eq!(used(&one), used(&other));
        let [mut one, mut other] = [&one, &other].map(reasons);
        one.sort_unstable();
        other.sort_unstable();
        prop_assert_eq!(one, other);
    }
}
