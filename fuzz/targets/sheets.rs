//! CSV and Excel, read whole and in blocks. Input that starts with `<` is the XML of a workbook, and is packed first.

#![no_main]

use std::io::{Cursor, Write};

use payerd_sheet::{Blocks, Column, Layout};
use zip::write::SimpleFileOptions;

const COLUMNS: &[Column] = &[&["id"], &["text"], &["note"]];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = if bytes.starts_with(b"<") { workbook(bytes) } else { bytes.to_vec() };
    for table in payerd_sheet::read("file", &file, COLUMNS).unwrap_or_default() {
        for row in table.rows() {
            assert!(COLUMNS.iter().any(|it| row.cell(it).filled().is_some()), "a blank row is handed over");
            assert!(row.cell(COLUMNS[2]).error("").place.starts_with("file, "));
        }
    }
    for block in Blocks::open("file", Cursor::new(file), &Layout::new(COLUMNS, 1, 1)).into_iter().flatten().flatten() {
        let mut last = 0;
        block.for_each(&mut |number, cells| {
            assert!(std::mem::replace(&mut last, number) < number, "rows are out of order");
            assert!(cells.iter().any(|it| !it.is_empty()), "a blank row is handed over");
        });
    }
});

/// Each line is one part: the worksheet, the shared strings, the styles, the workbook and its relationships.
fn workbook(lines: &[u8]) -> Vec<u8> {
    const ROOT: &[u8] = br#"<Relationships><Relationship Id="a" Target="xl/workbook.xml"
        Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>"#;
    let names = ["worksheets/sheet1.xml", "sharedStrings.xml", "styles.xml", "workbook.xml", "_rels/workbook.xml.rels"];
    let parts = names.map(|it| format!("xl/{it}")).into_iter().zip(lines.split(|it| *it == b'\n'));
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts.chain([("_rels/.rels".to_owned(), ROOT)]) {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(name, options).and_then(|()| Ok(archive.write_all(content)?)).expect("writing to memory");
    }
    archive.finish().expect("writing to memory").into_inner()
}
