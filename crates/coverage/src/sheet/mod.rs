//! A plan's spreadsheet of rules, as PlanDefinitions. `docs/policies.md` describes the columns.

mod codes;
mod columns;
mod draft;

use payerd_fhir::{Json, Resource};
use payerd_sheet::SheetError;
use payerd_sheet::{DateOrder, Row};

use self::draft::Draft;
use crate::{Catalog, DataError, own_url};

/// The versions of policies in one file.
#[derive(Debug)]
#[non_exhaustive]
pub struct PolicySheet {
    pub policies: Vec<Resource>,
    /// What was restored on the way.
    pub remarks: Vec<SheetError>,
    /// For each policy, the place of its name and of each cell that refers to another resource.
    places: Vec<Vec<SheetError>>,
}

impl PolicySheet {
    /// Reads CSV or an Excel workbook. The catalog tells the systems of families. All faults are given at once.
    pub fn read(name: &str, bytes: &[u8], catalog: &Catalog) -> Result<Self, Vec<SheetError>> {
        let tables = payerd_sheet::read(name, bytes, &columns::ALL).map_err(|it| vec![it])?;
        let dates = tables
            .iter()
            .flat_map(|it| it.rows())
            .flat_map(|it| [it.cell(columns::FROM).text, it.cell(columns::TO).text]);
        let order = DateOrder::of(dates);
        let (mut drafts, mut errors, mut remarks) = (Vec::<Draft<'_>>::new(), Vec::new(), Vec::new());
        let mut by_name = rustc_hash::FxHashMap::default();
        for table in &tables {
            let mut above: Option<usize> = None;
            for row in table.rows() {
                // Merged cells leave the name on their first row alone.
                let at = match (identity(row, above.map(|it| &drafts[it])), above) {
                    (Some(identity), _) => *by_name.entry(identity.clone()).or_insert_with(|| {
                        drafts.push(Draft::new(identity, row));
                        drafts.len() - 1
                    }),
                    (None, Some(above)) => above,
                    (None, None) => {
                        errors.push(row.cell(columns::POLICY).error("the first row needs the name of its policy"));
                        continue;
                    }
                };
                drafts[at].add(row, &mut draft::Reading { order, catalog, errors: &mut errors, remarks: &mut remarks });
                above = Some(at);
            }
        }
        if drafts.is_empty() && errors.is_empty() {
            errors.push(SheetError { place: name.to_owned(), message: "it has a header, but no policy".into() });
        }
        let finished = drafts.into_iter().filter_map(|it| it.finish().map_err(|fault| errors.push(fault)).ok());
        let (policies, places): (Vec<Json>, _) = finished.unzip();
        let unreadable = |it: payerd_fhir::Fault| vec![SheetError { place: name.to_owned(), message: it.to_string() }];
        if !errors.is_empty() {
            return Err(errors);
        }
        Ok(Self {
            policies: policies.iter().map(Resource::from_json).collect::<Result<_, _>>().map_err(unreadable)?,
            remarks,
            places,
        })
    }

    /// A fault that the catalog found, at the cell that it is about. None if it is not in one of these policies.
    pub fn place(&self, fault: &DataError) -> Option<SheetError> {
        let id = fault.resource.strip_prefix("PlanDefinition/")?;
        let places = &self.places[self.policies.iter().position(|it| it.id() == Some(id))?];
        let message = fault.message.to_lowercase();
        let named = places[1..]
            .iter()
            .filter(|it| message.contains(&it.message.to_lowercase()))
            .min_by_key(|it| usize::MAX - it.message.len());
        Some(SheetError { place: named.unwrap_or(&places[0]).place.clone(), message: fault.message.clone() })
    }
}

/// The URL and version of a row's policy. None if the row names neither.
fn identity(row: Row<'_>, above: Option<&Draft<'_>>) -> Option<(String, String)> {
    let (name, version) = (row.cell(columns::POLICY).text, row.cell(columns::VERSION).text);
    // A spreadsheet may save the number 1 either way.
    let version = version.strip_suffix(".0").filter(|it| it.parse::<u32>().is_ok()).unwrap_or(version);
    let url = match name {
        "" => above.filter(|_| !version.is_empty())?.url.clone(),
        _ if name.contains("://") => name.to_owned(),
        _ => format!("{}{}", own_url!("PlanDefinition/"), draft::slug(name, 48)),
    };
    let inherited = above.filter(|it| it.url == url).map_or("1", |it| &it.version);
    Some((url.clone(), if version.is_empty() { inherited } else { version }.to_owned()))
}
