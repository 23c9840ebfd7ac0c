//! ELM to plan. Only what the requests reach is compiled. A fault is recorded and compiling goes on with a null in
//! its place, so that one run reports them all.

mod expression;
mod function;
mod guard;
mod outline;
mod query;
mod reference;
mod retrieve;
mod selector;
mod specifier;

use std::collections::BTreeSet;

use bumpalo::Bump;
use payerd_fhir::Node;
use payerd_terminology::Terminology;
use rustc_hash::FxHashMap;

pub(crate) use expression::named;
pub use expression::supported_nodes;

use crate::CompileErrorKind::{self, Invalid, Missing};
use crate::library::definitions;
use crate::operators::Context;
use crate::plan::{Body, Entry, Expr, Memo, Program};
use crate::types::Type;
use crate::{CompileError, Libraries, LibraryId, Place, Value};

/// The library whose functions are built in, so that it need not be loaded.
const HELPERS: &str = "FHIRHelpers";

#[derive(Default)]
pub struct Settings<'s> {
    /// Minutes east of UTC, for date-times that state no offset.
    pub offset: i16,
    pub mode: Mode,
    pub profiles: Profiles,
    /// Requests that use the same set share their definitions.
    pub parameters: &'s [&'s dyn Parameters],
}

/// How the logic is run. The answers are the same in each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// With constants folded, work shared and queries simplified.
    #[default]
    Optimised,
    AsWritten,
    /// As written, noting the value of every clause.
    Traced,
}

/// How a retrieve tells the resources of the profile that it names.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Profiles {
    /// By `meta.profile`, and by content where that does not say.
    #[default]
    Judged,
    /// By `meta.profile` alone.
    Claimed,
    /// It takes every resource of the type.
    Ignored,
}

impl Settings<'_> {
    fn optimises(&self) -> bool {
        self.mode == Mode::Optimised
    }
}

/// Values for CQL parameters, by name, in every library. They become constants in the plan.
pub trait Parameters {
    /// None leaves the parameter its default.
    fn value<'p>(&self, name: &str, arena: &'p Bump) -> Option<Value<'p>>;
}

/// A definition, or a function of at most one operand, to make an entry of the plan.
#[derive(Debug, Clone, Copy)]
pub struct Request<'r> {
    pub library: LibraryId,
    pub name: &'r str,
    /// An index into [`Settings::parameters`].
    pub parameters: usize,
}

pub(crate) fn program<'p>(
    arena: &'p Bump,
    libraries: &Libraries,
    terminology: &Terminology,
    settings: &Settings<'_>,
    requests: &[Request<'_>],
) -> Result<Program<'p>, Vec<CompileError>> {
    let mut compiler = Compiler {
        cx: Context::new(arena, settings.offset),
        libraries,
        terminology,
        settings,
        program: Program { offset: settings.offset, ..Program::default() },
        errors: Vec::new(),
        opened: FxHashMap::default(),
        compiled: FxHashMap::default(),
        shared_retrieves: FxHashMap::default(),
        statements: FxHashMap::default(),
        parameters: 0,
        frame: Frame::default(),
    };
    for request in requests {
        compiler.entry(request);
    }
    if compiler.errors.is_empty() { Ok(compiler.program) } else { Err(compiler.errors) }
}

/// `'p` is the plan's arena, and `'s` the source.
struct Compiler<'p, 's> {
    cx: Context<'p>,
    libraries: &'s Libraries,
    terminology: &'s Terminology,
    settings: &'s Settings<'s>,
    program: Program<'p>,
    errors: Vec<CompileError>,
    /// Each library's ELM and includes. None while its includes are being opened, which is how a cycle shows.
    opened: FxHashMap<LibraryId, Option<Opened<'s>>>,
    /// By set of parameters and address of the definition. None while it is being compiled.
    compiled: FxHashMap<(usize, usize), Option<Compiled<'p>>>,
    shared_retrieves: FxHashMap<String, (Expr<'p>, usize)>,
    /// The number of each traced statement, by its address.
    statements: FxHashMap<usize, usize>,
    parameters: usize,
    frame: Frame<'p, 's>,
}

struct Opened<'s> {
    /// None if it could not be read, which has been reported.
    elm: Option<Node<'s>>,
    includes: Vec<(&'s str, Include)>,
}

#[derive(Clone, Copy)]
struct Include {
    library: Option<LibraryId>,
    is_helpers: bool,
}

/// An expression, and what is known of its type.
#[derive(Clone, Copy)]
struct Typed<'p> {
    expr: Expr<'p>,
    of: Type<'p>,
}

#[derive(Clone)]
struct Compiled<'p> {
    body: Body<'p>,
    of: Type<'p>,
    needs_subject: bool,
    reads_clock: bool,
    retrieves: BTreeSet<usize>,
}

