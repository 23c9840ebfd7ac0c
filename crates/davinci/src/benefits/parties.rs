//! The resource that an operation is about, and the member and the providers that it names.

use payerd_coverage::{Card, Member, Npi, Person, match_member};
use payerd_fhir::{Fault, FaultKind, Node, Reference, Resource, key, resource_type};
use payerd_store::View;

use super::members;
use crate::contents::{Contents, is};
use crate::slips::refuse_misreadings;
use crate::{Context, order};

const MAX_ENTRIES: usize = 2_000;
const MAX_STORED: usize = 200;
const PROVIDERS: [&str; 4] = ["Organization", "Practitioner", "PractitionerRole", "Location"];

pub(super) struct Parties<'a> {
    pub main: Node<'a>,
    pub contents: Contents<'a>,
}

impl<'a> Parties<'a> {
    /// The body is the resource itself, a Bundle that has it, or Parameters with either as `resource`.
    pub fn read(body: &'a Resource, of: &str, context: Context<'_>) -> Result<Self, Fault> {
        let wrapped = body.root().list("parameter").find(|it| it.str("name") == Some("resource"));
        let mut contents = Contents::default();
        contents.add(None, wrapped.and_then(|it| it.get("resource")).unwrap_or(body.root()));
        if contents.entries.len() > MAX_ENTRIES {
            return Err(Fault::new(FaultKind::TooLarge, format!("a request may have at most {MAX_ENTRIES} entries")));
        }
        let [main] = Vec::from_iter(contents.entries.iter().map(|it| it.1).filter(|it| is(*it, of)))[..] else {
            return Err(Fault::invalid(format!("the body must be one {of}, or a Bundle with one")));
        };
        refuse_misreadings(context.validator, [main])?;
        if let Some(modifier) = main.list("item").chain([main]).flat_map(|it| it.list("modifierExtension")).next() {
            return Err(Fault::unprocessable(order::not_understood(modifier).explanation()));
        }
        Ok(Self { main, contents })
    }

    /// The plan's own records of the providers that the request refers to and does not carry.
    pub fn stored_providers(&self, view: &mut View<'_>) -> Result<Vec<Resource>, Fault> {
        let missing = |holder: Node<'_>| {
            let targets = holder.descendants(key!("reference")).filter_map(Node::as_str);
            let keys = targets
                .filter(|it| self.contents.find(it, self.main).is_none())
                .filter_map(|it| Reference::parse(it).key());
            Vec::from_iter(keys.filter(|it| PROVIDERS.contains(&it.resource_type.name())).take(MAX_STORED))
        };
        let mut found = Vec::from_iter(view.read_all(&missing(self.main))?.into_values());
        let behind = Vec::from_iter(found.iter().flat_map(|it| missing(it.root())).take(MAX_STORED));
        found.extend(view.read_all(&behind)?.into_values());
        Ok(found)
    }

    #[must_use]
    pub fn with(mut self, stored: &'a [Resource]) -> Self {
        stored.iter().for_each(|it| self.contents.add(None, it.root()));
        self
    }

    /// A provider that is named and cannot be found is an error, since its network decides the price.
    pub fn npis(&self, reference: Option<Node<'_>>, place: &str) -> Result<Vec<Npi>, Fault> {
        let found = reference.map(|it| order::npis(it, self.main, &self.contents)).transpose();
        Ok(found.map_err(|it| Fault::unprocessable(it.cause()).at(place))?.unwrap_or_default())
    }

    /// A Patient in the request is matched by card, name and birth date. One that is not there is the plan's own,
    /// which only a caller who `may_read_members` can name. The member may lack accumulators and clinical record.
    pub fn member(
        &self,
        view: &mut View<'_>,
        may_read_members: bool,
        context: Context<'_>,
    ) -> Result<(Member, Card), Fault> {
        let place = format!("{}.patient", self.main.str("resourceType").unwrap_or_default());
        let is_focal = |it: &Node<'_>| it.get("focal").and_then(Node::as_bool) == Some(true);
        let named = self
            .main
            .list("insurance")
            .find(is_focal)
            .or(self.main.list("insurance").next())
            .and_then(|it| it.get("coverage"));
        let coverage = self.contents.follow(named, self.main).filter(|it| is(*it, "Coverage"));
        let mut card = coverage.map(Card::read).unwrap_or_default();
        let member = if let Some(patient) =
            self.contents.follow(self.main.get("patient"), self.main).filter(|it| is(*it, "Patient"))
        {
            refuse_misreadings(context.validator, coverage.into_iter().chain([patient]))?;
            let candidates = context.payer.candidates(view, patient, coverage.unwrap_or(patient))?;
            let unknown = || {
                Fault::unprocessable("no member has this member id together with this name and birth date").at(&place)
            };
            let id = match_member(&Person::read(patient), &card, &candidates).member().map(str::to_owned);
            candidates.into_iter().find(|it| Some(it.id()) == id.as_deref()).ok_or_else(unknown)?
        } else {
            let key = self
                .main
                .get("patient")
                .and_then(|it| Reference::read(it)?.key())
                .filter(|it| it.resource_type == resource_type!(Patient));
            let refused = || {
                Fault::unprocessable(
                    "the Patient must be in the request, unless the caller may read the plan's Patients",
                )
                .at(&place)
            };
            let stored = named.and_then(|it| Reference::read(it)?.key()).filter(|_| coverage.is_none());
            card = stored.map(|it| view.read(&it)).transpose()?.flatten().map_or(card, |it| Card::read(it.root()));
            let unknown = |it: Fault| {
                if it.kind == FaultKind::NotFound { Fault::unprocessable(it.to_string()).at(&place) } else { it }
            };
            members::find(view, &key.filter(|_| may_read_members).ok_or_else(refused)?.id).map_err(unknown)?
        };
        (context.on_member)(member.id());
        Ok((member, card))
    }
}
