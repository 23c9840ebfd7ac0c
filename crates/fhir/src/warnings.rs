//! Warnings about many records, with like ones counted together.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::Issue;

/// By the element that a finding concerns, and its kind.
#[derive(Debug, Clone, Default)]
pub struct Warnings(BTreeMap<(String, &'static str), Warning>);

/// The first of several like findings. `Display` gives a line for the terminal.
#[derive(Debug, Clone)]
pub struct Warning {
    pub source: Arc<str>,
    pub line: usize,
    pub issue: Issue,
    pub count: u64,
}

/// Past this many kinds, findings are told apart by their code alone.
const MAX_KINDS: usize = 100;

impl Warnings {
    pub fn add(&mut self, source: &Arc<str>, line: usize, issue: Issue) {
        self.count(Warning { source: source.clone(), line, issue, count: 1 });
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_values().for_each(|it| self.count(it));
    }

    pub fn iter(&self) -> impl Iterator<Item = &Warning> {
        self.0.values()
    }

    fn count(&mut self, new: Warning) {
        let element = new.issue.location.as_deref().unwrap_or_default().replace(|it: char| it.is_ascii_digit(), "");
        let mut kind = (element, new.issue.code.code());
        if self.0.len() >= MAX_KINDS && !self.0.contains_key(&kind) {
            kind.0.clear();
        }
        let Some(known) = self.0.get_mut(&kind) else { return drop(self.0.insert(kind, new)) };
        known.count += new.count;
        if new.source == known.source && new.line < known.line {
            *known = Warning { count: known.count, ..new };
        }
    }
}

impl Warning {
    /// The finding, with its file, line and count in the message.
    pub fn placed_issue(&self) -> Issue {
        let message = format!("{}, line {}: {}{}", self.source, self.line, self.issue.message, self.others());
        Issue { message, ..self.issue.clone() }
    }

    fn others(&self) -> String {
        if self.count > 1 { format!(" (and {} more like it)", self.count - 1) } else { String::new() }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: warning: {}{}", self.source, self.line, self.issue, self.others())
    }
}