/// The definition being compiled.
#[derive(Default)]
struct Frame<'p, 's> {
    library: Option<LibraryId>,
    label: &'p str,
    name: &'p str,
    is_unfiltered: bool,
    locals: Vec<Local<'p, 's>>,
    depth: usize,
    /// The outermost local that the current expression has used.
    outermost_local: Option<usize>,
    /// Whether the current expression has used data, terminology or the clock.
    needs_subject: bool,
    reads_clock: bool,
    /// In a traced plan, its own number and those of the statements that it names.
    statement: Option<usize>,
    uses: BTreeSet<usize>,
    /// Those that the current expression could reach.
    retrieves: BTreeSet<usize>,
}

struct Local<'p, 's> {
    name: &'s str,
    role: Role,
    of: Type<'p>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Operand,
    /// A query's alias, `let` or running total.
    Alias,
    /// The item being sorted, whose elements `IdentifierRef` names.
    SortItem,
    Iteration,
    Total,
}

impl<'p> Typed<'p> {
    const NULL: Self = Self::unknown(Expr::Constant(Value::Null));

    const fn unknown(expr: Expr<'p>) -> Self {
        Self { expr, of: Type::Any }
    }

    fn constant(value: Value<'p>) -> Self {
        Self { expr: Expr::Constant(value), of: value.system().map_or(Type::Any, Type::System) }
    }
}

impl<'p, 's> Compiler<'p, 's> {
    fn entry(&mut self, request: &Request<'_>) {
        self.parameters = request.parameters;
        self.frame = Frame::default();
        self.open(request.library);
        let name = self.spelling(request);
        let named: Vec<Node<'s>> = self.declarations(request.library, "statements", name).collect();
        let with_operands = |count| named.iter().copied().filter(move |it| it.list("operand").count() == count);
        let takes_operand = with_operands(0).next().is_none();
        let Typed { expr: body, of } = if let Some(definition) = with_operands(0).next() {
            self.definition(request.library, definition)
        } else if with_operands(1).next().is_some() {
            self.call(request.library, with_operands(1).collect(), &[Typed::unknown(Expr::Local(0))])
        } else {
            self.undeclared(request.library, "definition", request.name)
        };
        let retrieves = std::mem::take(&mut self.frame.retrieves);
        self.program.entries.push(Entry {
            body,
            takes_operand,
            of,
            retrieves,
            statements: std::mem::take(&mut self.frame.uses),
        });
    }

