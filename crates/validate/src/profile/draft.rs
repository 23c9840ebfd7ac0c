//! A profile's ElementDefinitions, and those of its bases, gathered into a tree.

use payerd_fhir::r4::{Element, Type};
use payerd_fhir::{Key, Node};
use rustc_hash::FxHashMap;

use crate::definitions::{Definition, Definitions};

/// The longest chain of bases, and the most steps in an element's id.
const MAX_DEPTH: usize = 32;

/// An element or a slice.
pub(super) struct Draft<'d> {
    /// None at the root.
    pub(super) element: Option<&'static Element>,
    /// Empty unless this is a slice.
    pub(super) slice_name: &'d str,
    /// The type that a slice's name picks from a choice: `valueQuantity`.
    pub(super) choice: Option<Type>,
    /// The types that a value may have.
    pub(super) types: Vec<Type>,
    /// From the furthest base to the profile itself.
    pub(super) statements: Vec<Statement<'d>>,
    pub(super) children: Vec<Draft<'d>>,
    pub(super) slices: Vec<Draft<'d>>,
}

#[derive(Clone, Copy)]
pub(super) struct Statement<'d> {
    /// An ElementDefinition, or a member of one.
    pub(super) node: Node<'d>,
    /// The versions that its links prefer.
    pub(super) beside: &'d [String],
    /// A snapshot repeats R4's own rules.
    pub(super) in_snapshot: bool,
}

impl<'d> Draft<'d> {
    /// Returns the ids of the elements that R4 does not have, too. The error is why there can be no draft.
    pub(super) fn of(definitions: &'d Definitions, profile: usize) -> Result<(Self, Vec<&'d str>), String> {
        let of = definitions.type_of(Definition::Profile(profile)).ok_or("its type is not one of R4")?;
        let section =
            |profile| definitions.source(profile).at("snapshot.element").map_or("differential", |_| "snapshot");
        let mut chain = vec![profile];
        while let Some(&derived) = chain.last().filter(|it| section(**it) == "differential") {
            let link =
                definitions.source(derived).str("baseDefinition").ok_or("it has neither a snapshot nor a base")?;
            match definitions.follow(link, definitions.beside(derived)) {
                Some(Definition::Core(_)) => break,
                Some(Definition::Profile(base)) if chain.len() < MAX_DEPTH => chain.push(base),
                Some(Definition::Profile(_)) => return Err("it derives from itself".to_owned()),
                None => return Err(format!("its base {link} is not loaded")),
            }
        }
        let (mut root, mut strays, mut unreadable) = (Self::new(None, vec![of]), Vec::new(), None);
        for profile in chain.into_iter().rev() {
            root.merge(definitions.source(profile), section(profile), definitions.beside(profile), &mut |draft, it| {
                // A snapshot lists the value of a primitive as if it were a child.
                let id = it.node.str("id").or(it.node.str("path")).unwrap_or_default();
                let is_value = it.in_snapshot && id.split('.').any(|it| it == "value");
                strays.extend((draft.is_none() && !is_value).then_some(id));
                unreadable = unreadable.or(unreadable_bound(it.node).map(|name| (name, id)));
            });
        }
        match unreadable {
            Some((name, id)) => Err(format!("the {name} of {id:.128} is not a whole number")),
            None => Ok((root, strays)),
        }
    }

