//! The cases of <https://github.com/cqframework/cql-tests>.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node};

use crate::archive;

/// The definitions in a case's library.
pub const ACTUAL: &str = "Actual";
pub const EXPECTED: &str = "Expected";

const CQL_VERSION: &str = "1.5";

pub struct Case {
    /// The file, the group and the test, between slashes.
    pub name: String,
    pub expression: String,
    /// None if the expression must be refused.
    pub output: Option<String>,
    /// Whether CQL 1.5 has it.
    pub in_scope: bool,
}

pub fn read(shared: &Path) -> Result<Vec<Case>> {
    let path = shared.join("cql-tests/cql-tests.tar.xz");
    let mut cases = Vec::new();
    for (file, xml) in archive::read(&path, |it| it.contains("/tests/cql/") && it.ends_with(".xml"))? {
        let document = Document::parse(&xml).with_context(|| format!("cannot read {file}"))?;
        for test in document.descendants().filter(|it| it.has_tag_name("test")) {
            cases.push(case(test).with_context(|| format!("a test in {file} has no expression or no output"))?);
        }
    }
    ensure!(!cases.is_empty(), "{} holds no cases", path.display());
    Ok(cases)
}

impl Case {
    pub fn library(&self) -> String {
        let expected = self.output.as_deref().unwrap_or("null");
        format!("library Test\ndefine {ACTUAL}:\n{}\ndefine {EXPECTED}:\n{expected}\n", self.expression)
    }
}

fn case(test: Node<'_, '_>) -> Option<Case> {
    let child = |name| test.children().find(|it| it.has_tag_name(name));
    let text = |it: Node<'_, '_>| it.text().unwrap_or_default().trim().to_owned();
    let inherited = |name| test.ancestors().find_map(|it| it.attribute(name));
    let expression = child("expression")?;
    let is_invalid = expression.attribute("invalid").is_some_and(|it| it != "false");
    let mut names: Vec<_> = test.ancestors().filter_map(|it| it.attribute("name")).collect();
    names.reverse();
    Some(Case {
        name: names.join("/"),
        expression: text(expression),
        output: if is_invalid { None } else { Some(text(child("output")?)) },
        in_scope: inherited("version").is_none_or(|it| it <= CQL_VERSION)
            && inherited("versionTo").is_none_or(|it| it >= CQL_VERSION),
    })
}
