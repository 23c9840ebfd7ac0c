//! What kind of episode a family has, and so how long its window is.

/// Sets the window and which spending counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Archetype {
    MultiDay,
    #[default]
    SingleDay,
    Condition,
    Imaging,
    Maternity,
    Therapy,
}

/// How far an episode reaches before its anchor's start and after its anchor's end, in days.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Window {
    pub before: u16,
    pub after: u16,
}

impl Archetype {
    pub fn parse(name: &str) -> Result<Self, String> {
        Ok(match name {
            "multi-day" => Self::MultiDay,
            "single-day" => Self::SingleDay,
            "condition" => Self::Condition,
            "imaging" => Self::Imaging,
            "maternity" => Self::Maternity,
            "therapy" => Self::Therapy,
            _ => {
                let known = "multi-day, single-day, condition, imaging, maternity or therapy";
                return Err(format!("\"{name}\" is not an archetype: use {known}"));
            }
        })
    }

    pub fn window(self) -> Window {
        let (before, after) = match self {
            Self::MultiDay | Self::Therapy => (0, 90),
            Self::SingleDay => (0, 0),
            // Twelve months, of which the anchor's day is the first.
            Self::Condition => (0, 364),
            Self::Imaging => (0, 7),
            Self::Maternity => (280, 60),
        };
        Window { before, after }
    }

    /// Whether a repeat of the anchor extends the window. A condition's would never close.
    pub fn renews(self) -> bool {
        self != Self::Condition
    }
}
