//! JSON Patch: <https://www.rfc-editor.org/rfc/rfc6902>.

use payerd_fhir::{Fault, Json, MAX_DEPTH, Node};

use super::{Allowance, in_operation};

const MAX_COPIED_BYTES: usize = 32 << 20;

pub fn apply(operations: &[Node<'_>], target: &mut Json) -> Result<(), Fault> {
    let mut allowance = Allowance(MAX_COPIED_BYTES);
    operations.iter().enumerate().try_for_each(|(at, it)| run(*it, target, &mut allowance).map_err(in_operation(at)))
}

fn run(operation: Node<'_>, target: &mut Json, allowance: &mut Allowance) -> Result<(), Fault> {
    let path = Pointer::read(operation, "path")?;
    let given = || operation.get("value").map(Node::to_json).ok_or_else(|| Fault::invalid("it needs a value"));
    let (value, is_new) = match operation.str("op").unwrap_or_default() {
        "add" => (given()?, true),
        "replace" => (given()?, false),
        "copy" => (Pointer::read(operation, "from")?.find(target)?.clone(), true),
        "move" => match Pointer::read(operation, "from")? {
            from if path.steps.len() > from.steps.len() && path.steps.starts_with(&from.steps) => {
                return Err(Fault::unprocessable("a value cannot be moved into itself"));
            }
            from => (from.remove(target)?, true),
        },
        "remove" => return path.remove(target).map(drop),
        "test" if is_equal(path.find(target)?, &given()?) => return Ok(()),
        "test" => return Err(Fault::unprocessable(format!("the test of {:.200} failed", path.text))),
        other => {
            return Err(Fault::invalid(format!("op is add, remove, replace, move, copy or test, not \"{other:.40}\"")));
        }
    };
    allowance.spend(value.to_string().len())?;
    if path.steps.len() + depth(&value) > MAX_DEPTH {
        return Err(Fault::unprocessable(format!("the result is nested deeper than the limit of {MAX_DEPTH}")));
    }
    if is_new { path.add(target, value) } else { path.find(target).map(|it| *it = value) }
}

/// <https://www.rfc-editor.org/rfc/rfc6901>
struct Pointer<'a> {
    text: &'a str,
    steps: Vec<String>,
}

impl<'a> Pointer<'a> {
    fn read(operation: Node<'a>, name: &str) -> Result<Self, Fault> {
        let text = operation.str(name).filter(|it| it.is_empty() || it.starts_with('/'));
        let text = text.ok_or_else(|| Fault::invalid(format!("it needs a {name} such as /name/0/family")))?;
        Ok(Self { text, steps: text.split('/').skip(1).map(|it| it.replace("~1", "/").replace("~0", "~")).collect() })
    }

    fn find<'j>(&self, root: &'j mut Json) -> Result<&'j mut Json, Fault> {
        descend(root, &self.steps).ok_or_else(|| self.missing())
    }

    fn add(&self, root: &mut Json, value: Json) -> Result<(), Fault> {
        let Some((last, parents)) = self.steps.split_last() else { return self.find(root).map(|it| *it = value) };
        match descend(root, parents) {
            Some(Json::Array(items)) => {
                let at = if last == "-" { Some(items.len()) } else { index(last).filter(|it| *it <= items.len()) };
                items.insert(at.ok_or_else(|| self.missing())?, value);
            }
            Some(object @ Json::Object(_)) => object.insert(last, value),
            _ => return Err(self.missing()),
        }
        Ok(())
    }

    fn remove(&self, root: &mut Json) -> Result<Json, Fault> {
        let removed = self.steps.split_last().and_then(|(last, parents)| match descend(root, parents)? {
            Json::Array(items) => index(last).filter(|it| *it < items.len()).map(|it| items.remove(it)),
            other => other.remove(last),
        });
        removed.ok_or_else(|| self.missing())
    }

    fn missing(&self) -> Fault {
        Fault::unprocessable(format!("the resource has no place \"{:.200}\"", self.text))
    }
}

fn descend<'j>(root: &'j mut Json, steps: &[String]) -> Option<&'j mut Json> {
    steps.iter().try_fold(root, |parent, step| match parent {
        Json::Array(items) => items.get_mut(index(step)?),
        other => other.get_mut(step),
    })
}

/// With no sign and no leading zero.
fn index(step: &str) -> Option<usize> {
    step.parse().ok().filter(|it: &usize| it.to_string() == step)
}

fn depth(value: &Json) -> usize {
    match value {
        Json::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Json::Object(members) => 1 + members.iter().map(|it| depth(&it.1)).max().unwrap_or(0),
        _ => 0,
    }
}

/// Numbers are equal by value, and objects in any order.
fn is_equal(left: &Json, right: &Json) -> bool {
    match (left, right) {
        (Json::Number(left), Json::Number(right)) => left.parse::<f64>() == right.parse(),
        (Json::Array(left), Json::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(left, right)| is_equal(left, right))
        }
        (Json::Object(members), Json::Object(others)) => {
            members.len() == others.len()
                && members.iter().all(|(name, value)| right.get(name).is_some_and(|it| is_equal(value, it)))
        }
        _ => left == right,
    }
}
