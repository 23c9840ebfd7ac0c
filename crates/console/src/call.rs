//! What a page is given, and what it gives back.

use jiff::Timestamp;
use payerd_davinci::Context;
use payerd_davinci::cases::review::Desk;
use payerd_davinci::deqm::Measures;
use payerd_davinci::ra::Risk;
use payerd_fhir::{Fault, Json};
use serde::{Deserialize, Serialize};

use crate::view::Cell;
use crate::{Area, Page, Task, User};

/// The same data and engines as the API's.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub context: Context<'a>,
    pub measures: &'a Measures,
    pub risk: &'a Risk,
}

pub struct Call<'a> {
    pub sources: Sources<'a>,
    pub host: &'a dyn Host,
    pub user: &'a User,
    /// What `{id}` and `{part}` stand for in the route's pattern. Empty if it has none.
    pub id: &'a str,
    pub part: &'a str,
    pub fields: &'a Fields,
}

/// The query, and the form that was posted.
#[derive(Debug, Default)]
pub struct Fields {
    pub texts: Vec<(String, String)>,
    pub file: Option<Upload>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Upload {
    pub name: String,
    #[serde(with = "in_base64")]
    pub bytes: Vec<u8>,
}

pub enum Answer {
    Page(Page),
    /// To a path within the console.
    Redirect(String),
    /// To be saved, and never shown as a page of ours.
    Download(Upload),
}

/// What only the server can do.
pub trait Host {
    /// Gives the id of the job.
    fn start(&self, task: &Task) -> Result<String, Fault>;
    /// The latest, newest first, without their tasks and problems.
    fn jobs(&self) -> Result<Vec<Job>, Fault>;
    fn job(&self, id: &str) -> Result<Option<Job>, Fault>;
    fn cancel(&self, id: &str) -> Result<(), Fault>;
    /// Stores the Measures, Libraries and terminology in a file.
    fn load_content(&self, file: &Upload) -> Result<Loaded, Fault>;
    /// Posts to one of the server's own routes as an EHR would, and gives the body of the answer.
    fn post(&self, path: &str, body: &Json) -> Result<String, Fault>;
    /// Whether the operator lets the console place orders.
    fn allows_trials(&self) -> bool;
    fn has_authentication(&self) -> bool;
}

#[derive(Debug, Clone)]
pub struct Job {
    pub id: String,
    pub title: String,
    pub started: Timestamp,
    pub state: JobState,
    /// How far it has come, or what it did.
    pub progress: String,
    /// So much of so much, if that is known.
    pub done: Option<(usize, usize)>,
    /// None unless the console started it.
    pub task: Option<Task>,
    /// The first of its bad lines and warnings.
    pub problems: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum JobState {
    Running,
    /// For its sender to send more.
    Waiting,
    Done,
    Failed(String),
}

#[derive(Debug, Clone, Default)]
pub struct Loaded {
    pub stored: u64,
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

impl<'a> Call<'a> {
    /// A field's text without the space around it. Empty if it was not sent.
    pub(crate) fn field(&self, name: &str) -> &'a str {
        self.fields.texts.iter().find(|it| it.0 == name).map_or("", |it| it.1.trim())
    }

    /// From 0.
    pub(crate) fn page_number(&self) -> u32 {
        self.field("page").parse::<u32>().unwrap_or(1).clamp(1, 1_000_000) - 1
    }

    /// The field `year`, or else this one.
    pub(crate) fn year(&self, usual: i16) -> Result<i16, &'static str> {
        let year = if self.field("year").is_empty() { Some(usual) } else { self.field("year").parse().ok() };
        year.filter(|it| (2000..=2999).contains(it)).ok_or("Give a year of four digits, from 2000 on.")
    }

    pub(crate) fn desk(&self) -> Desk<'a> {
        let Context { store, on_member, now, .. } = self.sources.context;
        Desk { store, on_member, now }
    }

    /// Text that is a link only for those who may follow it.
    pub(crate) fn link(&self, area: Area, text: impl Into<String>, path: String) -> Cell {
        if self.user.may(area) { Cell::link(text, path) } else { Cell::from(text.into()) }
    }

    pub(crate) fn start(&self, task: &Task) -> Result<Answer, Fault> {
        self.host.start(task).map(|id| Answer::Redirect(format!("jobs/{id}")))
    }
}

impl From<Page> for Answer {
    fn from(page: Page) -> Self {
        Self::Page(page)
    }
}

mod in_base64 {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
