//! Coding gap reports from a sheet, as in the guide's "assisted" approach: a row for each gap.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use payerd_fhir::{Canonical, Fault, Reference, Resource, ResourceKey, is_valid_id, resource_type};
use payerd_risk::{Hierarchy, Kind, Status};
use payerd_sheet::{Cell, Column, DateOrder, Row, SheetError, Table};
use payerd_store::{Draft, Store, Transaction};

use super::codes::Coded;
use super::models::{ModelName, Models};
use super::record::{Record, key_of};
use super::shape::{Group, Heading, agree_but_for, cite, cited_groups, group_for, is_computed};
use super::{Days, Risk};

const PATIENT: Column = &["patientId", "patient", "memberId"];
const START: Column = &["periodStart"];
const END: Column = &["periodEnd"];
const MODEL: Column = &["modelId", "model"];
const VERSION: Column = &["modelVersion"];
const CATEGORY: Column = &["ccCode", "hcc"];
const KIND: Column = &["suspectType", "ccType"];
const STATUS: Column = &["evidenceStatus"];
const SINCE: Column = &["evidenceStatusDate"];
/// The guide's own sample has the second spelling.
const HIERARCHY: Column = &["hierarchicalStatus", "hiearchicalStatus"];
const COLUMNS: [Column; 10] = [PATIENT, START, END, MODEL, VERSION, CATEGORY, KIND, STATUS, SINCE, HIERARCHY];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loaded {
    pub gaps: usize,
    pub reports: usize,
    /// Of the reports, those that were stored already, just so.
    pub unchanged: usize,
}

/// The rows of one report.
struct Rows<'t> {
    patient: Cell<'t>,
    model: ModelName,
    period: Days,
    groups: Vec<Group>,
}

/// Stores a report for each patient, model and period, in place of any that has been loaded or computed for them.
/// Remarks and evidence stay with their categories. If any row is at fault, nothing is stored.
pub fn load(
    risk: &Risk,
    store: &Store,
    name: &str,
    bytes: &[u8],
    today: Date,
) -> Result<Result<Loaded, Vec<SheetError>>, Fault> {
    let tables = match payerd_sheet::read(name, bytes, &COLUMNS) {
        Ok(tables) => tables,
        Err(error) => return Ok(Err(vec![error])),
    };
    let (models, rows) = (store.view(Models::read)?, || tables.iter().flat_map(Table::rows));
    let order = DateOrder::of(rows().flat_map(|row| [START, END, SINCE].map(|it| row.cell(it).text)));
    let (mut reports, mut errors) = (BTreeMap::new(), Vec::new());
    errors.extend(rows().filter_map(|row| add(&mut reports, row, &models, order).err()));
    store.write(|transaction| {
        for ((id, ..), rows) in &reports {
            if transaction.read(&ResourceKey::new(resource_type!(Patient), id))?.is_none() {
                errors.push(rows.patient.error(format!("there is no Patient/{id}")));
            }
        }
        if !errors.is_empty() {
            return Ok(Err(errors));
        }
        let mut loaded = Loaded { reports: reports.len(), ..Loaded::default() };
        for ((id, ..), rows) in &reports {
            loaded.gaps += rows.groups.len();
            loaded.unchanged += usize::from(!put(transaction, risk, &models, id, rows, today)?);
        }
        Ok(Ok(loaded))
    })
}

/// Whether the stored report has changed.
fn put(
    transaction: &mut Transaction<'_>,
    risk: &Risk,
    models: &Models,
    patient: &str,
    rows: &Rows<'_>,
    today: Date,
) -> Result<bool, Fault> {
    let Some(record) = Record::read(transaction, patient)? else { return Ok(false) };
    let heading = Heading { record: &record, model: &rows.model, period: &rows.period };
    let on_model = |it: &&Resource| models.of_report(it.root()).identity() == rows.model.identity();
    let earlier = Vec::from_iter(record.reports(&rows.period).filter(on_model));
    let mut report = heading.report(risk, &rows.groups, &earlier, None, today);
    let stored = transaction.read(&heading.key())?;
    for stored in stored.iter().map(Resource::root) {
        for (evidence, key) in stored.list("evaluatedResource").filter_map(|it| Some((it, key_of(it)?))) {
            let is_for = |it: &&Group| {
                cited_groups(evidence).any(|id| group_for(stored, &it.code).and_then(|it| it.str("id")) == Some(id))
            };
            cite(&mut report, &key, None);
            rows.groups.iter().filter(is_for).for_each(|it| cite(&mut report, &key, Some(&it.id())));
        }
    }
    let report = Resource::from_json(&report)?;
    let is_same = |it: Resource| !is_computed(it.root()) && agree_but_for(it.root(), report.root(), &["meta", "date"]);
    if stored.is_some_and(is_same) {
        return Ok(false);
    }
    rows.model.store(transaction)?;
    transaction.update(&Draft::of(&report)?).map(|_| true)
}

