//! A sheet of inputs: one value in each row.

use std::collections::BTreeSet;

use payerd_sheet::{Cell, Column, DateOrder, DecimalMark, Row, SheetError, plain};

use crate::number::Number;
use crate::{Dimension, Inputs, Level, Span, Stratum, Unit};

const NAME: Column = &["name", "metric", "input", "code", "term"];
const VALUE: Column = &["value", "amount"];
const MEASURE: Column = &["measure"];
const BASELINE: Column = &["baseline"];
const FROM: Column = &["baseline_start"];
const TO: Column = &["baseline_end"];
/// In the order of [`Dimension::ALL`].
const STRATA: [Column; 5] = [&["facility"], &["taxid", "tin"], &["group"], &["geography", "zip"], &["cohort"]];
const NOTE: Column = &["note", "notes", "comment", "comments", "remarks", "description"];

const MAX_ROWS: usize = 100_000;

impl Inputs {
    /// Reads CSV or an Excel workbook, and reports every faulty row. An empty value is one that is not given.
    pub fn read_sheet(&mut self, name: &str, bytes: &[u8]) -> Result<(), Vec<SheetError>> {
        let columns = [&[NAME, VALUE, MEASURE, BASELINE, FROM, TO, NOTE][..], &STRATA].concat();
        let tables = payerd_sheet::read(name, bytes, &columns).map_err(|it| vec![it])?;
        let rows = Vec::from_iter(tables.iter().flat_map(|it| it.rows()));
        if let Some(row) = rows.get(MAX_ROWS) {
            return Err(vec![row.cell(NAME).error(format!("the sheet has more than the limit of {MAX_ROWS} rows"))]);
        }
        let texts = |columns: [Column; 2]| rows.iter().flat_map(move |row| columns.map(|it| row.cell(it).text));
        let (mark, order) = (Number::mark_of(texts([VALUE, BASELINE])), DateOrder::of(texts([FROM, TO])));
        let (mut errors, mut seen, mut others) = (Vec::new(), BTreeSet::new(), Vec::new());
        // Rules come first, since they choose the units of other rows.
        for row in rows.iter().filter(|row| [VALUE, BASELINE].iter().any(|it| row.cell(it).filled().is_some())) {
            let (name, value) = (row.cell(NAME), row.cell(VALUE));
            let key = (plain(name.text), plain(row.cell(MEASURE).text), stratum(*row).plain());
            let is_narrowed = !key.1.is_empty() || !key.2.is_everyone();
            if key.0 != "stratifyby" && !seen.insert(key) {
                errors.push(name.error(format!("\"{:.60}\" is given twice", name.text)));
            }
            match self.rules.set(name.text, value.text, mark) {
                Ok(true) if is_narrowed => errors.push(name.error("a rule holds for the whole contract")),
                Ok(true) => {}
                Ok(false) => others.push(*row),
                Err(cause) => errors.push(value.error(cause)),
            }
        }
        errors.extend(others.into_iter().filter_map(|it| self.read_row(it, mark, order).err()));
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn read_row(&mut self, row: Row<'_>, mark: Option<DecimalMark>, order: DateOrder) -> Result<(), SheetError> {
        let ([name, value, measure, baseline], stratum) =
            ([NAME, VALUE, MEASURE, BASELINE].map(|it| row.cell(it)), stratum(row));
        if let Some(level) = Level::of(name.text) {
            if !stratum.is_everyone() || baseline.filled().is_some() {
                return Err(name.error("a threshold has neither a stratum nor a baseline"));
            }
            let at = self.measure_called(measure.text).map_err(|it| measure.error(it))?;
            let set = Number::read(value.text, mark, Unit::Number).and_then(|it| self.set_level(at, level, it));
            return set.map_err(|it| value.error(it));
        }
        let known = self.name(name.text).map_err(|it| name.error(it))?;
        if measure.filled().is_some() {
            return Err(measure.error("only a threshold is for one measure"));
        }
        if value.filled().is_some() {
            self.set(known.clone(), &stratum, value.text, mark).map_err(|it| value.error(it))?;
        }
        match baseline.filled() {
            None => Ok(()),
            Some(_) if !stratum.is_everyone() => Err(baseline.error("a stratum has no baseline")),
            Some(_) => {
                self.set_baseline(known, (baseline.text, mark), period(row, order)?).map_err(|it| baseline.error(it))
            }
        }
    }
}

fn stratum(row: Row<'_>) -> Stratum {
    Dimension::ALL.iter().zip(STRATA).filter_map(|(it, column)| Some((*it, row.cell(column).filled()?.text))).collect()
}

fn period(row: Row<'_>, order: DateOrder) -> Result<Option<Span>, SheetError> {
    let (from, to) = (row.cell(FROM), row.cell(TO));
    if from.filled().or(to.filled()).is_none() {
        return Ok(None);
    }
    let date = |cell: Cell<'_>| order.date(cell.text).map_err(|it| cell.error(it));
    let (first, last) = (date(from)?, date(to)?);
    if last < first { Err(to.error(format!("it is before {first}"))) } else { Ok(Some(Span { first, last })) }
}
