//! Parquet row groups as rows of text. Only the wanted columns are decoded, a few thousand rows at a time.

use std::borrow::Cow;
use std::fmt::Write;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result as Decoded};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescriptor;
use payerd_sheet::{Header, Layout};

use crate::{Day, ReadError};

const BATCH_ROWS: usize = 4096;

pub(super) struct Group {
    pub header: Arc<Header>,
    path: PathBuf,
    metadata: Arc<ParquetMetaData>,
    number: usize,
    rows_before: usize,
}

/// Some rows of one column. The items of a list are divided by spaces.
#[derive(Default)]
struct Texts {
    text: String,
    starts: Vec<usize>,
}

pub(super) fn groups(name: &str, path: &Path, layout: &Layout) -> Result<Vec<Group>, ReadError> {
    let metadata = Arc::new(guarded(name, || ParquetMetaDataReader::new().parse_and_finish(&File::open(path)?))?);
    let title = |it: &ColumnDescriptor| {
        if it.max_rep_level() > 0 { it.path().parts()[0].clone() } else { it.path().parts().join(".") }
    };
    let titles = Vec::from_iter(metadata.file_metadata().schema_descr().columns().iter().map(|it| title(it)));
    let (_, header) = layout.find(name, [&*titles]).map_err(|it| Layout::lacks(name, &it))?;
    let (header, mut rows) = (Arc::new(layout.check(header)?), 0_usize);
    let group = |number: usize| {
        let rows_before = rows;
        rows = rows.saturating_add(metadata.row_group(number).num_rows() as usize);
        Group { header: header.clone(), path: path.to_owned(), metadata: metadata.clone(), number, rows_before }
    };
    Ok((0..metadata.num_row_groups()).map(group).collect())
}