fn add<'t>(
    reports: &mut BTreeMap<(String, String, Date, Date), Rows<'t>>,
    row: Row<'t>,
    models: &Models,
    order: DateOrder,
) -> Result<(), SheetError> {
    let date = |cell: Cell<'_>| order.date(cell.text).map_err(|it| cell.error(it));
    let (patient, period) = (required(row, PATIENT)?, date(required(row, START)?)?..=date(required(row, END)?)?);
    if period.is_empty() {
        return Err(row.cell(END).error("the period ends before it starts"));
    }
    let id = Reference::parse(patient.text).key().map_or(patient.text.to_owned(), |it| it.id);
    if !is_valid_id(&id) {
        return Err(patient.error("this is not the id of a Patient"));
    }
    let group = Group {
        code: category(required(row, CATEGORY)?)?,
        kind: coded(required(row, KIND)?)?,
        status: row.cell(STATUS).filled().map(coded).transpose()?,
        since: row.cell(SINCE).filled().map(date).transpose()?,
        hierarchy: row.cell(HIERARCHY).filled().map(coded::<Hierarchy>).transpose()?,
        finding: None,
        diagnoses: BTreeSet::new(),
        evidence: BTreeSet::new(),
    };
    if group.kind == Kind::NetNew && group.status == Some(Status::Open) {
        return Err(row.cell(STATUS).error("a net-new category is documented, so it cannot be an open gap"));
    }
    let model = model(row, models)?;
    let key = (id, model.identity(), *period.start(), *period.end());
    let groups = &mut reports.entry(key).or_insert(Rows { patient, model, period, groups: Vec::new() }).groups;
    match groups.iter().find(|it| it.code == group.code) {
        None => groups.push(group),
        Some(same) if *same == group => {}
        Some(_) => return Err(row.cell(CATEGORY).error("an earlier row says otherwise of this patient and category")),
    }
    Ok(())
}

/// By a Measure's id, URL or identifier. A URL need not be that of a stored one.
fn model(row: Row<'_>, models: &Models) -> Result<ModelName, SheetError> {
    let (cell, version) = (required(row, MODEL)?, row.cell(VERSION).filled().map(whole));
    let url = Canonical::parse(cell.text);
    let in_version = Canonical { version: version.map(str::to_owned), ..url.clone() };
    let found = models.with_id(cell.text).or_else(|| models.with_url(&in_version)).or_else(|| models.with_url(&url));
    match (found, &models.with_identifier(cell.text, version)[..]) {
        (Some(ModelName { version: Some(own), .. }), _) if version.is_some_and(|it| it.parse() != Ok(own)) => {
            Err(row.cell(VERSION).error(format!("the Measure is of {own}")))
        }
        (Some(model), _) => Ok(model),
        (None, [only]) => Ok(only.clone()),
        (None, [_, ..]) => Err(row.cell(VERSION).error("several models have this identifier, so a version is needed")),
        (None, []) if url::Url::parse(&url.url).is_ok() && !cell.text.contains(char::is_whitespace) => {
            Ok(ModelName { measure: in_version, version: None })
        }
        (None, []) => {
            Err(cell
                .error("no Measure has this id, URL or identifier in that version; payerd's own are CMS-HCC 24 and 28"))
        }
    }
}

/// `37`, `HCC 37` or `HCC037`. Other models' codes may have letters and dots.
fn category(cell: Cell<'_>) -> Result<String, SheetError> {
    let text = whole(cell).to_ascii_uppercase();
    let bare = text.trim_start_matches("HCC").trim_start_matches([' ', '-']);
    let code = bare.parse::<u16>().map_or_else(|_| bare.to_owned(), |it| it.to_string());
    let is_code = code.len() <= 20 && is_valid_id(&code) && code.contains(|it: char| it.is_ascii_digit());
    if is_code { Ok(code) } else { Err(cell.error(format!("\"{:.40}\" is not a condition category", cell.text))) }
}

/// Some programs save the number 28 as `28.0`.
fn whole(cell: Cell<'_>) -> &str {
    let is_whole = |it: &(&str, &str)| !it.1.is_empty() && it.1.bytes().all(|it| it == b'0');
    cell.text.split_once('.').filter(is_whole).map_or(cell.text, |it| it.0)
}

fn required(row: Row<'_>, column: Column) -> Result<Cell<'_>, SheetError> {
    row.cell(column).filled().ok_or_else(|| row.cell(column).error("a value is needed"))
}

fn coded<T: Coded>(cell: Cell<'_>) -> Result<T, SheetError> {
    T::parse(cell.text).map_err(|it| cell.error(it))
}
