//! The parts that pages are made of.

mod form;
mod frame;

use payerd_fhir::{Document, Fault, FaultKind};
use payerd_measure::Run;

pub(crate) use form::{Field, Form, Input};
pub use frame::Frame;

use crate::words::{count, sentence};

#[derive(Debug, Default)]
pub struct Page {
    pub(crate) title: String,
    pub(crate) lead: String,
    /// The page above it.
    pub(crate) back: Option<Cell>,
    pub(crate) sections: Vec<Section>,
    /// Whether it reads itself again until it no longer says so.
    pub(crate) is_live: bool,
    /// Why what was asked for was not done.
    pub refusal: Option<FaultKind>,
}

#[derive(Debug)]
pub(crate) struct Section {
    /// Empty for one with no heading and no border.
    pub title: String,
    /// Whether it may share its row with another.
    pub is_half: bool,
    pub blocks: Vec<Block>,
}

#[derive(Debug)]
pub(crate) enum Block {
    Heading(String),
    Text(String),
    Aside(String),
    Notice(Tone, String),
    /// Each a label, and a value that is shown large.
    Figures(Vec<(String, Cell)>),
    Facts(Vec<(String, Cell)>),
    List(Vec<Cell>),
    Buttons(Vec<Cell>),
    Table(Table),
    Chart(Vec<Bar>),
    Form(Form),
    /// A title that opens on some code.
    Fold(String, String),
    Logic(Vec<Vec<Run>>),
    Progress(Option<(usize, usize)>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Plain,
    Good,
    Warning,
    Bad,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Cell {
    pub text: String,
    /// Within the console.
    pub path: Option<String>,
    /// Makes it a badge.
    pub tone: Option<Tone>,
    /// Smaller, on a line of its own.
    pub note: String,
}

#[derive(Debug)]
pub(crate) struct Table {
    /// Each with whether it holds numbers.
    pub columns: Vec<(String, bool)>,
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Debug)]
pub(crate) struct Bar {
    pub label: Cell,
    /// From 0 to 100, as are the ends of the band.
    pub length: f64,
    /// A range to compare it with: where that starts, and its width.
    pub band: Option<(f64, f64)>,
    pub value: String,
    pub tone: Tone,
}

impl Page {
    /// Says what went wrong, in place of the page that was asked for.
    pub fn failure(fault: &Fault) -> Self {
        let title = match fault.kind {
            FaultKind::Forbidden => "This is not open to you",
            FaultKind::NotFound | FaultKind::Gone => "There is nothing here",
            _ => "That did not work",
        };
        let notices = fault.issues.iter().take(20).map(|it| Block::Notice(Tone::Bad, sentence(&it.message)));
        let home = Block::Buttons(vec![Cell::link("Go to the home page", String::new())]);
        Self::new(title).plain(notices.chain([home])).refusing(fault.kind)
    }

    pub fn signed_out() -> Self {
        Self::new("You have signed out").plain([Block::Buttons(vec![Cell::link("Sign in again", String::new())])])
    }

    pub(crate) fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    pub(crate) fn lead(self, lead: impl Into<String>) -> Self {
        Self { lead: lead.into(), ..self }
    }

    pub(crate) fn under(self, above: Cell) -> Self {
        Self { back: above.path.is_some().then_some(above), ..self }
    }

    pub(crate) fn refusing(self, kind: impl Into<Option<FaultKind>>) -> Self {
        Self { refusal: kind.into(), ..self }
    }

    /// A section with no blocks is left out.
    pub(crate) fn section(mut self, title: impl Into<String>, blocks: impl IntoIterator<Item = Block>) -> Self {
        let section = Section { title: title.into(), is_half: false, blocks: Vec::from_iter(blocks) };
        self.sections.extend((!section.blocks.is_empty()).then_some(section));
        self
    }

    pub(crate) fn half(self, title: impl Into<String>, blocks: impl IntoIterator<Item = Block>) -> Self {
        let before = self.sections.len();
        let mut page = self.section(title, blocks);
        page.sections[before..].iter_mut().for_each(|it| it.is_half = true);
        page
    }

    pub(crate) fn plain(self, blocks: impl IntoIterator<Item = Block>) -> Self {
        self.section("", blocks)
    }
}

impl Block {
    /// A column whose name starts with `#` holds numbers. With no rows, `empty` is shown instead.
    pub fn table(columns: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>, empty: &str) -> Self {
        let columns = columns.iter().map(|it| (it.trim_start_matches('#').to_owned(), it.starts_with('#'))).collect();
        let rows = Vec::from_iter(rows);
        if rows.is_empty() { Self::Aside(empty.to_owned()) } else { Self::Table(Table { columns, rows }) }
    }

    /// Those with no text are left out.
    pub fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, Cell)>) -> Self {
        Self::Facts(facts.into_iter().filter(|it| !it.1.text.is_empty()).map(|it| (it.0.to_owned(), it.1)).collect())
    }

    pub fn figures<'a>(figures: impl IntoIterator<Item = (&'a str, Cell)>) -> Self {
        Self::Figures(figures.into_iter().map(|it| (it.0.to_owned(), it.1)).collect())
    }

    /// None if there are no lines.
    pub fn list<T: Into<Cell>>(lines: impl IntoIterator<Item = T>) -> Option<Self> {
        Some(Vec::from_iter(lines.into_iter().map(Into::into))).filter(|it| !it.is_empty()).map(Self::List)
    }

    pub fn json(title: &str, text: &str) -> Self {
        Self::Fold(
            title.to_owned(),
            Document::parse(text).map_or_else(|_| text.to_owned(), |it| it.root().to_json().pretty()),
        )
    }

    /// Links to the pages beside this one, which is counted from 0. `path` ends where a parameter may follow.
    pub fn pages(path: &str, page: u32, total: usize, size: usize) -> Option<Self> {
        let link = |text: &str, to: u32| Cell::link(text, format!("{path}page={}", to + 1));
        let next = ((page as usize + 1) * size < total).then(|| link("Next page", page + 1));
        let links = Vec::from_iter(page.checked_sub(1).map(|it| link("Previous page", it)).into_iter().chain(next));
        (!links.is_empty()).then_some(Self::Buttons(links))
    }

    /// Says how many of a long list are not shown.
    pub fn rest(total: usize, shown: usize, noun: &str) -> Option<Self> {
        (total > shown).then(|| Self::Aside(format!("Not shown: {} more.", count(total - shown, noun))))
    }
}

impl Cell {
    pub fn link(text: impl Into<String>, path: String) -> Self {
        Self { text: text.into(), path: Some(path), ..Self::default() }
    }

    pub fn badge(tone: Tone, text: impl Into<String>) -> Self {
        Self { text: text.into(), tone: Some(tone), ..Self::default() }
    }

    pub fn noted(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self { text, ..Self::default() }
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&String> for Cell {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl Bar {
    /// `part` is measured against `whole`.
    pub fn new(label: impl Into<Cell>, part: f64, whole: f64, value: String) -> Self {
        Self { label: label.into(), length: share(part, whole), band: None, value, tone: Tone::Plain }
    }

    pub fn against(self, low: f64, high: f64, whole: f64) -> Self {
        Self { band: Some((share(low, whole), share(high - low, whole).max(0.5))), ..self }
    }
}

impl Tone {
    pub fn class(self) -> &'static str {
        ["plain", "good", "warning", "bad"][self as usize]
    }
}

fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (1000.0 * part / whole).round().clamp(0.0, 1000.0) / 10.0 } else { 0.0 }
}