impl Group {
    pub fn for_each(&self, take: &mut dyn FnMut(usize, &[Cow<'_, str>])) -> Result<(), ReadError> {
        let (group, name) = (self.metadata.row_group(self.number), &self.header.name);
        let (rows, width) = (group.num_rows() as usize, self.header.titles.len());
        let open = |at: usize| {
            // A handle of its own, since clones of one share their position.
            let (file, chunk) = (Arc::new(File::open(&self.path)?), group.column(at));
            let pages = Box::new(SerializedPageReader::new(file, chunk, rows, None)?);
            Ok((at, get_column_reader(chunk.column_descr_ptr(), pages), Texts::default()))
        };
        let mut columns: Vec<_> =
            guarded(name, || (0..width).filter(|it| self.header.is_used(*it)).map(open).collect())?;
        for done in (0..rows).step_by(BATCH_ROWS) {
            let count = BATCH_ROWS.min(rows - done);
            for (at, reader, texts) in &mut columns {
                guarded(name, || texts.read(reader, group.column(*at).column_descr(), count))?;
            }
            let mut cells = vec![Cow::Borrowed(""); width];
            for row in 0..count {
                columns
                    .iter()
                    .for_each(|(at, _, it)| cells[*at] = it.text[it.starts[row]..it.starts[row + 1]].trim().into());
                if cells.iter().any(|it| !it.is_empty()) {
                    take(self.rows_before + done + row + 1, &cells);
                }
            }
        }
        Ok(())
    }
}

impl Texts {
    fn read(&mut self, reader: &mut ColumnReader, column: &ColumnDescriptor, rows: usize) -> Decoded<()> {
        let converted = column.converted_type();
        let scale = (converted == ConvertedType::DECIMAL).then(|| column.type_scale());
        let per_day: Option<i64> = match (column.logical_type_ref(), converted) {
            (_, ConvertedType::DATE) => Some(1),
            (_, ConvertedType::TIMESTAMP_MILLIS) => Some(86_400_000),
            (_, ConvertedType::TIMESTAMP_MICROS) => Some(86_400_000_000),
            (Some(LogicalType::Timestamp(it)), _) => Some(match it.unit {
                TimeUnit::MILLIS => 86_400_000,
                TimeUnit::MICROS => 86_400_000_000,
                TimeUnit::NANOS => 86_400_000_000_000,
            }),
            _ => None,
        };
        let day = |days: i64, out: &mut String| write!(out, "{}", Day::EPOCH + days.clamp(-1 << 20, 1 << 22) as i32);
        let integer = |number: i64, out: &mut String| match (per_day, scale) {
            (Some(per_day), _) => day(number.div_euclid(per_day), out),
            (_, Some(scale)) => decimal(number.into(), scale, out),
            _ => write!(out, "{number}"),
        };
        let bytes = |bytes: &[u8], out: &mut String| match scale {
            Some(scale) => {
                let sign = if bytes.first().is_some_and(|it| *it >= 0x80) { -1 } else { 0 };
                decimal(bytes.iter().fold(sign, |sum: i128, it| sum << 8 | i128::from(*it)), scale, out)
            }
            None => out.write_str(&String::from_utf8_lossy(bytes)),
        };
        match reader {
            ColumnReader::BoolColumnReader(it) => self.fill(it, column, rows, |it, out| write!(out, "{it}")),
            ColumnReader::Int32ColumnReader(it) => self.fill(it, column, rows, |it, out| integer((*it).into(), out)),
            ColumnReader::Int64ColumnReader(it) => self.fill(it, column, rows, |it, out| integer(*it, out)),
            ColumnReader::Int96ColumnReader(it) => {
                self.fill(it, column, rows, |it, out| day(it.to_seconds().div_euclid(86_400), out))
            }
            // From 2^24 on, a float has lost digits. With an exponent it is still an amount, but no identifier.
            ColumnReader::FloatColumnReader(it) => self.fill(it, column, rows, |it, out| match it {
                16_777_216.0.. => out.write_str(&format!("{it:E}").replace('E', "E+")),
                _ => write!(out, "{it}"),
            }),
            ColumnReader::DoubleColumnReader(it) => self.fill(it, column, rows, |it, out| write!(out, "{it}")),
            ColumnReader::ByteArrayColumnReader(it) => self.fill(it, column, rows, |it, out| bytes(it.data(), out)),
            ColumnReader::FixedLenByteArrayColumnReader(it) => self.fill(it, column, rows, |it, out| match scale {
                None if column.logical_type_ref() == Some(&LogicalType::Uuid) => {
                    it.data().iter().try_for_each(|it| write!(out, "{it:02x}"))
                }
                _ => bytes(it.data(), out),
            }),
        }
    }

    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        column: &ColumnDescriptor,
        rows: usize,
        write: impl Fn(&T::T, &mut String) -> std::fmt::Result,
    ) -> Decoded<()> {
        let (mut defined, mut repeated, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let (_, _, levels) = reader.read_records(rows, Some(&mut defined), Some(&mut repeated), &mut values)?;
        self.text.clear();
        self.starts.clear();
        let mut values = values.iter();
        for at in 0..levels {
            if repeated.get(at).is_none_or(|it| *it == 0) {
                self.starts.push(self.text.len());
            } else {
                self.text.push(' ');
            }
            if defined.get(at).is_none_or(|it| *it == column.max_def_level()) {
                values.next().map(|it| write(it, &mut self.text));
            }
        }
        self.starts.push(self.text.len());
        if self.starts.len() == rows + 1 {
            Ok(())
        } else {
            Err(ParquetError::General(format!("{} ends early", column.path())))
        }
    }
}

fn decimal(unscaled: i128, scale: i32, out: &mut String) -> std::fmt::Result {
    let (width, sign) = (scale.clamp(0, 38) as usize, if unscaled < 0 { "-" } else { "" });
    let (number, unit) = (unscaled.unsigned_abs(), 10_u128.pow(width as u32));
    if number % unit == 0 {
        write!(out, "{sign}{}", number / unit)
    } else {
        write!(out, "{sign}{}.{:0width$}", number / unit, number % unit)
    }
}

/// The decoder panics on some damaged files.
fn guarded<T>(name: &str, decode: impl FnOnce() -> Decoded<T>) -> Result<T, ReadError> {
    let decoded =
        catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(ParquetError::General("it is damaged".into())));
    decoded.map_err(|it| ReadError::at(name, format!("it cannot be read as Parquet: {it}")))
}
