#![allow(dead_code, reason = "each test file uses a part")]

use std::io::Write;

use payerd_batch::episodes::Imported;
use payerd_batch::ranking::{FamilyRanks, Ranker, Settings, Subject};
use payerd_batch::{Batch, Directory, Outcome, export};
use payerd_claims::table::Formats;
use payerd_claims::{Claims, CodeKind, Options, Reader, parse_code};
use payerd_pricing::ontology::{Archetype, Code, Condition, EncounterType, Family, Ontology};
use tempfile::NamedTempFile;

pub fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
}

/// A code that begins with a letter and is not five long is a diagnosis.
pub fn codes(list: &str) -> Vec<Code> {
    let kind = |it: &str| {
        if it.starts_with(char::is_alphabetic) && (it.len() != 5 || it.contains('.')) {
            CodeKind::Diagnosis
        } else {
            CodeKind::Service
        }
    };
    list.split_whitespace().map(|it| parse_code(kind(it), it)).collect()
}

/// Each family has its id, archetype, triggers, relevant codes and reversions.
pub fn ontology(families: &[(&str, Archetype, &str, &str, &str)], conditions: Vec<Condition>) -> Ontology {
    let family = |it: &(&str, Archetype, _, _, _)| Family {
        id: it.0.into(),
        archetype: it.1,
        window: it.1.window(),
        region_level: 2,
        ..Family::default()
    };
    let kind = |(family, it): (usize, &(&str, _, &str, &str, &str))| EncounterType {
        id: it.0.into(),
        family,
        triggers: codes(it.2),
        relevant: codes(it.3),
        reversions: codes(it.4),
        ..EncounterType::default()
    };
    Ontology::new(
        "test".into(),
        families.iter().map(family).collect(),
        families.iter().enumerate().map(kind).collect(),
        conditions,
    )
    .unwrap()
}

/// The data runs through 2025.
pub fn claims(table: &str) -> Claims {
    let mut reader =
        Reader::new(Options { through: Some(jiff::civil::date(2025, 12, 31).into()), ..Options::default() }, &());
    reader.file(file(table).path()).unwrap();
    let claims = reader.finish().unwrap();
    assert!(claims.rejections.iter().all(|it| !it.reason.is_fault()), "{:?}", claims.rejections);
    claims
}

pub fn written(write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// Some columns of each row.
pub fn columns(table: &str, names: &str) -> Vec<String> {
    let rows = Vec::from_iter(table.lines().map(|it| Vec::from_iter(it.split(','))));
    let places = Vec::from_iter(names.split(',').map(|name| rows[0].iter().position(|it| *it == name).unwrap()));
    rows[1..].iter().map(|row| Vec::from_iter(places.iter().map(|it| row[*it])).join(",")).collect()
}

pub fn encounters(ontology: &Ontology, table: &str, names: &str) -> Vec<String> {
    let claims = claims(table);
    columns(&written(|out| export::encounters(&payerd_batch::Histories::new(&claims, ontology, &()), out)), names)
}

pub fn episodes(batch: &Batch<'_>, table: &str, names: &str) -> Vec<String> {
    let claims = claims(table);
    columns(&episodes_of(&batch.run(&claims).unwrap()), names)
}

pub fn episodes_of(outcome: &Outcome<'_>) -> String {
    written(|out| export::episodes(outcome, out))
}

/// The first family's, with regions at level 1.
pub fn rank(episodes: &str, locations: &str, settings: Settings) -> FamilyRanks {
    let (imported, mut directory) =
        (Imported::read(file(episodes).path(), &Formats::default(), false, &()).unwrap(), Directory::default());
    assert_eq!(imported.rejections, []);
    if !locations.is_empty() {
        directory.read_locations(file(locations).path(), &Formats::default()).unwrap();
    }
    Ranker::new(&imported.episodes, &directory, settings, &|_| 1).unwrap().rank(Subject::Location).remove(0)
}

pub fn costs(ranks: &FamilyRanks) -> Vec<f64> {
    ranks.rows.iter().map(|it| it.sku.cost.as_f64() / 100.0).collect()
}
