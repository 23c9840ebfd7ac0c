//! Where a search parameter's values lie. R4 states that in a small part of FHIRPath, which is compiled to keys here.

use payerd_fhir::r4::Type;
use payerd_fhir::{Key, Node, ResourceType, key};

use super::{SearchType, key as keys};

/// One element, in one of its types.
#[derive(Debug, Clone)]
pub(crate) struct Path {
    /// Stands for it in the index. It is a hash of `name`, so it is the same in every release.
    pub id: i32,
    /// Such as `Observation.component.valueQuantity`.
    pub name: String,
    pub of: Type,
    pub kind: SearchType,
    /// The only type of resource that its references count for.
    pub target: Option<ResourceType>,
    /// What a `code` is bound to.
    pub value_set: Option<&'static str>,
    steps: Vec<Step>,
    /// Whether its value is just whether anything but `false` is there.
    is_flag: bool,
}

#[derive(Debug, Clone)]
enum Step {
    Child(Key),
    Where(Key, &'static str),
    First,
}

impl Path {
    /// One for each type that a union's branches may end in. With `is_rooted`, each branch starts with a type's name,
    /// and those of other types are passed over. None if an expression is beyond this compiler.
    pub fn compile(start: Type, expression: &'static str, kind: SearchType, is_rooted: bool) -> Option<Vec<Self>> {
        let mut paths = Vec::new();
        for branch in expression.split('|').map(|it| it.trim().trim_start_matches('(')) {
            let (head, rest) = branch.split_once('.').unwrap_or((branch, ""));
            // R4 leaves the type's name off in one place.
            let is_rooted = is_rooted && !head.starts_with(char::is_lowercase);
            if !is_rooted || Type::of(head).is_some_and(|it| start.is_a(it)) {
                let name = start.name().to_owned();
                let root = Self {
                    id: 0,
                    name,
                    of: start,
                    kind,
                    target: None,
                    value_set: None,
                    steps: Vec::new(),
                    is_flag: false,
                };
                paths.extend(root.follow(if is_rooted { rest } else { branch })?);
            }
        }
        for path in &mut paths {
            let name = format!("{} {:?}", path.name, path.kind);
            path.id =
                name.bytes().fold(0x811c_9dc5_u32, |hash, it| (hash ^ u32::from(it)).wrapping_mul(0x0100_0193)) as i32;
        }
        Some(paths)
    }

    /// Each value that the path finds.
    pub fn visit<'a>(&self, resource: Node<'a>, visit: &mut impl FnMut(Node<'a>)) {
        walk(resource, &self.steps, visit);
    }

    /// The keys of each value, those that the index leaves out included.
    pub fn keys(&self, resource: Node<'_>, take: &mut impl FnMut(Vec<u8>)) {
        if self.is_flag {
            let is_set = resource.choice(self.name.rsplit('.').next().unwrap_or_default());
            return take(keys::token(
                if is_set.is_some_and(|it| it.1.as_bool() != Some(false)) { "true" } else { "false" },
                "",
            ));
        }
        self.visit(resource, &mut |value| keys::of_value(self.kind, self.of, value, take));
    }

    fn follow(mut self, text: &'static str) -> Option<Vec<Self>> {
        let text = text.trim_start_matches([')', '.']);
        if text.is_empty() {
            return Some(vec![self]);
        }
        if let Some((condition, rest)) = text
            .strip_prefix("where(")
            .and_then(|it| it.rfind("')").map(|at| at + 1).or(it.rfind(')')).map(|at| it.split_at(at)))
        {
            if let Some(target) = condition.strip_prefix("resolve() is ") {
                self.target = Some(ResourceType::of(target)?);
            } else {
                let (name, value) = condition.split_once('=')?;
                self.steps.push(Step::Where(Key::of(name)?, value.trim_matches('\'')));
                self.name += &format!("[{condition}]");
            }
            return self.follow(rest);
        }
        if let Some(rest) = text.strip_prefix("[0]") {
            self.steps.push(Step::First);
            return self.follow(rest);
        }
        let (name, rest) = text.split_at(text.find(|it: char| !it.is_alphanumeric()).unwrap_or(text.len()));
        let element = self.of.element(name)?;
        if rest.starts_with(".exists() and ") && rest.ends_with(" != false") {
            return Some(vec![Self { name: format!("{}.{name}", self.name), is_flag: true, ..self }]);
        }
        let cast = rest.strip_prefix(" as ").or_else(|| rest.strip_prefix(".as("));
        let (cast, rest) = cast.map_or((None, rest), |it| {
            let (cast, rest) = it.split_once(')').unwrap_or((it, ""));
            (Some(cast), rest)
        });
        let variants =
            element.variants.iter().filter(|it| cast.is_none_or(|cast| it.of.name().eq_ignore_ascii_case(cast)));
        let each = variants.map(|variant| {
            let mut path =
                Self { name: format!("{}.{}", self.name, variant.key.name()), of: variant.of, ..self.clone() };
            path.value_set = element.binding.filter(|_| variant.of.name() == "code").map(|it| it.value_set);
            path.steps.push(Step::Child(variant.key));
            path.follow(rest)
        });
        Some(each.collect::<Option<Vec<_>>>()?.concat())
    }

    pub fn read_as(self, kind: SearchType) -> Self {
        Self { kind, ..self }
    }

    pub fn is_flag(&self) -> bool {
        self.is_flag
    }

    pub fn is_last_updated(&self) -> bool {
        matches!(self.steps[..], [_, Step::Child(last)] if last == key!("lastUpdated"))
    }
}

fn walk<'a>(node: Node<'a>, steps: &[Step], visit: &mut impl FnMut(Node<'a>)) {
    match steps {
        [] => visit(node),
        [Step::Child(key), rest @ ..] => {
            let most = if matches!(rest, [Step::First, ..]) { 1 } else { usize::MAX };
            node.child(*key).map(Node::items).unwrap_or_default().take(most).for_each(|it| walk(it, rest, visit));
        }
        [Step::Where(key, value), ..] if node.child(*key).and_then(Node::as_str) != Some(value) => {}
        [_, rest @ ..] => walk(node, rest, visit),
    }
}
