//! A short notation for ELM JSON.
//!
//! | Notation | ELM |
//! | --- | --- |
//! | `null` `true` `1` `1L` `1.0` `'text'` `5'mg'` `@2020-01` `@2020-01-01T` `@T10:30` | Literals |
//! | `{1 2}` | A `List` |
//! | `(Add 1 2)`, `(First source={1})`, `(Before a b precision:Day)` | A node: operands, members and attributes |
//! | `[a b]` | A JSON array |
//! | `<Integer>` `<FHIR.Period>` `<List <Integer>>` `<Choice <Integer> <String>>` | Type specifiers |
//! | `$X` `$X.path` `%operand` `#Definition` | References |
//!
//! Forms in lower case are shorthand: see [`shorthand`].

use std::iter::Peekable;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value, json};

type Tokens<'t> = Peekable<std::vec::IntoIter<&'t str>>;

pub fn parse(text: &str) -> Value {
    static TOKEN: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"[A-Za-z]+[=:]|[-0-9.]*'[^']*'|[(){}<>\[\]]|[^\s(){}<>\[\]]+").unwrap());
    let mut tokens = TOKEN.find_iter(text).map(|it| it.as_str()).collect::<Vec<_>>().into_iter().peekable();
    let parsed = item(&mut tokens);
    assert_eq!(tokens.next(), None, "text is left over in {text}");
    parsed
}

fn item(tokens: &mut Tokens<'_>) -> Value {
    match tokens.next().expect("the text ends early") {
        "{" => json!({"type": "List", "element": items(tokens, "}")}),
        "[" => items(tokens, "]").into(),
        "<" => specifier(tokens.next().unwrap(), &items(tokens, ">")),
        "(" => node(tokens),
        word => atom(word),
    }
}

fn items(tokens: &mut Tokens<'_>, close: &str) -> Vec<Value> {
    std::iter::from_fn(|| tokens.next_if_eq(&close).is_none().then(|| item(tokens))).collect()
}

fn node(tokens: &mut Tokens<'_>) -> Value {
    let head = tokens.next().unwrap();
    let (mut operands, mut members) = (Vec::new(), Vec::new());
    while tokens.next_if_eq(&")").is_none() {
        match tokens.next_if(|it| it.ends_with(['=', ':'])).map(|it| it.split_at(it.len() - 1)) {
            Some((name, "=")) => members.push((name.to_owned(), item(tokens))),
            Some((name, _)) => members.push((name.to_owned(), attribute(tokens.next().unwrap()))),
            None => operands.push(item(tokens)),
        }
    }
    if head == "tuple" || head == "new" {
        let elements: Vec<_> = members.iter().map(|(name, value)| json!({"name": name, "value": value})).collect();
        return match operands.first() {
            Some(of) => json!({"type": "Instance", "classType": of["name"], "element": elements}),
            None => json!({"type": "Tuple", "element": elements}),
        };
    }
    let mut node = shorthand(head, &operands);
    node.as_object_mut().unwrap().extend(members);
    node
}

