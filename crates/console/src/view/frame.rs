//! What is around every page, and the writing of the whole.

use askama::Template;
use payerd_fhir::{Fault, FaultKind};

use super::{Block, Cell, Input, Page};
use crate::{Area, User};

pub struct Frame<'a> {
    /// The path of the console, with no slash at its end.
    pub root: &'a str,
    /// The path and query of this page, from there.
    pub here: &'a str,
    pub area: Area,
    /// None if nobody is signed in, and somebody must be.
    pub user: Option<&'a User>,
    /// What each form must send back.
    pub token: &'a str,
}

const MENU: [(Area, &str, &str); 10] = [
    (Area::Home, "Home", ""),
    (Area::Review, "Review", "review"),
    (Area::Metrics, "Metrics", "metrics"),
    (Area::Quality, "Quality", "quality"),
    (Area::Prices, "Coverage and price", "prices"),
    (Area::Members, "Members", "members"),
    (Area::Policies, "Policies", "policies"),
    (Area::Contracts, "Contracts", "contracts"),
    (Area::Jobs, "Jobs", "jobs"),
    (Area::TryIt, "Try it", "try"),
];

#[derive(Template)]
#[template(path = "page.html")]
struct Whole<'a> {
    frame: &'a Frame<'a>,
    page: &'a Page,
    /// Each with whether this page is under it.
    menu: Vec<(&'static str, &'static str, bool)>,
}

#[derive(Template)]
#[template(path = "cell.html")]
struct Shown<'a> {
    cell: &'a Cell,
}

impl askama::filters::HtmlSafe for Shown<'_> {}

impl Frame<'_> {
    pub fn render(&self, page: &Page) -> Result<String, Fault> {
        let open = MENU.iter().filter(|it| self.user.is_some_and(|user| user.may(it.0)));
        let menu = open.map(|(area, text, path)| (*text, *path, *area == self.area)).collect();
        Whole { frame: self, page, menu }.render().map_err(|it| Fault::new(FaultKind::Internal, it.to_string()))
    }
}

impl Cell {
    fn shown(&self) -> Shown<'_> {
        Shown { cell: self }
    }
}
