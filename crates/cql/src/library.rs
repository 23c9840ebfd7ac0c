//! The loaded Library resources, and the ELM inside them.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use base64::Engine;
use payerd_fhir::{Canonical, Document, Node, ParseOptions, Resource, compare_versions, input, r4};

use crate::{CompileError, CompileErrorKind};

/// Each ELM node takes up to three levels of JSON.
const MAX_ELM_DEPTH: usize = 1000;

/// Several versions of one library may be loaded. A library's ELM is parsed when a plan first needs it.
#[derive(Default)]
pub struct Libraries(Vec<Library>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LibraryId(usize);

struct Library {
    resource: Resource,
    is_pinned: bool,
    elm: OnceLock<Result<Document, CompileError>>,
}

impl Libraries {
    pub fn add(&mut self, library: Resource) -> LibraryId {
        self.0.push(Library { resource: library, is_pinned: false, elm: OnceLock::new() });
        LibraryId(self.0.len() - 1)
    }

    /// Makes this the version that is used where none is stated.
    pub fn pin(&mut self, library: LibraryId) {
        self.0[library.0].is_pinned = true;
    }

    /// The library that a Measure names, by canonical URL or as `Library/id`. With no version, the newest.
    pub fn find(&self, wanted: &Canonical) -> Option<LibraryId> {
        let version = wanted.version.as_deref();
        self.newest(version, |it| it.str("url") == Some(&wanted.url)).or_else(|| {
            let id = wanted.url.strip_prefix("Library/")?;
            self.newest(version, |it| it.str("id") == Some(id) || it.str("name") == Some(id))
        })
    }

    pub fn name(&self, library: LibraryId) -> &str {
        let resource = self.0[library.0].resource.root();
        ["name", "id", "url"].into_iter().find_map(|it| resource.str(it)).unwrap_or("(unnamed)")
    }

    /// The value sets that a library and all that it includes declare.
    pub fn declared_value_sets(&self, library: LibraryId) -> Result<BTreeSet<Canonical>, CompileError> {
        let mut declared = BTreeSet::new();
        for library in self.with_includes(library)? {
            for declaration in definitions(self.elm(library)?, "valueSets") {
                let Canonical { url, version } = Canonical::parse(declaration.str("id").unwrap_or_default());
                declared.insert(Canonical { url, version: version.or(declaration.str("version").map(str::to_owned)) });
            }
        }
        Ok(declared)
    }

    /// A library, then the loaded ones that it includes, directly or not.
    pub fn with_includes(&self, library: LibraryId) -> Result<Vec<LibraryId>, CompileError> {
        let (mut seen, mut pending) = (vec![library], vec![library]);
        while let Some(library) = pending.pop() {
            for included in self.includes(library)? {
                if !seen.contains(&included) {
                    seen.push(included);
                    pending.push(included);
                }
            }
        }
        Ok(seen)
    }

    /// The loaded libraries that this one includes directly.
    pub fn includes(&self, library: LibraryId) -> Result<impl Iterator<Item = LibraryId>, CompileError> {
        let includes = definitions(self.elm(library)?, "includes");
        Ok(includes.filter_map(|it| self.included(it.str("path")?, it.str("version"))))
    }

    /// The names of the libraries that this one includes and that are not loaded.
    pub fn missing_includes(&self, library: LibraryId) -> Result<Vec<&str>, CompileError> {
        let includes =
            definitions(self.elm(library)?, "includes").filter_map(|it| Some((it.str("path")?, it.str("version"))));
        let missing = includes.filter(|(path, version)| self.included(path, *version).is_none());
        Ok(missing.filter_map(|(path, _)| path.rsplit('/').next()).collect())
    }

    /// The names of a library's definitions, without its functions.
    pub fn definition_names(&self, library: LibraryId) -> Result<Vec<&str>, CompileError> {
        let plain = definitions(self.elm(library)?, "statements").filter(|it| it.str("type") != Some("FunctionDef"));
        Ok(plain.filter_map(|it| it.str("name")).collect())
    }

    /// The URL and version of each code system that a library declares.
    pub fn code_systems(&self, library: LibraryId) -> Result<Vec<Canonical>, CompileError> {
        let declared = definitions(self.elm(library)?, "codeSystems");
        let canonical = |it: Node<'_>| {
            Some(Canonical { url: it.str("id")?.to_owned(), version: it.str("version").map(str::to_owned) })
        };
        Ok(declared.filter_map(canonical).collect())
    }

    /// Each parameter's name, the FHIR type that gives it a value, and whether it is a list.
    pub fn parameters(&self, library: LibraryId) -> Result<Vec<(&str, &'static str, bool)>, CompileError> {
        let declared = definitions(self.elm(library)?, "parameters").filter_map(|parameter| {
            let whole = parameter.get("parameterTypeSpecifier").or(parameter.get("resultTypeSpecifier"));
            let item = whole.and_then(|it| it.get("elementType"));
            let point = item.or(whole).and_then(|it| it.get("pointType"));
            let name = point.or(item).or(whole).and_then(|it| it.str("name")).or(parameter.str("resultTypeName"));
            let of = match (name.and_then(|it| it.rsplit('}').next()), point) {
                (Some("Date" | "DateTime"), Some(_)) => "Period",
                (_, Some(_)) => "Range",
                (Some("Code"), _) => "Coding",
                (Some("Concept"), _) => "CodeableConcept",
                (name, _) => {
                    let alike = r4::types().find(|it| name.is_some_and(|name| it.name().eq_ignore_ascii_case(name)));
                    alike.map_or("Any", r4::Type::name)
                }
            };
            Some((parameter.str("name")?, of, item.is_some()))
        });
        Ok(declared.collect())
    }

    pub fn resource(&self, library: LibraryId) -> &Resource {
        &self.0[library.0].resource
    }

    /// The name and version, for messages.
    pub(crate) fn label(&self, library: LibraryId) -> String {
        let version = self.0[library.0].resource.root().str("version");
        version.map_or_else(|| self.name(library).to_owned(), |it| format!("{} {it}", self.name(library)))
    }

    /// The library that an `include` means. Its path is a name, or a namespace and then a name.
    ///
    /// Publishers re-version a Library without translating it again, so the version inside the ELM comes second.
    pub(crate) fn included(&self, path: &str, version: Option<&str>) -> Option<LibraryId> {
        let (namespace, name) = path.rsplit_once('/').unwrap_or(("", path));
        let url = format!("{namespace}/Library/{name}");
        let is_named = |it: Node<'_>| {
            it.str("name") == Some(name) || it.str("url").and_then(|it| it.rsplit('/').next()) == Some(name)
        };
        let by_resource =
            self.newest(version, |it| it.str("url") == Some(&url)).or_else(|| self.newest(version, is_named));
        by_resource.or_else(|| {
            (0..self.0.len()).map(LibraryId).rfind(|it| {
                let identifier = self.elm(*it).ok().and_then(|it| it.get("identifier"));
                identifier.is_some_and(|it| {
                    it.str("id") == Some(name) && version.is_none_or(|v| it.str("version") == Some(v))
                })
            })
        })
    }

    /// The ELM's `library` object.
    pub(crate) fn elm(&self, library: LibraryId) -> Result<Node<'_>, CompileError> {
        let Library { resource, elm, .. } = &self.0[library.0];
        let error = |(kind, cause): (CompileErrorKind, String)| CompileError {
            kind,
            message: format!("the library {} {cause}", self.label(library)),
            place: None,
        };
        let document = elm.get_or_init(|| read_elm(resource.root()).map_err(error)).as_ref().map_err(Clone::clone)?;
        let missing = || error((CompileErrorKind::Invalid, "has ELM with no `library` member".to_owned()));
        document.root().get("library").ok_or_else(missing)
    }

    /// A pinned library is preferred to any other, and an active one to a newer one that is not.
    fn newest(&self, version: Option<&str>, matches: impl Fn(Node<'_>) -> bool) -> Option<LibraryId> {
        let roots = self.0.iter().map(|it| it.resource.root()).enumerate();
        let found =
            roots.filter(|(_, it)| matches(*it) && version.is_none_or(|wanted| it.str("version") == Some(wanted)));
        let standing = |at: &usize, it: &Node<'_>| (self.0[*at].is_pinned, it.str("status") == Some("active"));
        let best = found.max_by(|(a_at, a), (b_at, b)| {
            let [ours, theirs] = [a, b].map(|it| it.str("version").unwrap_or_default());
            standing(a_at, a).cmp(&standing(b_at, b)).then_with(|| compare_versions(ours, theirs))
        });
        best.map(|(index, _)| LibraryId(index))
    }
}

