//! For a traced plan: numbers the clauses of each statement, and ties its CQL text to them.

use payerd_fhir::Node;

use super::{Compiler, Typed};
use crate::plan::Expr;
use crate::{Clause, Statement};

impl<'p, 's> Compiler<'p, 's> {
    /// The number of the statement that a declaration is. One that is compiled twice keeps its number and clauses.
    pub(super) fn statement(&mut self, library: &str, declaration: Node<'s>) -> Option<usize> {
        declaration.get("expression")?;
        let number = *self.statements.entry(declaration.address()).or_insert(self.program.statements.len());
        if number == self.program.statements.len() {
            let (library, name) = (library.to_owned(), declaration.str("name").unwrap_or_default().to_owned());
            let is_function = declaration.str("type") == Some("FunctionDef");
            self.program.statements.push(Statement { library, name, is_function, ..Statement::default() });
            let whole = self.clause(number, declaration.str("localId").unwrap_or_default(), false);
            self.program.statements[number].whole = whole;
        }
        Some(number)
    }

    /// Has the evaluator note the value of a node. The translator gives one id to the nodes that it makes of one
    /// phrase, and so they are one clause.
    pub(super) fn traced(&mut self, node: Node<'s>, expr: Expr<'p>) -> Expr<'p> {
        let (Some(statement), Some(id)) = (self.frame.statement, node.str("localId")) else { return expr };
        let number = self.clause(statement, id, is_never_true(node));
        Expr::Clause(number, self.keep(expr))
    }

    /// A statement's expression, with its value noted as the statement's own.
    pub(super) fn traced_body(&mut self, declaration: Node<'s>) -> Typed<'p> {
        let body = self.child(declaration, "expression");
        let Some(number) = self.frame.statement else { return body };
        let statement = &mut self.program.statements[number];
        statement.clauses[0].is_never_true = declaration.get("expression").is_some_and(is_never_true);
        let mut text = Vec::new();
        for narrative in declaration.list("annotation").filter_map(|it| it.get("s")) {
            runs(narrative, statement.whole, &statement.clauses, &mut text);
        }
        if !text.is_empty() {
            let is_written = |number| text.iter().any(|it: &(String, usize)| it.1 == number && !it.0.trim().is_empty());
            statement.clauses.retain(|it| it.number == statement.whole || is_written(it.number));
        }
        statement.text = text;
        let whole = statement.whole;
        Typed { expr: Expr::Clause(whole, self.keep(body.expr)), ..body }
    }

    fn clause(&mut self, statement: usize, local_id: &str, is_never_true: bool) -> usize {
        let clauses = &mut self.program.statements[statement].clauses;
        if let Some(known) = clauses.iter().find(|it| it.local_id == local_id) {
            return known.number;
        }
        clauses.push(Clause { number: self.program.clause_count, local_id: local_id.to_owned(), is_never_true });
        self.program.clause_count += 1;
        self.program.clause_count - 1
    }
}

fn is_never_true(node: Node<'_>) -> bool {
    match node.str("type") {
        Some("Null") => true,
        Some("Literal") => {
            node.str("value") == Some("false") && node.str("valueType").is_some_and(|it| it.ends_with("Boolean"))
        }
        Some("List") => node.list("element").next().is_none(),
        Some("As") => node.list("operand").next().is_some_and(is_never_true),
        _ => false,
    }
}

/// Text whose id is not that of a clause, such as an alias or a type, belongs to the clause around it.
fn runs(narrative: Node<'_>, around: usize, clauses: &[Clause], text: &mut Vec<(String, usize)>) {
    let own = narrative.str("r").and_then(|id| clauses.iter().find(|it| it.local_id == id));
    let owner = own.map_or(around, |it| it.number);
    for piece in narrative.list("value").map(Node::text) {
        match text.last_mut() {
            Some((run, clause)) if *clause == owner => run.push_str(piece),
            _ => text.push((piece.to_owned(), owner)),
        }
    }
    narrative.list("s").for_each(|it| runs(it, owner, clauses, text));
}
