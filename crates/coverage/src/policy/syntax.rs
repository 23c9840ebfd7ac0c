//! Expressions that are written as CQL and as ELM at once, so that the two cannot drift apart.

use payerd_fhir::{Json, object};

use super::Span;

#[derive(Clone)]
pub(crate) struct Expression {
    pub cql: String,
    pub elm: Json,
}

const SYSTEM: &str = "{urn:hl7-org:elm-types:r1}";
const FHIR: &str = "{http://hl7.org/fhir}";

pub(crate) fn string(text: &str) -> Expression {
    let elm = node("Literal").with("valueType", format!("{SYSTEM}String")).with("value", text);
    Expression { cql: quoted(text, '\''), elm }
}

pub(crate) fn yes() -> Expression {
    Expression {
        cql: "true".into(),
        elm: node("Literal").with("valueType", format!("{SYSTEM}Boolean")).with("value", "true"),
    }
}

pub(crate) fn strings<'a>(texts: impl IntoIterator<Item = &'a str>) -> Expression {
    let (cql, elm) = split(texts.into_iter().map(string));
    Expression { cql: format!("{{ {cql} }}"), elm: node("List").with("element", elm) }
}

pub(crate) fn ago(span: Span) -> Expression {
    let unit = format!("{}s", span.unit);
    let elm = node("Quantity").with("value", u32::from(span.count)).with("unit", &unit);
    let today = Expression { cql: "Today()".into(), elm: node("Today") };
    today.infix("-", "Subtract", Expression { cql: format!("{} {unit}", span.count), elm })
}

pub(crate) fn retrieve(resource_type: &str) -> Expression {
    let template = format!("http://hl7.org/fhir/StructureDefinition/{resource_type}");
    let elm = node("Retrieve").with("dataType", format!("{FHIR}{resource_type}")).with("templateId", template);
    Expression { cql: format!("[{resource_type}]"), elm }
}

pub(crate) fn alias(name: &str) -> Expression {
    Expression { cql: name.to_owned(), elm: node("AliasRef").with("name", name) }
}

/// A definition, of the included library with this local name if one is given.
pub(crate) fn definition(library: Option<&str>, name: &str) -> Expression {
    let cql = library.map(|it| format!("{it}.")).unwrap_or_default() + &quoted(name, '"');
    Expression { cql, elm: node("ExpressionRef").with("name", name).with("libraryName", library) }
}

/// An operator that CQL writes as a function of the same name.
pub(crate) fn call(name: &str, operands: impl IntoIterator<Item = Expression>) -> Expression {
    let (cql, elm) = split(operands);
    Expression { cql: format!("{name}({cql})"), elm: node(name).with("operand", elm) }
}

pub(crate) fn all(terms: impl IntoIterator<Item = Expression>) -> Expression {
    balanced(Vec::from_iter(terms), "and", "And")
}

pub(crate) fn any(terms: impl IntoIterator<Item = Expression>) -> Expression {
    balanced(Vec::from_iter(terms), "or", "Or")
}

/// A name in `"`, or a string in `'`.
pub(crate) fn quoted(text: &str, mark: char) -> String {
    let escape = |it: char| match it {
        _ if it == mark || it == '\\' => format!("\\{it}"),
        _ if it.is_control() => format!("\\u{:04x}", u32::from(it)),
        _ => it.to_string(),
    };
    format!("{mark}{}{mark}", String::from_iter(text.chars().map(escape)))
}

impl Expression {
    /// By a dotted path.
    pub fn get(&self, path: &str) -> Self {
        let elm =
            path.split('.').fold(self.elm.clone(), |it, name| node("Property").with("path", name).with("source", it));
        Self { cql: format!("{}.{path}", self.cql), elm }
    }

    pub fn cast(self, fhir_type: &str) -> Self {
        let elm = node("As").with("asType", format!("{FHIR}{fhir_type}")).with("operand", self.elm);
        Self { cql: format!("({} as FHIR.{fhir_type})", self.cql), elm }
    }

