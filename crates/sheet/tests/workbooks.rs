//! Workbooks, made here from their XML.

use std::io::{Cursor, Write};

use payerd_sheet::{Blocks, Column, Layout};

const COLUMNS: &[Column] = &[&["id"], &["text"]];
const RELATIONSHIPS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
const HEADER: &str = r#"<row r="1"><c r="A1" t="str"><v>id</v></c><c r="B1" t="str"><v>text</v></c></row>"#;

/// The rows of each worksheet, and one shared string.
fn workbook(sheets: &[&str], shared: &str) -> Vec<u8> {
    let link = |id: usize, kind: &str, to: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{RELATIONSHIPS}/{kind}" Target="{to}"/>"#)
    };
    let each = |write: &dyn Fn(usize) -> String| String::from_iter((0..sheets.len()).map(write));
    let names = each(&|it| format!(r#"<sheet name="S{it}" r:id="r{it}"/>"#));
    let links = each(&|it| link(it, "worksheet", &format!("worksheets/{it}.xml")));
    let mut parts = vec![
        (
            "_rels/.rels".to_owned(),
            format!("<Relationships>{}</Relationships>", link(0, "officeDocument", "xl/workbook.xml")),
        ),
        (
            "xl/workbook.xml".to_owned(),
            format!(r#"<workbook xmlns:r="{RELATIONSHIPS}"><sheets>{names}</sheets></workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels".to_owned(), format!("<Relationships>{links}</Relationships>")),
        ("xl/sharedStrings.xml".to_owned(), shared.to_owned()),
        (
            "xl/styles.xml".to_owned(),
            r#"<styleSheet><cellXfs><xf/><xf numFmtId="14"/></cellXfs></styleSheet>"#.to_owned(),
        ),
    ];
    for (at, rows) in sheets.iter().enumerate() {
        parts
            .push((format!("xl/worksheets/{at}.xml"), format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")));
    }
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The id and the text of each row, or the fault.
fn rows_with(sheets: &[&str], shared: &str) -> String {
    let blocks = match Blocks::open("f", Cursor::new(workbook(sheets, shared)), &Layout::new(COLUMNS, 2, 0)) {
        Ok(blocks) => blocks,
        Err(fault) => return fault.to_string(),
    };
    let mut rows = Vec::new();
    for block in blocks.map(Result::unwrap) {
        block.for_each(&mut |_, cells| rows.push([0, 1].map(|it| &*cells[block.header.positions(it)[0]]).join("=")));
    }
    rows.join(" ")
}

fn rows(sheets: &[&str]) -> String {
    rows_with(sheets, "<sst><si><t>shared</t></si></sst>")
}

#[test]
fn worksheets_come_in_their_order() {
    let [one, two] = [1, 2].map(|it| format!(r#"{HEADER}<row><c><v>{it}</v></c><c s="1"><v>46117</v></c></row>"#));
    assert_eq!(rows(&[&one, &two]), "1=2026-04-05 2=2026-04-05");
}

#[test]
fn a_column_far_to_the_right_is_its_own() {
    let row = |number: u8, cells: [&str; 3]| {
        let cell = |(column, text)| format!(r#"<c r="{column}{number}" t="str"><v>{text}</v></c>"#);
        format!("<row>{}</row>", String::from_iter(["A", "ZY", "ZZ"].into_iter().zip(cells).map(cell)))
    };
    assert_eq!(rows(&[&(row(1, ["id", "text", "other"]) + &row(2, ["1", "a", "b"]))]), "1=a");
}

#[test]
fn a_small_workbook_cannot_fill_memory() {
    let far = String::from_iter((1..2000).map(|it| format!(r#"<row><c r="XFD{it}"><v>1</v></c></row>"#)));
    assert_eq!(rows(&[&far]), "f: its cells take more than the limit of 512 MiB");
}
