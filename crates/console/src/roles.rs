//! Who may see which part of the console.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    Reviewer,
    Analyst,
    Service,
    Administrator,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Area {
    Home,
    Review,
    Metrics,
    Quality,
    Prices,
    Members,
    Policies,
    Contracts,
    Jobs,
    TryIt,
}

/// It is stored with a session.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    /// The `sub` of the sign-in. Empty if the server has no authentication.
    pub id: String,
    pub name: String,
    pub roles: BTreeSet<Role>,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Reviewer, Self::Analyst, Self::Service, Self::Administrator];

    pub fn name(self) -> &'static str {
        ["reviewer", "analyst", "service", "administrator"][self as usize]
    }
}

impl Area {
    /// An administrator runs the system, and needs another role to see a member's page or to decide care.
    pub(crate) fn roles(self) -> &'static [Role] {
        match self {
            Self::Home => &Role::ALL,
            Self::Review => &[Role::Reviewer],
            Self::Metrics => &[Role::Reviewer, Role::Analyst],
            Self::Quality | Self::Contracts => &[Role::Analyst],
            Self::Prices => &[Role::Service],
            Self::Members => &[Role::Reviewer, Role::Analyst, Role::Service],
            Self::Policies | Self::Jobs | Self::TryIt => &[Role::Administrator],
        }
    }

    /// Such as `the role reviewer or analyst`.
    pub fn needs(self) -> String {
        format!("the role {}", Vec::from_iter(self.roles().iter().map(|it| it.name())).join(" or "))
    }
}

impl User {
    /// Whoever reaches a server that has no authentication.
    pub fn anyone() -> Self {
        Self { id: String::new(), name: String::new(), roles: Role::ALL.into() }
    }

    pub fn may(&self, area: Area) -> bool {
        area.roles().iter().any(|it| self.roles.contains(it))
    }
}
