//! The lines that are not used, and where the amounts of the others come from.

use std::io::{self, Write};
use std::sync::Arc;

use payerd_sheet::csv_line;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rejection {
    /// A file, a worksheet or the database.
    pub source: Arc<str>,
    /// Of a table, or the line of a JSON file on which the resource starts.
    pub row: u32,
    pub reason: Reason,
    /// The column and the cause, or the claim.
    pub detail: String,
    /// The row's cells, where it was rejected as it was read.
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    NoMember,
    NoDate,
    BadDate,
    BadAmount,
    BadValue,
    Malformed,
    // From here on, nothing is wrong with the input.
    Voided,
    Replaced,
    /// A line and the negative one that takes it back.
    Reversed,
    Duplicate,
    /// A Claim whose ExplanationOfBenefit counts in its place.
    Explained,
    Denied,
    /// A draft, a request for authorization, or a claim that waits for a decision.
    NotFinal,
    OnlyBilled,
    OutsidePeriod,
}

/// What stands for a line's allowed amount.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    #[default]
    Allowed,
    /// A share of the allowed amount of the whole claim.
    ClaimTotal,
    /// What the plan and the member pay.
    Shares,
    Billed,
    /// The line has no amount, and counts as zero.
    Nothing,
}

impl Rejection {
    pub fn write_csv(all: &[Self], out: &mut dyn Write) -> io::Result<()> {
        out.write_all(b"source,row,reason,detail,line\n")?;
        all.iter().try_for_each(|it| {
            out.write_all(
                csv_line([&*it.source, &it.row.to_string(), it.reason.name(), &it.detail, &it.text]).as_bytes(),
            )
        })
    }
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::NoMember => "no-member",
            Self::NoDate => "no-date",
            Self::BadDate => "bad-date",
            Self::BadAmount => "bad-amount",
            Self::BadValue => "bad-value",
            Self::Malformed => "malformed",
            Self::Voided => "voided",
            Self::Replaced => "replaced",
            Self::Reversed => "reversed",
            Self::Duplicate => "duplicate",
            Self::Explained => "explained",
            Self::Denied => "denied",
            Self::NotFinal => "not-final",
            Self::OnlyBilled => "only-billed",
            Self::OutsidePeriod => "outside-period",
        }
    }

    /// Whether the input needs mending.
    pub fn is_fault(self) -> bool {
        self < Self::Voided
    }
}

impl Basis {
    pub const ALL: [Self; 5] = [Self::Allowed, Self::ClaimTotal, Self::Shares, Self::Billed, Self::Nothing];

    pub fn describe(self) -> &'static str {
        match self {
            Self::Allowed => "their own allowed amount",
            Self::ClaimTotal => "a share of their claim's allowed amount",
            Self::Shares => "the plan's and the member's shares for an allowed amount",
            Self::Billed => "the billed amount for an allowed amount",
            Self::Nothing => "no amount, and count as zero",
        }
    }
}