    pub fn infix(self, sign: &str, operator: &str, other: Self) -> Self {
        Self {
            cql: format!("({} {sign} {})", self.cql, other.cql),
            elm: node(operator).with("operand", [self.elm, other.elm]),
        }
    }

    pub fn prefix(self, word: &str, operator: &str) -> Self {
        Self { cql: format!("({word} {})", self.cql), elm: node(operator).with("operand", self.elm) }
    }

    pub fn postfix(self, words: &str, operator: &str) -> Self {
        Self { cql: format!("({} {words})", self.cql), elm: node(operator).with("operand", self.elm) }
    }

    pub fn equals(self, other: Self) -> Self {
        self.infix("=", "Equal", other)
    }

    pub fn among<'a>(self, texts: impl IntoIterator<Item = &'a str>) -> Self {
        self.infix("in", "In", strings(texts))
    }

    /// Whether this FHIR Coding is in the value set that has this local name.
    pub fn in_value_set(&self, name: &str) -> Self {
        let [system, code] = ["system.value", "code.value"].map(|it| self.get(it));
        let cql = format!("(System.Code {{ system: {}, code: {} }} in {})", system.cql, code.cql, quoted(name, '"'));
        let elements =
            [object! { "name": "system", "value": system.elm }, object! { "name": "code", "value": code.elm }];
        let code = node("Instance").with("classType", format!("{SYSTEM}Code")).with("element", elements);
        Self {
            cql,
            elm: node("InValueSet").with("code", code).with("valueset", object! { "name": name, "preserve": true }),
        }
    }

    pub fn query(self, name: &str, condition: Option<Self>, result: Option<Self>) -> Self {
        let clause = |word: &str, it: &Option<Self>| {
            it.as_ref().map(|it| format!("\n    {word} {}", it.cql)).unwrap_or_default()
        };
        let source = if self.cql.starts_with(['[', '"', '(']) && !self.cql.ends_with("coding") {
            self.cql
        } else {
            format!("({})", self.cql)
        };
        let cql = format!("({source} {name}{}{})", clause("where", &condition), clause("return", &result));
        let elm = node("Query").with("source", [object! { "alias": name, "expression": self.elm }]);
        let elm = elm
            .with("where", condition.map(|it| it.elm))
            .with("return", object! { "expression": result.map(|it| it.elm) });
        Self { cql, elm }
    }

    pub fn any_is(self, name: &str, condition: Self) -> Self {
        self.query(name, Some(condition), None).prefix("exists", "Exists")
    }

    pub fn max(self) -> Self {
        Self { cql: format!("Max({})", self.cql), elm: node("Max").with("source", self.elm) }
    }

    /// True or null: that a record lacks something does not show that the patient does.
    pub fn or_unknown(self) -> Self {
        let unknown = node("As").with("asType", format!("{SYSTEM}Boolean")).with("operand", node("Null"));
        let elm = node("If").with("condition", self.elm).with("then", yes().elm).with("else", unknown);
        Self { cql: format!("if {} then true else null", self.cql), elm }
    }
}

pub(crate) fn node(kind: &str) -> Json {
    object! { "type": kind }
}

fn split(all: impl IntoIterator<Item = Expression>) -> (String, Vec<Json>) {
    let (cql, elm): (Vec<_>, Vec<_>) = all.into_iter().map(|it| (it.cql, it.elm)).unzip();
    (cql.join(", "), elm)
}

/// A chain of a thousand terms would be too deep for a client's parser.
fn balanced(mut terms: Vec<Expression>, sign: &str, operator: &str) -> Expression {
    if terms.len() < 2 {
        return terms.pop().unwrap_or_else(yes);
    }
    let right = terms.split_off(terms.len() / 2);
    balanced(terms, sign, operator).infix(sign, operator, balanced(right, sign, operator))
}