    /// Published measures sometimes name a definition in other letter case. That is accepted if it can mean only one.
    fn spelling<'r>(&mut self, request: &Request<'r>) -> &'r str
    where
        's: 'r,
    {
        let all = self.elm(request.library).map(|it| definitions(it, "statements")).unwrap_or_default();
        let alike: BTreeSet<_> =
            all.filter_map(|it| it.str("name")).filter(|it| it.eq_ignore_ascii_case(request.name)).collect();
        match alike.first() {
            Some(meant) if alike.len() == 1 && *meant != request.name => {
                let library = self.libraries.label(request.library);
                self.warn(format!(
                    "the library {library} has no definition \"{}\", so \"{meant}\" is used",
                    request.name
                ));
                meant
            }
            _ => request.name,
        }
    }

    /// Reads a library's ELM and finds all that it includes, directly or not.
    fn open(&mut self, library: LibraryId) {
        match self.opened.get(&library) {
            Some(Some(_)) => return,
            Some(None) => {
                self.fault(
                    Invalid,
                    format!("the library {} includes itself, directly or not", self.libraries.label(library)),
                );
                return;
            }
            None => self.opened.insert(library, None),
        };
        let elm = self.libraries.elm(library).map_err(|it| self.errors.push(it)).ok();
        let mut includes = Vec::new();
        for include in elm.map(|it| definitions(it, "includes")).unwrap_or_default() {
            let (path, version) = (include.str("path").unwrap_or_default(), include.str("version"));
            let name = path.rsplit('/').next().unwrap_or(path);
            let is_helpers = name == HELPERS;
            let found = if is_helpers { None } else { self.libraries.included(path, version) };
            match found {
                Some(found) => stacker::maybe_grow(1 << 16, 1 << 20, || self.open(found)),
                None if is_helpers => {}
                None => {
                    let (wanted, by) = ([name, version.unwrap_or_default()].join(" "), self.libraries.label(library));
                    self.fault(Missing, format!("the library {} is not loaded; {by} includes it", wanted.trim_end()));
                }
            }
            includes.push((include.str("localIdentifier").unwrap_or(name), Include { library: found, is_helpers }));
        }
        self.opened.insert(library, Some(Opened { elm, includes }));
    }

    /// The declarations of a name in a section of an opened library.
    fn declarations<'n>(
        &self,
        library: LibraryId,
        section: &str,
        name: &'n str,
    ) -> impl Iterator<Item = Node<'s>> + use<'s, 'n> {
        let all = self.elm(library).map(|it| definitions(it, section)).unwrap_or_default();
        all.filter(move |it| it.str("name") == Some(name))
    }

    fn elm(&self, library: LibraryId) -> Option<Node<'s>> {
        self.opened.get(&library)?.as_ref()?.elm
    }

    /// Reports a name that a library lacks, unless the whole library has been reported.
    fn undeclared(&mut self, library: LibraryId, what: &str, name: &str) -> Typed<'p> {
        if self.elm(library).is_none() {
            return Typed::NULL;
        }
        self.fault(Invalid, format!("the library {} has no {what} \"{name}\"", self.libraries.label(library)))
    }

    /// A reference to an expression definition.
    fn definition(&mut self, library: LibraryId, definition: Node<'s>) -> Typed<'p> {
        let compiled = self.once(library, definition, |compiler| {
            let Typed { expr, of } = compiler.traced_body(definition);
            let is_settled = matches!(expr, Expr::Constant(_) | Expr::Memo(_)) && compiler.settings.optimises();
            let expr = if is_settled { expr } else { compiler.guarded(expr) };
            Typed { expr: if is_settled { expr } else { compiler.memo(expr) }, of }
        });
        compiled.map_or(Typed::NULL, |(body, of)| Typed { expr: body.expr, of })
    }

    /// Compiles a declaration in a frame of its own, the first time that it is met.
    fn once(
        &mut self,
        library: LibraryId,
        declaration: Node<'s>,
        compile: impl FnOnce(&mut Self) -> Typed<'p>,
    ) -> Option<(Body<'p>, Type<'p>)> {
        let key = (self.parameters, declaration.address());
        let name = declaration.str("name").unwrap_or_default();
        let statement = if self.settings.mode == Mode::Traced {
            self.statement(&self.libraries.label(library), declaration)
        } else {
            None
        };
        self.frame.uses.extend(statement);
        if !self.compiled.contains_key(&key) {
            self.compiled.insert(key, None);
            let inner = Frame {
                library: Some(library),
                label: self.text(&self.libraries.label(library)),
                name: self.text(name),
                is_unfiltered: matches!(declaration.str("context"), Some("Unfiltered" | "Population")),
                statement,
                ..Frame::default()
            };
            let outer = std::mem::replace(&mut self.frame, inner);
            let Typed { expr, of } = compile(self);
            let body = self.body(expr);
            let Frame { needs_subject, reads_clock, retrieves, uses, .. } = std::mem::replace(&mut self.frame, outer);
            if let Some(statement) = statement {
                self.program.statements[statement].uses = uses;
            }
            self.compiled.insert(key, Some(Compiled { body, of, needs_subject, reads_clock, retrieves }));
        }
        let Some(Some(compiled)) = self.compiled.get(&key) else {
            self.fault(Invalid, format!("\"{name}\" depends on itself"));
            return None;
        };
        self.frame.needs_subject |= compiled.needs_subject;
        self.frame.reads_clock |= compiled.reads_clock;
        self.frame.retrieves.extend(&compiled.retrieves);
        let (found, reads_data) = ((compiled.body, compiled.of), !compiled.retrieves.is_empty());
        if reads_data {
            self.refuse_if_unfiltered();
        }
        Some(found)
    }

    /// A subject's evaluation sees that subject's data alone.
    fn refuse_if_unfiltered(&mut self) {
        if self.frame.is_unfiltered {
            self.fault(CompileErrorKind::Unsupported, "reading data in the Unfiltered context is not supported");
        }
    }

    fn memo(&mut self, expr: Expr<'p>) -> Expr<'p> {
        self.frame.needs_subject = true;
        self.program.memo_count += 1;
        Expr::Memo(self.keep(Memo { slot: self.program.memo_count - 1, body: self.body(expr) }))
    }

    fn body(&self, expr: Expr<'p>) -> Body<'p> {
        Body { expr, library: self.frame.label, definition: self.frame.name }
    }

    fn declare(&mut self, name: &'s str, role: Role, of: Type<'p>) -> usize {
        self.frame.locals.push(Local { name, role, of });
        self.frame.locals.len() - 1
    }

    /// The innermost local of this role and, if one is given, this name.
    fn local(&mut self, role: Role, name: Option<&str>) -> Option<Typed<'p>> {
        let at = self.frame.locals.iter().rposition(|it| it.role == role && name.is_none_or(|name| it.name == name))?;
        self.frame.outermost_local = Some(self.frame.outermost_local.map_or(at, |it| it.min(at)));
        Some(Typed { expr: Expr::Local(at), of: self.frame.locals[at].of })
    }

    fn fault(&mut self, kind: CompileErrorKind, message: impl Into<String>) -> Typed<'p> {
        let Frame { label, name, .. } = self.frame;
        let place = (!label.is_empty()).then(|| Place { library: label.to_owned(), definition: name.to_owned() });
        let error = CompileError { kind, message: message.into(), place };
        if !self.errors.contains(&error) {
            self.errors.push(error);
        }
        Typed::NULL
    }

    fn warn(&mut self, message: String) {
        if !self.program.warnings.contains(&message) {
            self.program.warnings.push(message);
        }
    }

    fn keep<T>(&self, value: T) -> &'p T {
        self.cx.arena.alloc(value)
    }

    fn keep_all<T>(&self, values: impl IntoIterator<Item = T>) -> &'p [T] {
        bumpalo::collections::Vec::from_iter_in(values, self.cx.arena).into_bump_slice()
    }

    fn text(&self, text: &str) -> &'p str {
        self.cx.arena.alloc_str(text)
    }
}
