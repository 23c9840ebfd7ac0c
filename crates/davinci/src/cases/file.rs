//! A case with all that is kept beside it, and the keys that find it.

use std::collections::BTreeMap;
use std::fmt;

use payerd_coverage::{Asked, Card, Case, Item, MemberId, Status};
use payerd_fhir::{Fault, FaultKind};
use payerd_store::{PriorAuth, Transaction, View};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Context;
use crate::cdex::DataRequest;
use crate::pas::Echo;

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct File {
    pub case: Case,
    /// None if the authorization was issued at order time, and no Claim came.
    pub echo: Option<Echo>,
    /// By item, the order as its sender names it.
    pub orders: BTreeMap<u32, String>,
    pub data_requests: Vec<DataRequest>,
}

pub(crate) enum Key<'a> {
    Member(&'a str),
    Card(&'a MemberId),
    /// A sender, and a number that it gave to a Claim or an item.
    Cited(&'a str, &'a str),
    /// A sender, a member and an order.
    Order(&'a str, &'a str, &'a str),
    /// A member, who was given an authorization at order time.
    Issued(&'a str),
    /// A member, and a policy under which something was approved.
    Granted(&'a str, &'a str),
}

/// Crockford's base 32, which can be read out over the telephone.
const DIGITS: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const ID_LENGTH: usize = 12;

impl File {
    pub fn new(member: Option<String>, card: Card, context: Context<'_>) -> Self {
        // A uuid's two halves mask each other's fixed bits.
        let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
        let id = (0..ID_LENGTH).map(|at| char::from(DIGITS[((high ^ low) >> (5 * at)) as usize % 32])).collect();
        let case = Case::new(id, context.sender, member, card, context.now);
        Self { case, echo: None, orders: BTreeMap::new(), data_requests: Vec::new() }
    }

    /// The id that a number starts with, if it is one of ours.
    pub fn id_in(number: &str) -> String {
        number.trim().split('-').next().unwrap_or_default().to_ascii_uppercase()
    }

    /// By its id, or by one of the numbers that start with it.
    pub fn read(view: &mut View<'_>, number: &str) -> Result<Option<Self>, Fault> {
        let id = Self::id_in(number);
        let is_id = id.len() == ID_LENGTH && id.bytes().all(|it| DIGITS.contains(&it));
        if is_id { view.prior_auth(&id)?.as_deref().map(decode).transpose() } else { Ok(None) }
    }

    /// Newest first.
    pub fn with(view: &mut View<'_>, key: &Key<'_>) -> Result<Vec<Self>, Fault> {
        view.prior_auths_with(&key.to_string())?.iter().map(|it| decode(it)).collect()
    }

    /// A sender's own request, by a number that either of us gave it, among those that pass a test.
    pub fn tracked(
        view: &mut View<'_>,
        sender: &str,
        number: &str,
        fits: impl Fn(&Self) -> bool,
    ) -> Result<Option<Self>, Fault> {
        if let Some(file) = Self::read(view, number)?.filter(|it| it.case.sender == sender && fits(it)) {
            return Ok(Some(file));
        }
        Ok(Self::with(view, &Key::Cited(sender, number))?.into_iter().find(fits))
    }

    /// The number under which an item's form and attachments are sent.
    pub fn trace(&self, item: &Item) -> String {
        format!("{}-T{}", self.case.id, item.sequence)
    }

    /// Decides an item, counting what the member's other requests hold against its limits.
    pub fn ask(&mut self, view: &mut View<'_>, asked: Asked, context: Context<'_>) -> Result<(), Fault> {
        let mut others: Vec<Self> = Vec::new();
        for rules in asked.answer.policies.iter().filter(|it| it.limit.is_some_and(|it| it.per.is_some())) {
            let Some(member) = &self.case.member else { break };
            for other in Self::with(view, &Key::Granted(member, &rules.url))? {
                if others.iter().chain([&*self]).all(|it| it.case.id != other.case.id) {
                    others.push(other);
                }
            }
        }
        self.case.ask(asked, &Vec::from_iter(others.iter().map(|it| &it.case)), context.now);
        Ok(())
    }

    /// Something has come for these items, or for all, so that it is a reviewer's turn.
    pub fn hand_to_reviewer(&mut self, sequences: &[u32]) {
        for item in self.case.items.iter_mut().filter(|it| sequences.is_empty() || sequences.contains(&it.sequence)) {
            if item.is_open() {
                item.status = Status::InReview;
            }
        }
    }

    /// Stores the next revision. A conflict if another has been stored since this one was read.
    pub fn save(&mut self, transaction: &mut Transaction<'_>) -> Result<(), Fault> {
        self.case.revision += 1;
        let Case { id, revision, received, .. } = &self.case;
        let (due, content, keys) = (self.case.due(), encode(self)?, self.keys());
        transaction.save_prior_auth(&PriorAuth { id, revision: *revision, received: *received, due, content, keys })?;
        transaction.add_unpublished(id, *revision)
    }

    fn keys(&self) -> Vec<String> {
        let case = &self.case;
        let mut keys = Vec::from_iter(case.card.ids().map(Key::Card));
        keys.extend(self.echo.iter().flat_map(Echo::tracking_numbers).map(|it| Key::Cited(&case.sender, it)));
        if let Some(member) = &case.member {
            keys.push(Key::Member(member));
            keys.extend(self.echo.is_none().then_some(Key::Issued(member)));
            keys.extend(self.orders.values().map(|it| Key::Order(&case.sender, member, it)));
            let granted = case.items.iter().filter(|it| it.grant().is_some()).flat_map(|it| &it.policies);
            keys.extend(granted.map(|it| Key::Granted(member, it)));
        }
        keys.iter().map(Key::to_string).collect()
    }
}

/// A sender's length is given, so that no name can run into the part after it. Databases limit a key's length.
/// One member's keys start alike, so that storing them touches one page.
impl fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Member(member) => write!(f, "member:{member}"),
            Self::Card(id) => write!(f, "card:{:.200}", id.as_str()),
            Self::Cited(sender, number) => {
                write!(f, "cited:{}:{sender}|{:.200}", sender.len(), number.escape_debug().to_string())
            }
            Self::Order(sender, member, order) => {
                write!(f, "member:{member}|order:{}:{sender}|{:.200}", sender.len(), order.escape_debug().to_string())
            }
            Self::Issued(member) => write!(f, "member:{member}|issued"),
            Self::Granted(member, policy) => write!(f, "member:{member}|granted:{policy:.300}"),
        }
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Result<String, Fault> {
    serde_json::to_string(value)
        .map_err(|it| Fault::new(FaultKind::Internal, format!("a record cannot be written: {it}")))
}

pub(crate) fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    let damaged = |it: serde_json::Error| format!("a stored record is damaged at column {}", it.column());
    serde_json::from_str(text).map_err(|it| Fault::new(FaultKind::Internal, damaged(it)))
}