fn shorthand(head: &str, operands: &[Value]) -> Value {
    match (head, operands) {
        ("_", []) => json!({}),
        ("span", [low, high]) => json!({"type": "Interval", "low": low, "high": high}),
        ("get", [source, path]) => json!({"type": "Property", "source": source, "path": path}),
        ("as" | "is", [operand, of]) => {
            json!({"type": if head == "as" { "As" } else { "Is" }, "operand": operand, format!("{head}TypeSpecifier"): of})
        }
        ("if", [test, then, other]) => json!({"type": "If", "condition": test, "then": then, "else": other}),
        ("call", [name, operands @ ..]) => json!({"type": "FunctionRef", "name": name, "operand": operands}),
        ("fhir", [name, operands @ ..]) => {
            json!({"type": "FunctionRef", "libraryName": "FHIRHelpers", "name": name, "operand": operands})
        }
        ("retrieve", [of]) => json!({"type": "Retrieve", "dataType": of["name"]}),
        ("define", [name, body]) => json!({"name": name, "expression": body}),
        ("function", [name, pairs @ .., body]) => {
            let operands: Vec<_> =
                pairs.chunks(2).map(|it| json!({"name": it[0], "operandTypeSpecifier": it[1]})).collect();
            json!({"type": "FunctionDef", "name": name, "operand": operands, "expression": body})
        }
        ("query", clauses) => query(clauses),
        ("from", [source, alias]) => json!({"source": {"alias": alias, "expression": source}}),
        ("let", [value, name]) => json!({"let": {"identifier": name, "expression": value}}),
        ("with" | "without", [source, alias, test]) => {
            let kind = if head == "with" { "With" } else { "Without" };
            json!({"relationship": {"type": kind, "alias": alias, "expression": source, "suchThat": test}})
        }
        ("where", [test]) => json!({"where": test}),
        ("return" | "all", [row]) => json!({"return": {"expression": row, "distinct": head == "return"}}),
        ("fold" | "fold-distinct", [start, name, next]) => {
            json!({"aggregate": {"identifier": name, "starting": start, "expression": next, "distinct": head != "fold"}})
        }
        ("sort", keys) => json!({"sort": {"by": keys}}),
        ("asc" | "desc", []) => json!({"type": "ByDirection", "direction": head}),
        ("asc" | "desc", [Value::String(path)]) => json!({"type": "ByColumn", "direction": head, "path": path}),
        ("asc" | "desc", [key]) => json!({"type": "ByExpression", "direction": head, "expression": key}),
        (_, []) => json!({"type": head}),
        (_, [only]) => json!({"type": head, "operand": only}),
        _ => json!({"type": head, "operand": operands}),
    }
}

fn query(clauses: &[Value]) -> Value {
    let mut query = json!({"type": "Query", "source": [], "let": [], "relationship": []});
    for (name, clause) in clauses.iter().filter_map(Value::as_object).flat_map(Map::clone) {
        match &mut query[name] {
            Value::Array(repeating) => repeating.push(clause),
            single => *single = clause,
        }
    }
    query
}

fn specifier(name: &str, inner: &[Value]) -> Value {
    match name {
        "List" => json!({"type": "ListTypeSpecifier", "elementType": inner[0]}),
        "Interval" => json!({"type": "IntervalTypeSpecifier", "pointType": inner[0]}),
        "Choice" => json!({"type": "ChoiceTypeSpecifier", "choice": inner}),
        _ => json!({"type": "NamedTypeSpecifier", "name": qualified(name)}),
    }
}

fn qualified(name: &str) -> String {
    match name.strip_prefix("FHIR.") {
        Some(name) => format!("{{http://hl7.org/fhir}}{name}"),
        None => format!("{{urn:hl7-org:elm-types:r1}}{name}"),
    }
}

fn attribute(word: &str) -> Value {
    word.parse::<bool>().map_or_else(|_| word.trim_matches('\'').into(), Value::from)
}

/// Any other bare word is a JSON string.
fn atom(word: &str) -> Value {
    let literal = |of, value: &str| json!({"type": "Literal", "valueType": qualified(of), "value": value});
    match word.split_at(1) {
        _ if word == "null" => json!({"type": "Null"}),
        _ if word == "true" || word == "false" => literal("Boolean", word),
        ("'", rest) => literal("String", &rest[..rest.len() - 1]),
        ("@", time) if time.starts_with('T') => literal("Time", time),
        ("@", moment) => literal(if moment.contains('T') { "DateTime" } else { "Date" }, moment),
        ("$", name) => match name.split_once('.') {
            Some((scope, path)) => json!({"type": "Property", "scope": scope, "path": path}),
            None => json!({"type": "AliasRef", "name": name}),
        },
        ("%", name) => json!({"type": "OperandRef", "name": name}),
        ("#", name) => json!({"type": "ExpressionRef", "name": name}),
        _ if word.starts_with(char::is_alphabetic) => word.into(),
        _ => match (word.split_once('\''), word.strip_suffix('L')) {
            (Some((value, unit)), _) => {
                json!({"type": "Quantity", "value": value.parse::<serde_json::Number>().unwrap(), "unit": unit.trim_end_matches('\'')})
            }
            (_, Some(digits)) => literal("Long", digits),
            _ => literal(if word.contains('.') { "Decimal" } else { "Integer" }, word),
        },
    }
}
