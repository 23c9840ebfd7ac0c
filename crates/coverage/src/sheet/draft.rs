//! The rows of one version of a policy, gathered into a PlanDefinition.

use std::fmt::Display;
use std::str::FromStr;

use payerd_fhir::build::{extension, period};
use payerd_fhir::{Json, object};
use payerd_sheet::{Cell, Column, DateOrder, Row, SheetError};

use super::codes::{self, Entry, Field};
use super::columns::*;
use crate::policy::criterion::{COMMON, KINDS, parts_of};
use crate::policy::{self, fingerprint};
use crate::{Catalog, Documentation, Limit, Named, Span, Test};

pub(crate) struct Draft<'a> {
    pub url: String,
    pub version: String,
    first: Row<'a>,
    /// What all its rows must agree on: the name of a part, the name of its value, and the value.
    settings: Vec<(&'static str, &'static str, Json)>,
    /// What its rows add up.
    parts: Vec<Json>,
    seen: rustc_hash::FxHashSet<String>,
    criteria: Vec<Json>,
    places: Vec<SheetError>,
    has_errors: bool,
}

pub(crate) struct Reading<'r> {
    pub order: DateOrder,
    pub catalog: &'r Catalog,
    pub errors: &'r mut Vec<SheetError>,
    pub remarks: &'r mut Vec<SheetError>,
}

impl<'a> Draft<'a> {
    pub fn new((url, version): (String, String), first: Row<'a>) -> Self {
        let (settings, parts, seen, criteria) = Default::default();
        Self {
            url,
            version,
            first,
            settings,
            parts,
            seen,
            criteria,
            places: vec![first.cell(POLICY).error("")],
            has_errors: false,
        }
    }

    pub fn add(&mut self, row: Row<'_>, reading: &mut Reading<'_>) {
        let before = reading.errors.len();
        for (column, cell) in ALL.into_iter().filter_map(|it| Some((it, row.cell(it).filled()?))) {
            if let Err(message) = self.add_cell(column, cell, row, reading) {
                reading.errors.push(cell.error(message));
            }
        }
        if OF_CRITERION.iter().any(|it| row.cell(it.1).filled().is_some()) {
            match self.criterion(row, reading) {
                Ok(criterion) if self.criteria.contains(&criterion) => {}
                Ok(criterion) => self.criteria.push(criterion),
                Err(error) => reading.errors.push(error),
            }
        }
        self.has_errors |= reading.errors.len() > before;
    }

    pub fn finish(mut self) -> Result<(Json, Vec<SheetError>), SheetError> {
        let mut take =
            |name: &str| self.settings.iter().position(|it| it.0 == name).map(|at| self.settings.remove(at).2);
        let (title, from, to) = (take("title"), take("from"), take("to"));
        if !self.has_errors && self.settings.iter().all(|it| it.0 != "authorization") {
            return Err(self
                .first
                .cell(AUTHORIZATION)
                .error("say yes or no: does this policy need prior authorization?"));
        }
        let has = |name: &str| self.parts.iter().any(|it| it.get("url").and_then(Json::as_str) == Some(name));
        if has("questionnaire") && !has("documentation") {
            self.parts.push(extension("documentation", "valueCode", "clinical"));
        }
        self.parts.extend(self.settings.into_iter().map(|(name, kind, value)| extension(name, kind, value)));
        let name = self.url.rsplit('/').next().unwrap_or_default();
        let id = format!("{}-{:08x}", slug(name, 48), fingerprint(&format!("{}|{}", self.url, self.version)) >> 32);
        let criteria = self.criteria.into_iter().map(|it| object! { "url": policy::CRITERION, "extension": it });
        let policy = object! {
            "resourceType": "PlanDefinition",
            "id": id,
            "extension": Json::from_iter([object! { "url": policy::POLICY, "extension": self.parts }].into_iter().chain(criteria)),
            "url": &self.url,
            "version": self.version,
            "title": title.unwrap_or_else(|| self.first.cell(POLICY).filled().map_or(name, |it| it.text).into()),
            "status": "active",
            "effectivePeriod": period(from, to),
        };
        Ok((policy, self.places))
    }

