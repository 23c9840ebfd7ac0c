//! What each code of the claims means in the ontology, worked out once.

use payerd_claims::{ClaimCode, CodeKind, Id, Line, Member, Sex};
use payerd_pricing::Place;
use payerd_pricing::ontology::{Code, Ontology, Roles, systems};

use self::Place::{Emergency, Home, Inpatient, Office, Other, Outpatient, SurgeryCenter, UrgentCare, Virtual};

pub(crate) const PLACES: [Place; 9] =
    [Inpatient, Emergency, Outpatient, SurgeryCenter, UrgentCare, Office, Home, Virtual, Other];

pub(crate) struct Codes<'a> {
    pub ontology: &'a Ontology,
    pub all: &'a [ClaimCode],
    /// None for the many codes that mean nothing.
    roles: Vec<Option<Box<Roles>>>,
    kinds: Vec<CodeKind>,
    places: [Option<Box<Roles>>; PLACES.len()],
    sexes: [Option<Box<Roles>>; 2],
}

impl<'a> Codes<'a> {
    pub fn new(ontology: &'a Ontology, all: &'a [ClaimCode]) -> Self {
        let roles = |code: &Code| Some(ontology.roles(code)).filter(|it| *it != Roles::default()).map(Box::new);
        Self {
            ontology,
            all,
            roles: all.iter().map(|it| roles(&it.code)).collect(),
            kinds: all.iter().map(|it| it.kind).collect(),
            places: PLACES.map(|it| roles(&Code::new(systems::PLACE, it.name()))),
            sexes: [Sex::Female, Sex::Male].map(|it| roles(&Code::new(systems::SEX, it.name()))),
        }
    }

    #[inline]
    pub fn roles(&self, code: Id) -> Option<&Roles> {
        self.roles[code.index()].as_deref()
    }

    #[inline]
    pub fn kind(&self, code: Id) -> CodeKind {
        self.kinds[code.index()]
    }

    /// Those of the line's codes and of its place.
    #[inline]
    pub fn of_line<'s>(&'s self, member: &Member<'s>, line: &Line) -> impl Iterator<Item = &'s Roles> + use<'s> {
        let roles = &self.roles;
        member
            .codes(line)
            .iter()
            .filter_map(|it| roles[it.index()].as_deref())
            .chain(self.places[line.place as usize].as_deref())
    }

    pub fn of_sex(&self, sex: Option<Sex>) -> Option<&Roles> {
        self.sexes[sex? as usize].as_deref()
    }

    /// The line's service and diagnosis codes. A revenue code counts as the service of a line that has no other.
    pub fn clinical<'s>(&'s self, member: &Member<'s>, line: &Line) -> impl Iterator<Item = Id> + Clone + use<'s> {
        let (codes, kinds) = (member.codes(line), &self.kinds);
        let counts = move |it: &Id| {
            kinds[it.index()].is_clinical() || (kinds[it.index()] == CodeKind::Revenue && *it == codes[0])
        };
        codes.iter().copied().filter(counts)
    }
}
