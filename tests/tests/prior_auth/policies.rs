//! `payerd policy`: import, check and explain.

use std::io::{Cursor, Write};

use payerd_tests::{Folder, Server, Value, json};

use crate::support::*;

const SHEET: &str = "Policy,From,Codes,Authorization,Criterion,Kind,Test\nBeds,2024-08-13,E0250,yes,Âgé,age,>= 65\n";

fn need(server: &Server, code: &str) -> String {
    told(&orders(server, &order_sign(&order("o", code), &[]))[0], "pa-needed")
}

/// A workbook of one sheet. A cell that is all digits is a number, and one that starts with `@` a date's serial number.
fn workbook(rows: &[&[&str]]) -> Vec<u8> {
    let cell = |text: &&str| match text.strip_prefix('@') {
        Some(serial) => format!("<c s=\"1\"><v>{serial}</v></c>"),
        None if text.parse::<u32>().is_ok() => format!("<c><v>{text}</v></c>"),
        None => format!("<c t=\"inlineStr\"><is><t>{text}</t></is></c>"),
    };
    let rows =
        String::from_iter(rows.iter().map(|it| format!("<row>{}</row>", String::from_iter(it.iter().map(cell)))));
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |of: &str, target: &str| {
        format!("<Relationships><Relationship Id=\"r1\" Type=\"{kind}/{of}\" Target=\"{target}\"/></Relationships>")
    };
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, xml) in [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        (
            "xl/workbook.xml",
            format!(
                "<workbook xmlns:r=\"{kind}\"><sheets><sheet name=\"Rules\" sheetId=\"1\" r:id=\"r1\"/></sheets></workbook>"
            ),
        ),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml")),
        (
            "xl/styles.xml",
            "<styleSheet><cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"14\"/></cellXfs></styleSheet>".into(),
        ),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn an_import_shows_its_changes_and_takes_effect_at_once() {
    let server = Server::demo(&[]);
    assert_says(
        succeeds(import(&server, SHEET, &["--dry-run"])),
        &["New: Beds, version 1", "+ service: E0250", "Would import 1 new"],
    );
    assert_eq!(need(&server, BED), "no-auth");
    succeeds(import(&server, SHEET.replace(">= 65", "> 120"), &[]));
    assert_eq!(need(&server, BED), "auth-needed");
    let changed = succeeds(import(&server, SHEET.replace(BED, ADAPTIVE_BED).replace(">= 65", "> 120"), &[]));
    assert_says(changed, &["Changed: Beds", "- service: E0250", "+ service: E0260"]);
    assert_eq!([need(&server, BED), need(&server, ADAPTIVE_BED)], ["no-auth", "auth-needed"]);
}

#[test]
fn a_sheet_means_the_same_however_it_was_saved() {
    let server = Server::demo(&[]);
    succeeds(import(&server, SHEET, &[]));
    let header = ["Policy", "From", "Codes", "Authorization", "Criterion", "Kind", "Test"];
    for saved in [
        format!("\u{feff}{}", SHEET.replace('\n', "\r\n")).into_bytes(),
        SHEET.replace("Test\n", "Test,Version,Remarks\n").replace("65\n", "65,1.0,Ours\n").into_bytes(),
        format!("\u{feff}{}", SHEET.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        b"Our rules\n\nPOLICY;effective date;code;PA required;criterion;kind;test\n;;;\nBeds;13.08.2024;e0250;Y;\xC2g\xE9;Age;at least 65".to_vec(),
        workbook(&[&["Our rules"], &header, &["Beds", "@45517", "E0250", "Yes", "Âgé", "age", "&gt;= 65"]]),
    ] {
        assert_eq!(succeeds(import(&server, saved, &[])), "Imported 0 new, 0 changed; 1 unchanged\n");
    }
}

#[test]
fn a_faulty_sheet_names_every_place_and_changes_nothing() {
    let server = Server::demo(&[]);
    let header = ["Policy", "Codes", "Code system", "Authorization", "Limit"];
    let rows: [&[&str]; 4] = [
        &header,
        &["Beds", "E0250", "", "yes"],
        &["Room", "450", "", "yes"],
        &["Oxygen", "E0424", "", "maybe", "a few"],
    ];
    let refused = import(&server, workbook(&rows), &[]);
    assert_eq!((refused.status, need(&server, BED).as_str()), (Some(1), "no-auth"));
    assert_says(
        refused.stderr,
        &["Rules", "row 3, column B", "may have lost leading zeros", "row 4, column D", "row 4, column E"],
    );
    let restored = import(&server, workbook(&[&header, &["Anesthesia", "100", "CPT", "yes"]]), &[]);
    assert_says(&restored.stderr, &["100 was read as 00100"]);
    assert_says(succeeds(restored), &["service: 00100"]);
    for (sheet, words) in [
        ("Policy,Codes,Authorization\nA,https://plan.example/ValueSet/absent,yes", "ValueSet/absent"),
        ("Policy,Codes,Authorization,Plans\nA,E0250,yes,Gold", "row 2, column D"),
        ("Policy,Codes,Authorization,From\nA,E0250,yes,4/5/2026", "ambiguous"),
        ("", "header"),
    ] {
        assert_says(import(&server, sheet, &[]).stderr, &[words, "Nothing was imported"]);
    }
}

#[test]
fn a_check_finds_overlaps_and_what_nobody_can_meet() {
    let server = Server::demo(&[]);
    let sheet = "Policy,Codes,Authorization,Criterion,Kind,Test\nChairs,K0823,yes,A child,age,< 18\n,,,A senior,age,>= 65\nStray,A9999,yes";
    succeeds(import(&server, sheet, &[]));
    let found = command(&server, &["policy", "check"]);
    assert_eq!((found.status, found.stdout.lines().count()), (Some(1), 3), "{found:?}");
    assert_says(found.stdout, &["overlaps", "on K0823", "nobody can meet both \"A child\"", "a benefit for A9999"]);
}

#[test]
fn an_explanation_gives_each_criterion_with_its_evidence_and_stores_nothing() {
    let (server, folder) = (payer(&[]), Folder::new());
    let explain = |request: Value| {
        succeeds(command(&server, &["policy", "explain", &folder.write("request.json", request.to_string())]))
    };
    let phrases = [
        "[met] Heart failure",
        "Condition/heart in the EHR",
        "[not met] Low oxygen",
        "95 %",
        "[no evidence] Therapy",
        "pended",
    ];
    assert_says(explain(order_sign(&order("o", BED), &[heart_failure("active"), saturation(95, 1)])), &phrases);
    assert_says(
        explain(claim("c", &[item(1, BED)], &qualifying())),
        &["Item 1: covered, auth-needed", "Outcome: approved"],
    );
    assert_eq!(decisions(&inquire(&server, None)), "");
}

#[test]
fn a_criterion_can_be_a_definition_in_a_library() {
    let server = Server::demo(&[]);
    load(&server, &[read_json(&payerd_tests::repository().join("tests/logic/Cases.json"))]);
    let sheet = "Policy,Codes,Authorization,Criterion,Kind,Library,Definition\nBeds,E0250,yes,Tagged,logic,https://demo-payer.example/fhir/Library/Cases,";
    let compose = json!({ "include": [{ "system": SNOMED, "concept": [{ "code": "1" }] }] });
    server.store(&json!({ "resourceType": "ValueSet", "id": "drugs", "url": "https://demo-payer.example/fhir/ValueSet/drugs", "status": "active", "compose": compose }));
    for (definition, words) in [("Absent", "Absent"), ("Gender", "gives a Boolean")] {
        assert_says(import(&server, format!("{sheet}{definition}"), &[]).stderr, &["row 2, column G", words]);
    }
    succeeds(import(&server, format!("{sheet}IP"), &[]));
    let tagged = edit(&order_sign(&order("o", BED), &[]), PATIENT, json!({ "meta": { "tag": [{ "code": "ip" }] } }));
    assert_eq!([need(&server, BED), told(&orders(&server, &tagged)[0], "pa-needed")], ["auth-needed", "satisfied"]);
}
