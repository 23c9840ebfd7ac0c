//! What a reviewer can do to an item.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use payerd_fhir::{Decimal, Fault, FaultKind};
use serde::{Deserialize, Serialize};

use super::{Case, Grant, Item, Status};
use crate::code::LOINC;
use crate::{Named, utc_day};

const MAX_EXTENSION_DAYS: u8 = 14;

/// Each `text` is shown to the provider.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Action {
    Approve {},
    Modify {
        text: String,
        units: Option<Decimal>,
        first: Option<Date>,
        last: Option<Date>,
        instead: Option<Named>,
    },
    Deny {
        reason: DenialReason,
        text: String,
    },
    /// Asks for documents by their LOINC codes, for the policy's form, or for both.
    Ask {
        text: String,
        #[serde(default)]
        documents: Vec<String>,
        #[serde(default)]
        form: bool,
    },
    Extend {
        days: u8,
        text: String,
    },
    /// Records how an appeal ended. If it was overturned, the item is approved as it was asked for.
    Appeal {
        overturned: bool,
        text: String,
    },
    /// Records units as delivered. A negative number takes them back.
    Use {
        units: Decimal,
        day: Date,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DenialReason {
    NotMedicallyNecessary,
    NotCovered,
    OverLimit,
    InformationNotReceived,
}

impl Case {
    /// Applies an action to these items, or with none named to all that it fits. After an error the case is unusable.
    pub fn act(&mut self, action: &Action, sequences: &[u32], reviewer: &str, now: Timestamp) -> Result<(), Fault> {
        if action.text().is_some_and(|it| it.trim().is_empty()) {
            return Err(Fault::invalid("text must give the provider a specific reason"));
        }
        let fitting = self.items.iter().filter(|it| action.fits(it)).map(|it| it.sequence);
        let mut chosen = if sequences.is_empty() { fitting.collect() } else { sequences.to_vec() };
        chosen.sort_unstable();
        chosen.dedup();
        let misfit = |what: String| Fault::new(FaultKind::Conflict, format!("{what}: it is for {}", action.audience()));
        match chosen.len() {
            0 => return Err(misfit("the action fits no item of this request".into())),
            2.. if matches!(action, Action::Use { .. } | Action::Modify { .. }) => {
                return Err(Fault::invalid("name the one item that this is for"));
            }
            _ => {}
        }
        for sequence in chosen {
            let id = self.id.clone();
            let item =
                self.item_mut(sequence).ok_or_else(|| Fault::invalid(format!("the request has no item {sequence}")))?;
            if !action.fits(item) {
                return Err(misfit(format!("the action does not fit item {sequence}")));
            }
            let done = item.apply(action, &id, reviewer, now).map_err(Fault::unprocessable)?;
            self.note(
                now,
                reviewer,
                format!("Item {sequence}: {done}. {}", action.text().unwrap_or_default()).trim_end(),
            );
        }
        Ok(())
    }
}

impl Action {
    pub(crate) fn text(&self) -> Option<&str> {
        match self {
            Self::Approve {} | Self::Use { .. } => None,
            Self::Modify { text, .. }
            | Self::Deny { text, .. }
            | Self::Ask { text, .. }
            | Self::Extend { text, .. }
            | Self::Appeal { text, .. } => Some(text),
        }
    }

    fn fits(&self, item: &Item) -> bool {
        match self {
            Self::Appeal { .. } => matches!(item.status, Status::Denied { .. } | Status::Modified { .. }),
            Self::Use { .. } => item.grant().is_some(),
            _ => item.is_open(),
        }
    }

    fn audience(&self) -> &'static str {
        match self {
            Self::Appeal { .. } => "items that were denied or modified",
            Self::Use { .. } => "approved items",
            _ => "items that wait for a decision",
        }
    }
}

impl Item {
    /// Says what was done, or why it cannot be.
    fn apply(&mut self, action: &Action, case: &str, reviewer: &str, now: Timestamp) -> Result<String, String> {
        let asked = self.usual_grant(case, utc_day(now));
        let clock = self.clocks.last_mut().ok_or("the item has no clock")?;
        let (status, done) = match action.clone() {
            Action::Approve {} => (Status::Approved(asked), "approved"),
            Action::Modify { text, units, first, last, instead } => {
                let (units, first, last) =
                    (units.unwrap_or(asked.units), first.unwrap_or(asked.first), last.unwrap_or(asked.last));
                let grant = Grant { units, first, last, instead, ..asked.clone() };
                match () {
                    () if grant == asked => return Err("nothing is changed; approve it instead".into()),
                    () if units <= Decimal::ZERO || units < self.used => {
                        return Err("the units must be above 0, and no fewer than were used".into());
                    }
                    () if last < first => return Err(format!("the approval would end on {last}, before {first}")),
                    () => (Status::Modified { grant, text }, "approved with changes"),
                }
            }
            Action::Deny { reason, text } => (Status::Denied { reason, text }, "denied"),
            Action::Ask { text, documents, form } => {
                if form && self.forms.is_empty() {
                    return Err("no policy of this item has a form".into());
                }
                if let Some(bad) = documents.iter().find(|it| !crate::code::is_loinc(it)) {
                    return Err(format!("\"{bad:.40}\" is not a LOINC code such as 11506-3"));
                }
                let documents = documents.iter().map(|it| Named::new(LOINC, it)).collect();
                (Status::Waiting { text, documents, wants_form: form }, "more was asked for")
            }
            Action::Extend { days, .. } => {
                return match () {
                    () if clock.is_extended => Err("a review can be extended only once".into()),
                    () if now > clock.due => {
                        Err(format!("the decision was due at {}, and cannot be extended after that", clock.due))
                    }
                    () if !(1..=MAX_EXTENSION_DAYS).contains(&days) => {
                        Err(format!("an extension is 1 to {MAX_EXTENSION_DAYS} days"))
                    }
                    () => {
                        let longer = SignedDuration::from_hours(24 * i64::from(days));
                        (clock.is_extended, clock.due) = (true, clock.due.saturating_add(longer).unwrap_or(clock.due));
                        Ok(format!("extended to {}", clock.due))
                    }
                };
            }
            Action::Appeal { overturned, .. } => {
                clock.decision.iter_mut().for_each(|it| it.is_overturned = Some(overturned));
                if overturned {
                    self.status = Status::Approved(asked);
                }
                return Ok(format!("{} on appeal", if overturned { "approved" } else { "upheld" }));
            }
            Action::Use { units, day } => return self.spend(units, day),
        };
        self.settle(status, Some(reviewer), now);
        Ok(done.to_owned())
    }

    fn spend(&mut self, units: Decimal, day: Date) -> Result<String, String> {
        let grant = self.grant().ok_or("the item is not approved")?;
        let used = self.used.saturating_add(units);
        if !(grant.first..=grant.last).contains(&day) {
            return Err(format!("{day} is outside the approval, which runs from {} to {}", grant.first, grant.last));
        }
        if used > grant.units || used.is_sign_negative() {
            return Err(format!("{} of {} units are used, so {units} cannot be added", self.used, grant.units));
        }
        self.used = used;
        Ok(format!("{units} units used on {day}"))
    }
}
