//! Finding the wanted columns in a table that may have many others.

use crate::{Column, SheetError, letters, plain};

/// The columns to look for. Of several titles that fit one, its earliest name wins.
#[derive(Debug, Clone)]
pub struct Layout {
    columns: &'static [Column],
    required: usize,
    repeated: usize,
    mapping: Vec<(usize, String)>,
}

/// Where the columns of a [`Layout`] stand in one table.
#[derive(Debug, Clone)]
pub struct Header {
    /// The file, and the worksheet if there is one.
    pub name: String,
    pub titles: Vec<String>,
    positions: Vec<Vec<usize>>,
}

impl Layout {
    /// The first `required` columns must be there. The last `repeated` may be there many times, as `dx1` and `dx2`.
    pub fn new(columns: &'static [Column], required: usize, repeated: usize) -> Self {
        Self { columns, required, repeated, mapping: Vec::new() }
    }

    /// Says that a column has this title, and none of its usual ones.
    pub fn map(&mut self, column: &str, title: &str) -> Result<(), String> {
        let first = self.columns.iter().position(|it| plain(it[0]) == plain(column));
        let any = || self.columns.iter().position(|names| names.iter().any(|it| plain(it) == plain(column)));
        let names = || Vec::from_iter(self.columns.iter().map(|it| it[0])).join(", ");
        let at = first.or_else(any).ok_or_else(|| format!("\"{column}\" is not one of the columns: {}", names()))?;
        self.mapping.push((at, title.to_owned()));
        Ok(())
    }

    /// The first of the rows that is a header, with its place among them. Otherwise, what the likeliest one lacks.
    pub fn find<'a>(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = &'a [String]>,
    ) -> Result<(usize, Header), Vec<String>> {
        let mut least: Option<Vec<String>> = None;
        for (at, titles) in rows.into_iter().enumerate() {
            let header = Header { name: name.to_owned(), titles: titles.to_vec(), positions: self.positions(titles) };
            let unmapped = (0..self.required).filter(|it| !header.has(*it) && self.mapping.iter().all(|m| m.0 != *it));
            let mapped = self.mapping.iter().map(|it| &*it.1).filter(|it| titles.iter().all(|t| plain(t) != plain(it)));
            let missing = Vec::from_iter(unmapped.map(|it| self.columns[it][0]).chain(mapped).map(str::to_owned));
            if missing.is_empty() {
                return Ok((at, header));
            }
            least = least.filter(|it| it.len() <= missing.len()).or(Some(missing));
        }
        Err(least.unwrap_or_else(|| self.columns[..self.required].iter().map(|it| it[0].to_owned()).collect()))
    }

    /// Refuses a header that has a single column twice.
    pub fn check(&self, header: Header) -> Result<Header, SheetError> {
        match header.positions[..self.columns.len() - self.repeated].iter().find_map(|it| it.get(1)) {
            Some(second) => Err(SheetError {
                place: format!("{}, column {}", header.name, letters(*second)),
                message: format!("\"{:.60}\" is there twice", header.titles[*second]),
            }),
            None => Ok(header),
        }
    }

    pub fn lacks(name: &str, missing: &[String]) -> SheetError {
        SheetError {
            place: name.to_owned(),
            message: format!("no header has the column \"{}\"", missing.join("\" or \"")),
        }
    }

    fn positions(&self, titles: &[String]) -> Vec<Vec<usize>> {
        let titles = Vec::from_iter(titles.iter().map(|it| plain(it)));
        let mapping = Vec::from_iter(self.mapping.iter().map(|it| (it.0, plain(&it.1))));
        let those = |fits: &dyn Fn(&str) -> bool| Vec::from_iter((0..titles.len()).filter(|it| fits(&titles[*it])));
        let is_free = |title: &str| mapping.iter().all(|it| it.1 != title);
        let of = |(at, names): (usize, &Column)| {
            let names = Vec::from_iter(names.iter().map(|it| plain(it)));
            if mapping.iter().any(|it| it.0 == at) {
                those(&|title| mapping.iter().any(|it| it.0 == at && it.1 == title))
            } else if at >= self.columns.len() - self.repeated {
                those(&|title| is_free(title) && names.iter().any(|it| it == title.trim_end_matches(char::is_numeric)))
            } else {
                let named = |name: &String| those(&|it| is_free(it) && it.strip_suffix("usd").unwrap_or(it) == name);
                names.iter().map(named).find(|it| !it.is_empty()).unwrap_or_default()
            }
        };
        self.columns.iter().enumerate().map(of).collect()
    }
}

impl Header {
    /// Of the column at this place in the layout.
    #[inline]
    pub fn positions(&self, column: usize) -> &[usize] {
        &self.positions[column]
    }

    pub fn has(&self, column: usize) -> bool {
        !self.positions[column].is_empty()
    }

    pub fn is_used(&self, position: usize) -> bool {
        self.positions.iter().any(|it| it.contains(&position))
    }

    /// Such as `C (Allowed)`.
    pub fn label(&self, position: usize) -> String {
        match self.titles.get(position).filter(|it| !it.is_empty()) {
            Some(title) => format!("{} ({title})", letters(position)),
            None => letters(position),
        }
    }
}