    fn add_cell(
        &mut self,
        column: Column,
        cell: Cell<'_>,
        row: Row<'_>,
        reading: &mut Reading<'_>,
    ) -> Result<(), String> {
        let text = cell.text;
        let yes_or_no = || Test::yes_or_no(text).ok_or_else(|| format!("\"{text:.40}\" is neither yes nor no"));
        let names = || text.split([',', ';', '\n']).map(str::trim).filter(|it| !it.is_empty());
        match column {
            TITLE => self.set("title", "", text)?,
            FROM => self.set("from", "", reading.order.date(text)?)?,
            TO => self.set("to", "", reading.order.date(text)?)?,
            AUTHORIZATION => self.set("authorization", "valueBoolean", yes_or_no()?)?,
            ADAPTIVE => self.set("adaptive", "valueBoolean", yes_or_no()?)?,
            LIMIT => self.set("limit", "valueString", tidied::<Limit>(text)?)?,
            APPROVAL => self.set("approval", "valueString", tidied::<Span>(text)?)?,
            INSTRUCTIONS => self.set("instructions", "valueString", text)?,
            LINK | APP if !text.starts_with("http") || text.contains(char::is_whitespace) => {
                return Err("this must be one http or https URL".into());
            }
            LINK => self.set("link", "valueUrl", text)?,
            APP => self.set("app", "valueUrl", text)?,
            CLAIM_FORM => {
                self.set("claim-form", "valueCanonical", text)?;
                self.places.push(cell.error(text));
            }
            FORM => names().for_each(|it| self.refer("questionnaire", "valueCanonical", it, cell)),
            PLANS if text.eq_ignore_ascii_case("all") => {}
            PLANS => names().for_each(|it| self.refer("plan", "valueString", it, cell)),
            FAMILIES => {
                for name in names() {
                    let found = reading.catalog.families_named(name);
                    found.first().ok_or_else(|| format!("\"{name:.60}\" is not a family of any plan"))?;
                    found.iter().for_each(|it| self.push(extension("family", "valueCoding", it.to_coding())));
                }
            }
            DOCUMENTATION => {
                for name in names().map(str::to_lowercase) {
                    let kind = Documentation::from_code(name.trim_end_matches("istrative"))
                        .ok_or("this must be clinical, admin or patient")?;
                    self.push(extension("documentation", "valueCode", kind.code()));
                }
            }
            EXEMPT => {
                for number in names().flat_map(str::split_whitespace) {
                    if number.len() != 10 || !number.bytes().all(|it| it.is_ascii_digit()) {
                        return Err(format!("\"{number:.40}\" is not an NPI, which has ten digits"));
                    }
                    self.push(extension("exempt", "valueString", number));
                }
            }
            CODES => self
                .codes("service", cell, row.cell(SYSTEM).text, Field::Services, reading)?
                .into_iter()
                .for_each(|it| self.push(it)),
            DOCUMENTS => self.labelled("document", text, "", Field::Loinc)?,
            ALTERNATIVES => self.labelled("alternative", text, row.cell(SYSTEM).text, Field::Services)?,
            COMPANIONS => self.labelled("companion", text, row.cell(SYSTEM).text, Field::Services)?,
            _ => {}
        }
        Ok(())
    }