    /// The last statement of a member. `fixed` and the like find any of their typed names.
    pub(super) fn latest(&self, name: &str) -> Option<Statement<'d>> {
        let is_choice = matches!(name, "fixed" | "pattern" | "minValue" | "maxValue");
        self.statements.iter().rev().find_map(|it| {
            let node = if is_choice { it.node.choice(name)?.1 } else { it.node.get(name)? };
            Some(Statement { node, ..*it })
        })
    }

    pub(super) fn min(&self) -> usize {
        self.latest("min").and_then(|it| count(it.node)).unwrap_or(0)
    }

    pub(super) fn max(&self) -> Option<usize> {
        count(self.latest("max")?.node)
    }

    pub(super) fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|it| it.element.is_some_and(|element| element.name == name))
    }

    /// The links in `type.profile` or `type.targetProfile`.
    pub(super) fn links(&self, name: &'static str) -> Vec<Statement<'d>> {
        let Some(types) = self.latest("type") else { return Vec::new() };
        types.node.items().flat_map(|it| it.list(name)).map(|node| Statement { node, ..types }).collect()
    }

    /// The link to the value set of a required binding.
    pub(super) fn required_binding(&self) -> Option<Statement<'d>> {
        self.latest("binding").filter(|it| it.node.str("strength") == Some("required"))?;
        let stated = self
            .statements
            .iter()
            .rev()
            .find_map(|it| Some(Statement { node: it.node.at("binding.valueSet")?, ..*it }));
        stated.filter(|it| !it.node.text().is_empty())
    }

    /// The URL by which a slice of extensions is known.
    pub(super) fn extension_url(&self) -> Option<&'d str> {
        self.element.filter(|it| it.variants[0].of.name() == "Extension")?;
        let fixed = self.child("url").and_then(|it| it.latest("fixed").or_else(|| it.latest("pattern")));
        fixed.or_else(|| self.links("profile").pop())?.node.text().split('|').next()
    }

    pub(super) fn new(element: Option<&'static Element>, types: Vec<Type>) -> Self {
        Self {
            element,
            slice_name: "",
            choice: None,
            types,
            statements: Vec::new(),
            children: Vec::new(),
            slices: Vec::new(),
        }
    }

    /// Adds a `snapshot` or `differential`. `watch` sees each statement first, with its draft if R4 has the element.
    pub(super) fn merge(
        &mut self,
        source: Node<'d>,
        section: &str,
        beside: &'d [String],
        watch: &mut dyn FnMut(Option<&Self>, Statement<'d>),
    ) {
        // Without ids, an element lies in the slice last opened on each path above it.
        let mut open: FxHashMap<&str, &str> = FxHashMap::default();
        for node in source.get(section).map(|it| it.list("element")).unwrap_or_default() {
            let path = node.str("path").unwrap_or_default();
            open.retain(|above, _| path.strip_prefix(above).is_some_and(|it| it.starts_with('.')));
            open.extend(node.str("sliceName").map(|it| (path, it)));
            let id = node.str("id").filter(|it| it.contains(':')).unwrap_or(path);
            let (mut end, mut found) = (0, Some(&mut *self).filter(|_| id.split(['.', '/']).count() <= MAX_DEPTH));
            for (depth, step) in id.split('.').enumerate() {
                end += step.len() + usize::from(depth > 0);
                let (name, slices) =
                    step.split_once(':').unwrap_or((step, open.get(&id[..end]).copied().unwrap_or_default()));
                if depth > 0 {
                    found = found.and_then(|it| it.descend(name, slices));
                }
            }
            let statement = Statement { node, beside, in_snapshot: section == "snapshot" };
            watch(found.as_deref(), statement);
            if let Some(draft) = found {
                draft.state(statement);
            }
        }
    }

    fn state(&mut self, statement: Statement<'d>) {
        // The types of a backbone element, or of an id, are stated more loosely than R4's table knows them.
        let is_open = self.element.is_some_and(|it| it.is_choice || it.variants[0].of.name() == "Resource");
        let stated: Vec<Type> = statement.node.list("type").filter_map(|it| Type::of(it.str("code")?)).collect();
        if is_open && !stated.is_empty() {
            self.types = stated;
        }
        self.statements.push(statement);
    }

    /// `slices` is a slice's name, or several joined by `/` where a slice is sliced again.
    fn descend(&mut self, name: &'d str, slices: &'d str) -> Option<&mut Self> {
        let plain = self.types.iter().find_map(|of| of.element(name.trim_end_matches("[x]")));
        let element = plain.or_else(|| self.types.iter().find_map(|of| Some(of.member(Key::of(name)?)?.0)))?;
        let at = self.children.iter().position(|it| it.element.is_some_and(|it| it.name == element.name));
        let at = at.unwrap_or_else(|| {
            self.children.push(Self::new(Some(element), element.variants.iter().map(|it| it.of).collect()));
            self.children.len() - 1
        });
        // `valueQuantity` is short for `value[x]:valueQuantity`.
        let implied = (plain.is_none() && slices != name).then_some(name);
        Some(implied.into_iter().chain(slices.split_terminator('/')).fold(&mut self.children[at], Self::slice))
    }

    fn slice(&mut self, name: &'d str) -> &mut Self {
        let at = self.slices.iter().position(|it| it.slice_name == name).unwrap_or_else(|| {
            let variants = self.element.filter(|it| it.is_choice).map_or(&[][..], |it| &it.variants);
            let choice = variants.iter().find(|it| it.key.name() == name).map(|it| it.of);
            let types = choice.map_or_else(|| self.types.clone(), |it| vec![it]);
            self.slices.push(Self { slice_name: name, choice, ..Self::new(self.element, types) });
            self.slices.len() - 1
        });
        &mut self.slices[at]
    }
}

/// A `min` or `max`. A spreadsheet may have saved it with a point.
pub(super) fn count(bound: Node<'_>) -> Option<usize> {
    bound.text().trim_end_matches(".0").parse().ok()
}

/// To pass over such a bound would let through what the profile means to refuse.
fn unreadable_bound(element: Node<'_>) -> Option<&'static str> {
    let is_sound = |name: &str, bound: Node<'_>| count(bound).is_some() || (name == "max" && bound.text() == "*");
    ["min", "max"].into_iter().find(|name| element.get(name).is_some_and(|it| !is_sound(name, it)))
}
