//! The operator's settings, and what is read from them at the start.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use payerd_fhir::Fault;
use payerd_risk::{DEFAULT_PAYMENT_YEAR, EligibleProcedures, Payment, PaymentSettings};
use payerd_sheet::{Blocks, Column, Layout, SheetError};
use serde::Deserialize;

const PROCEDURE: Column = &["cpt_hcpcs_code", "hcpcs_cpt_code", "hcpcs_code", "cpt_code", "hcpcs", "cpt", "code"];
const INCLUDED: Column = &["included", "is_included"];

/// The `[risk]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// For the commands. An operation takes it from its period.
    pub payment_year: i16,
    /// CMS's list of the procedures that make a professional or outpatient claim count.
    pub eligible_procedures: Option<PathBuf>,
    /// For how many years before a period a chronic condition opens a gap.
    pub(crate) lookback_years: u8,
    /// By payment year, what differs from CMS's announcement or is not built in.
    pub(crate) years: BTreeMap<String, PaymentSettings>,
}

/// Scores and coding gaps from the store. The default has no list of eligible procedures.
#[derive(Debug, Default)]
pub struct Risk {
    pub(super) settings: Settings,
    pub(super) procedures: Option<EligibleProcedures>,
    /// `Organization/id`.
    pub(super) reporter: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            payment_year: DEFAULT_PAYMENT_YEAR,
            eligible_procedures: None,
            lookback_years: 3,
            years: BTreeMap::new(),
        }
    }
}

impl Settings {
    pub fn of_year(&self, year: i16) -> PaymentSettings {
        self.years.get(&year.to_string()).copied().unwrap_or_default()
    }

    pub fn check(&self) -> Result<(), Fault> {
        if !(1900..=9999).contains(&self.payment_year) {
            return Err(Fault::invalid(format!("risk.payment_year: {} is not a year", self.payment_year)));
        }
        for (name, stated) in &self.years {
            let refused = |cause: String| Fault::invalid(format!("risk.years.{name}: {cause}"));
            let year =
                name.parse().ok().filter(|_| name.len() == 4).ok_or_else(|| refused("this is not a year".into()))?;
            Payment::new(year, stated).map_err(|it| refused(it.to_string()))?;
        }
        Ok(())
    }
}

impl Risk {
    pub fn new(settings: &Settings, reporter: Option<&str>) -> Result<Self, Fault> {
        settings.check()?;
        let procedures = settings.eligible_procedures.as_deref().map(read_procedures).transpose();
        let procedures = procedures.map_err(|it| Fault::invalid(format!("risk.eligible_procedures: {it}")))?;
        Ok(Self { settings: settings.clone(), procedures, reporter: reporter.map(str::to_owned) })
    }
}

/// CMS's own file lists codes that are left out too, and marks the others in a column such as `Included in 2026`.
fn read_procedures(path: &Path) -> Result<EligibleProcedures, SheetError> {
    let name = path.display().to_string();
    let whole = |message: String| SheetError { place: name.clone(), message };
    let file = std::fs::File::open(path).map_err(|it| whole(it.to_string()))?;
    let mut list = EligibleProcedures::default();
    for block in Blocks::open(&name, file, &Layout::new(&[PROCEDURE, INCLUDED], 1, 0))? {
        let (block, mut fault) = (block?, None);
        let header = &block.header;
        let is_mark = |title: &String| payerd_sheet::plain(title).contains("included");
        let marks = Vec::from_iter((0..header.titles.len()).filter(|it| is_mark(&header.titles[*it])));
        if marks.len() > 1 {
            return Err(whole("several columns tell whether a code is included: keep one".to_owned()));
        }
        block.for_each(&mut |row, cells| {
            let cell = |at: &usize| cells.get(*at).map_or("", |it| it);
            let code = header.positions(0).first().map_or("", cell);
            let message = match marks.first().map(|it| payerd_sheet::plain(cell(it))).as_deref() {
                Some("" | "no" | "n" | "false" | "0") => return,
                None | Some("yes" | "y" | "true" | "1" | "x") if list.insert(code) => return,
                None | Some("yes" | "y" | "true" | "1" | "x") => format!("\"{code:.20}\" is not a CPT or HCPCS code"),
                Some(mark) => format!("\"{mark:.20}\" is neither yes nor no"),
            };
            fault.get_or_insert_with(|| SheetError { place: format!("{}, row {row}", header.name), message });
        });
        fault.map_or(Ok(()), Err)?;
    }
    if list.is_empty() { Err(whole("it lists no code".to_owned())) } else { Ok(list) }
}