    fn criterion(&mut self, row: Row<'_>, reading: &mut Reading<'_>) -> Result<Json, SheetError> {
        let kind = row.cell(KIND).text.to_lowercase();
        let allowed = parts_of(&kind)
            .ok_or_else(|| row.cell(KIND).error(format!("a criterion needs one of the kinds {KINDS}")))?;
        let is_numeric = matches!(&*kind, "age" | "result");
        let mut parts = Vec::new();
        for (name, column) in OF_CRITERION {
            let cell = row.cell(column);
            let is_allowed = COMMON.contains(&name) || allowed.contains(&name);
            let is_needed = matches!(name, "text" | "code" | "library" | "definition")
                || (is_numeric && matches!(name, "test" | "unit"));
            let value = match name {
                _ if cell.text.is_empty() && is_allowed && is_needed => {
                    Err(format!("a criterion of the kind {kind} needs this"))
                }
                _ if cell.text.is_empty() => continue,
                _ if !is_allowed => Err(format!("this does not go with the kind {kind}")),
                "code" => {
                    let field = match &*kind {
                        "diagnosis" => Field::Diagnoses,
                        "result" => Field::Loinc,
                        _ => Field::Services,
                    };
                    parts.extend(self.codes(name, cell, "", field, reading).map_err(|it| cell.error(it))?);
                    continue;
                }
                "test" if is_numeric && Test::yes_or_no(cell.text).is_some() => {
                    Err("this must be a range of numbers".into())
                }
                "test" => tidied::<Test>(cell.text),
                "within" => tidied::<Span>(cell.text),
                "kind" => Ok(kind.clone()),
                _ => Ok(cell.text.to_owned()),
            };
            if matches!(name, "library" | "definition" | "linkId") {
                self.places.push(cell.error(cell.text));
            }
            let value_name = if name == "library" { "valueCanonical" } else { "valueString" };
            parts.push(extension(name, value_name, value.map_err(|it| cell.error(it))?));
        }
        Ok(parts.into())
    }

    fn codes(
        &mut self,
        name: &str,
        cell: Cell<'_>,
        system: &str,
        field: Field,
        reading: &mut Reading<'_>,
    ) -> Result<Vec<Json>, String> {
        let (entries, remarks) = codes::read(cell.text, system, field)?;
        reading.remarks.extend(remarks.into_iter().map(|it| cell.error(it)));
        let part = |entry| match entry {
            Entry::Code(code) => extension(name, "valueCoding", code.to_coding()),
            Entry::ValueSet(url) => {
                self.places.push(cell.error(&url));
                extension(name, "valueCanonical", url)
            }
        };
        Ok(entries.into_iter().map(part).collect())
    }

    /// Entries that are parted by semicolons or lines: each a code, and then perhaps its name in brackets.
    fn labelled(&mut self, name: &str, text: &str, system: &str, field: Field) -> Result<(), String> {
        for entry in text.split([';', '\n']) {
            let (codes, label) =
                entry.split_once('(').map_or((entry, None), |(codes, label)| (codes, label.trim().strip_suffix(')')));
            for code in codes::read(codes, system, field)?.0 {
                let Entry::Code(code) = code else { return Err("this takes codes, not a value set".into()) };
                self.push(extension(
                    name,
                    "valueCoding",
                    Named { display: label.map(str::to_owned), ..code }.to_coding(),
                ));
            }
        }
        Ok(())
    }

    fn set(&mut self, name: &'static str, value_name: &'static str, value: impl Into<Json>) -> Result<(), String> {
        let value = value.into();
        match self.settings.iter().find(|it| it.0 == name) {
            Some((.., earlier)) if *earlier != value => {
                return Err(format!(
                    "an earlier row of this policy says {earlier}; a change needs another version or another policy"
                ));
            }
            Some(_) => {}
            None => self.settings.push((name, value_name, value)),
        }
        Ok(())
    }

    fn refer(&mut self, name: &str, value_name: &str, value: &str, cell: Cell<'_>) {
        self.places.push(cell.error(value));
        self.push(extension(name, value_name, value));
    }

    fn push(&mut self, part: Json) {
        if self.seen.insert(part.to_string()) {
            self.parts.push(part);
        }
    }
}

/// A name as part of an id. One that had to be cut, or has no Latin letter, ends in its fingerprint.
pub(crate) fn slug(name: &str, longest: usize) -> String {
    let lower = name.to_lowercase();
    let words =
        Vec::from_iter(lower.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty())).join("-");
    if words.len() > longest || words.is_empty() {
        return format!("{words:.0$}{1:08x}", longest - 8, fingerprint(&lower) >> 32);
    }
    words
}

fn tidied<T: FromStr<Err = String> + Display>(text: &str) -> Result<String, String> {
    text.parse::<T>().map(|it| it.to_string()).map_err(|it| format!("this {it}"))
}
