//! What can go wrong in compiling logic, and in running it.

use std::fmt;

use crate::Value;

/// One reason why logic cannot run. Compiling reports all that it finds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CompileError {
    pub kind: CompileErrorKind,
    pub message: String,
    pub place: Option<Place>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CompileErrorKind {
    /// A library or value set is not loaded.
    Missing,
    /// The ELM is malformed.
    Invalid,
    /// The ELM is fine, but the engine cannot run it.
    Unsupported,
}

/// Evaluation failed for one subject. The message may quote the subject's data, so keep it out of logs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RunError(Box<(String, Option<Place>)>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    pub library: String,
    pub definition: String,
}

pub(crate) type Outcome<'a> = Result<Value<'a>, RunError>;

impl RunError {
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new((message.into(), None)))
    }

    /// An operator met types that it is not defined for.
    #[cold]
    pub(crate) fn operands(operands: &[Value<'_>]) -> Self {
        let types: Vec<&str> = operands.iter().map(|it| it.type_name()).collect();
        Self::new(format!("an operator is not defined for {}", types.join(" and ")))
    }

    /// Names the definition, unless an inner one is named already.
    #[cold]
    pub(crate) fn within(mut self, library: &str, definition: &str) -> Self {
        self.0.1.get_or_insert_with(|| Place { library: library.to_owned(), definition: definition.to_owned() });
        self
    }
}

fn write_placed(f: &mut fmt::Formatter<'_>, place: Option<&Place>, message: &str) -> fmt::Result {
    match place {
        Some(Place { library, definition }) => write!(f, "library {library}, definition \"{definition}\": {message}"),
        None => f.write_str(message),
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_placed(f, self.place.as_ref(), &self.message)
    }
}

impl fmt::Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_placed(f, self.0.1.as_ref(), &self.0.0)
    }
}

impl std::error::Error for CompileError {}

impl std::error::Error for RunError {}
