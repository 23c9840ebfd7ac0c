//! SMART scopes: <https://hl7.org/fhir/smart-app-launch/STU2.2/scopes-and-launch-context.html>.

use std::fmt;

use payerd_fhir::ResourceType;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Permission {
    Create,
    Read,
    Update,
    Delete,
    Search,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Scope {
    pub context: Context,
    /// None for `*`.
    pub of: Option<ResourceType>,
    /// A bit for each [`Permission`].
    permissions: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Context {
    Patient,
    User,
    System,
}

impl Permission {
    const ALL: [Self; 5] = [Self::Create, Self::Read, Self::Update, Self::Delete, Self::Search];

    pub fn letter(self) -> char {
        ['c', 'r', 'u', 'd', 's'][self as usize]
    }

    pub fn is_write(self) -> bool {
        !matches!(self, Self::Read | Self::Search)
    }

    fn bit(self) -> u8 {
        1 << self as u8
    }
}

impl Scope {
    /// None for a scope that is not about resources, and for one with a `?` filter, which would be widened by
    /// leaving the filter out.
    pub fn parse(text: &str) -> Option<Self> {
        let (context, rest) = text.split_once('/')?;
        let (name, letters) = rest.split_once('.')?;
        let context = [Context::Patient, Context::User, Context::System].into_iter().find(|it| it.name() == context)?;
        let of = if name == "*" { None } else { Some(ResourceType::of(name)?) };
        // The words are SMART 1's.
        let mut letters = match letters {
            "read" => "rs",
            "write" => "cud",
            "*" => "cruds",
            letters => letters,
        };
        let mut permissions = 0;
        for permission in Permission::ALL {
            if let Some(rest) = letters.strip_prefix(permission.letter()) {
                (letters, permissions) = (rest, permissions | permission.bit());
            }
        }
        (letters.is_empty() && permissions != 0).then_some(Self { context, of, permissions })
    }

    /// The scopes that can be read in a list separated by spaces.
    pub fn list(text: &str) -> impl Iterator<Item = Self> {
        text.split_whitespace().filter_map(Self::parse)
    }

    /// With no type, whether it allows this for every type.
    pub fn allows(self, of: Option<ResourceType>, permission: Permission) -> bool {
        self.permissions & permission.bit() != 0 && (self.of.is_none() || self.of == of)
    }

    /// What both allow, if anything.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let permissions = self.permissions & other.permissions;
        let types_meet = self.of.zip(other.of).is_none_or(|(ours, theirs)| ours == theirs);
        let both = Self { context: self.context, of: self.of.or(other.of), permissions };
        (self.context == other.context && types_meet && permissions != 0).then_some(both)
    }
}

impl Context {
    fn name(self) -> &'static str {
        match self {
            Self::Patient => "patient",
            Self::User => "user",
            Self::System => "system",
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let held = Permission::ALL.into_iter().filter(|it| self.permissions & it.bit() != 0);
        let letters: String = held.map(Permission::letter).collect();
        write!(f, "{}/{}.{letters}", self.context.name(), self.of.map_or("*", ResourceType::name))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const SCOPE: &str = "system/(\\*|Patient|Claim)\\.(c?r?u?d?s|cr?u?|r|ud?|d)";

    #[test]
    fn scopes_are_read_strictly() {
        for (text, expected) in [
            ("patient/*.read", Some("patient/*.rs")),
            ("user/Claim.write", Some("user/Claim.cud")),
            ("system/Claim.*", Some("system/Claim.cruds")),
            ("system/Claim.sr", None),
            ("system/Claim.", None),
            ("system/claim.r", None),
            ("patient/Observation.rs?category=laboratory", None),
            ("launch/patient", None),
        ] {
            assert_eq!(Scope::parse(text).map(|it| it.to_string()).as_deref(), expected, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn an_intersection_allows_just_what_both_do(left in SCOPE, right in SCOPE) {
            let (one, other) = (Scope::parse(&left).unwrap(), Scope::parse(&right).unwrap());
            prop_assert_eq!(one.to_string(), left);
            for of in ["Patient", "Claim", "Task", "*"].map(ResourceType::of) {
                for permission in Permission::ALL {
                    let both = one.intersection(other).is_some_and(|it| it.allows(of, permission));
                    prop_assert_eq!(both, one.allows(of, permission) && other.allows(of, permission));
                }
            }
        }
    }
}
