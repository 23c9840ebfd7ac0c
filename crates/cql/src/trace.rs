//! What a traced plan knows of its source, and what an evaluation of it saw.

use std::collections::BTreeSet;

use crate::{Plan, Value};

/// A definition or function that the plan holds.
#[derive(Debug, Clone, Default)]
pub struct Statement {
    /// The name and version.
    pub library: String,
    pub name: String,
    pub is_function: bool,
    /// The clause that is the whole of it. Clauses are numbered across the plan.
    pub whole: usize,
    pub clauses: Vec<Clause>,
    /// Its CQL, if the ELM has annotations. Each run is the text of one clause, less that of the clauses within.
    pub text: Vec<(String, usize)>,
    pub(crate) uses: BTreeSet<usize>,
}

/// An expression that the author wrote. What the translator adds, such as a conversion, is none.
#[derive(Debug, Clone)]
pub struct Clause {
    pub number: usize,
    pub local_id: String,
    /// Whether it is `null`, `false` or an empty list, which can be reached but never be true.
    pub is_never_true: bool,
}

/// A clause's value for a subject. Of the many that it may have in a query or function, a true one is kept.
#[derive(Debug, Clone, Copy, Default)]
pub struct Seen<'a>(pub Option<Value<'a>>);

impl Seen<'_> {
    /// Whether it was true, a list with something in it, or any other value but null.
    pub fn is_true(self) -> bool {
        self.0.is_some_and(|it| it.items().iter().any(|it| !it.is_null()) && it.as_bool() != Some(false))
    }
}

impl Plan {
    /// Empty unless the plan is traced.
    pub fn statements(&self) -> &[Statement] {
        &self.program().statements
    }

    /// The statements that these entries name, in their order, and then all that those use.
    pub fn statements_behind(&self, entries: impl IntoIterator<Item = usize>) -> (Vec<usize>, BTreeSet<usize>) {
        let program = self.program();
        let named: Vec<_> = entries.into_iter().flat_map(|it| &program.entries[it].statements).copied().collect();
        let (mut all, mut pending) = (BTreeSet::new(), named.clone());
        while let Some(statement) = pending.pop() {
            if all.insert(statement) {
                pending.extend(&program.statements[statement].uses);
            }
        }
        (named, all)
    }
}
