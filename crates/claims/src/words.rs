//! The keywords of a table of claim lines.

use payerd_pricing::Place;
use payerd_sheet::plain;

use crate::{Action, ClaimKind, Interner, Reason};

/// Works each word out once.
#[derive(Default)]
pub(crate) struct Words {
    words: Interner,
    meanings: Vec<Meanings>,
}

/// What a word means in each of the columns that hold keywords.
#[derive(Clone, Copy)]
pub(crate) struct Meanings {
    pub place: Option<Place>,
    pub kind: Option<(ClaimKind, Option<Place>)>,
    pub status: Option<Status>,
    pub is_commercial: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Is(Action),
    Reversal,
    /// A replacement, unless it only takes something off.
    Adjustment,
    Unused(Reason),
}

/// Whether a type of payer is commercial. One that is not recognised counts as commercial.
pub fn is_commercial(payer_type: &str) -> bool {
    const ANYWHERE: [&str; 4] = ["medicare", "medicaid", "tricare", "medicalassistance"];
    const AT_START: [&str; 8] =
        ["noncommercial", "government", "public", "dual", "workerscomp", "selfpay", "uninsured", "noinsurance"];
    let word = plain(payer_type);
    let is_named = ANYWHERE.iter().any(|it| word.contains(it)) || AT_START.iter().any(|it| word.starts_with(it));
    !is_named && !matches!(&*word, "ma" | "mapd" | "mcr" | "mcd" | "chip" | "va" | "wc" | "other")
}

impl Words {
    pub(crate) fn meanings(&mut self, text: &str) -> Meanings {
        let at = self.words.id(text).index();
        if at == self.meanings.len() {
            let word = plain(text);
            let place = Place::parse(text);
            self.meanings.push(Meanings {
                place,
                kind: kind(&word),
                status: status(&word),
                is_commercial: is_commercial(text),
            });
        }
        self.meanings[at]
    }
}

fn kind(word: &str) -> Option<(ClaimKind, Option<Place>)> {
    Some(match word {
        "facility" | "institutional" | "hospital" | "i" | "f" | "inst" | "ub" | "ub04" | "837i" => {
            (ClaimKind::Facility, None)
        }
        "inpatient" | "ip" => (ClaimKind::Facility, Some(Place::Inpatient)),
        "outpatient" | "op" => (ClaimKind::Facility, Some(Place::Outpatient)),
        "professional" | "physician" | "carrier" | "medical" | "p" | "prof" | "cms1500" | "hcfa" | "1500" | "837p"
        | "dme" => (ClaimKind::Professional, None),
        "pharmacy" | "rx" | "drug" | "dental" | "oral" | "vision" | "other" => (ClaimKind::Other, None),
        _ => return None,
    })
}

fn status(word: &str) -> Option<Status> {
    Some(match word {
        "paid" | "p" | "original" | "o" | "active" | "final" | "approved" | "processed" | "complete" | "1" => {
            Status::Is(Action::Original)
        }
        "replacement" | "replace" | "corrected" | "correction" | "7" => Status::Is(Action::Replacement),
        "void" | "voided" | "v" | "cancel" | "cancelled" | "canceled" | "enteredinerror" | "8" => {
            Status::Is(Action::Void)
        }
        "adjusted" | "adjustment" => Status::Adjustment,
        "reversal" | "reversed" => Status::Reversal,
        "denied" | "d" | "rejected" => Status::Unused(Reason::Denied),
        "replaced" | "superseded" => Status::Unused(Reason::Replaced),
        "pending" | "pended" | "draft" | "open" => Status::Unused(Reason::NotFinal),
        _ => return None,
    })
}