/// The definitions in one section of a library, such as `statements` or `valueSets`.
pub(crate) fn definitions<'a>(elm: Node<'a>, section: &str) -> payerd_fhir::Items<'a> {
    elm.get(section).map(|it| it.list("def")).unwrap_or_default()
}

fn read_elm(library: Node<'_>) -> Result<Document, (CompileErrorKind, String)> {
    let is_elm = |it: &Node<'_>| it.str("contentType").is_some_and(|it| it.starts_with("application/elm+json"));
    let Some(data) = library.list("content").filter(is_elm).find_map(|it| it.str("data")) else {
        let remedy = "has no ELM, and payerd does not translate CQL. Translate it with the reference translator \
            (cql-to-elm, or the npm package @cqframework/cql) and add the JSON to Library.content, base64-encoded, \
            with the contentType application/elm+json";
        return Err((CompileErrorKind::Unsupported, remedy.to_owned()));
    };
    let invalid = |cause: String| (CompileErrorKind::Invalid, format!("has ELM that cannot be read: {cause}"));
    let base64 = base64::engine::general_purpose::STANDARD;
    let bytes = base64.decode(data).or_else(|_| base64.decode(data.split_ascii_whitespace().collect::<String>()));
    let text = match String::from_utf8(bytes.map_err(|it| invalid(format!("bad base64: {it}")))?) {
        // UTF-16 can pass for UTF-8, but has a zero in its first character.
        Ok(text) if !text.bytes().take(2).any(|it| it == 0) => Ok(text),
        other => input::decode(&other.map_or_else(|it| it.into_bytes(), String::into_bytes)),
    };
    let options = ParseOptions { max_depth: MAX_ELM_DEPTH, ..ParseOptions::default() };
    text.and_then(|it| Document::parse_with(it, &options)).map_err(|it| invalid(it.to_string()))
}
