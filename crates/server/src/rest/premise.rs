//! What a conditional write or a patch found before it took the writer.
//!
//! Searching and validating happen outside the write transaction, so that they hold up nobody. The transaction first
//! makes each search again. If one now finds something else, the whole request starts over.

use payerd_fhir::{Fault, FaultKind, ResourceType};
use payerd_store::{Criterion, Version, View};

use super::search::conditions;
use crate::app::App;
use crate::http::Request;

pub struct Premise {
    pub of: ResourceType,
    pub criteria: Vec<Criterion>,
    /// The first few matches.
    pub found: Vec<Version>,
    pub has_more: bool,
}

const FEW: u32 = 10;
const MAX_ATTEMPTS: usize = 50;

impl Premise {
    pub fn search(app: &App, of: ResourceType, request: &Request, query: &[(String, String)]) -> Result<Self, Fault> {
        Self::new(app, of, conditions(app, of, request, query)?)
    }

    pub fn new(app: &App, of: ResourceType, criteria: Vec<Criterion>) -> Result<Self, Fault> {
        let page = app.store.view(|view| view.search(of, &criteria, &[], None, FEW))?;
        Ok(Self { of, criteria, found: page.versions, has_more: page.next.is_some() })
    }

    /// Several are an error.
    pub fn only(&self) -> Result<Option<&Version>, Fault> {
        if self.found.len() > 1 || self.has_more {
            return Err(Fault::new(
                FaultKind::PreconditionFailed,
                format!("more than one {} meets the condition", self.of),
            ));
        }
        Ok(self.found.first())
    }

    fn holds(&self, view: &mut View<'_>) -> Result<bool, Fault> {
        let now = view.search(self.of, &self.criteria, &[], None, FEW)?.versions;
        Ok(now.iter().map(|it| (&it.key, it.number)).eq(self.found.iter().map(|it| (&it.key, it.number))))
    }
}

pub fn all_hold<'a>(view: &mut View<'_>, premises: impl IntoIterator<Item = &'a Premise>) -> Result<bool, Fault> {
    premises.into_iter().try_fold(true, |so_far, it| Ok(so_far && it.holds(view)?))
}

/// An attempt gives None if a premise no longer held, and then it has written nothing.
pub fn until_settled<T>(mut attempt: impl FnMut() -> Result<Option<T>, Fault>) -> Result<T, Fault> {
    let settled = (0..MAX_ATTEMPTS).find_map(|_| attempt().transpose());
    settled.unwrap_or_else(|| {
        Err(Fault::new(FaultKind::Conflict, "others keep changing what this request depends on; try again"))
    })
}

/// The parameters in `If-None-Exist` or in a conditional reference. Some clients put the type, or a whole URL, first.
pub fn query_of(text: &str) -> Vec<(String, String)> {
    let query = text.split_once('?').filter(|it| !it.0.contains('=')).map_or(text, |it| it.1);
    url::form_urlencoded::parse(query.as_bytes()).into_owned().collect()
}
