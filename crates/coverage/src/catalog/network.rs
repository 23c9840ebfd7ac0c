//! Provider contracts: who is in which network, and at what rank for each family.

use jiff::civil::Date;
use payerd_fhir::{Node, Reference, Resource, ResourceKey, resource_type};
use payerd_pricing::Rank;
use rustc_hash::FxHashMap;

use super::Loader;
use crate::read::{number, parts};
use crate::{Code, DataError, Npi, Source, Term, code, own_url};

const RANK: &str = own_url!("StructureDefinition/provider-rank");
const PRACTITIONER_NETWORK: &str = "http://hl7.org/fhir/us/davinci-pdex-plan-net/StructureDefinition/network-reference";

#[derive(Debug, Default)]
pub(crate) struct Directory {
    contracts: Vec<Contract>,
    by_npi: FxHashMap<Npi, Vec<usize>>,
    ranked: Vec<usize>,
    /// The contracts that cannot be placed. While there is one, nobody can be called out of its networks.
    unplaced: Vec<(Vec<ResourceKey>, DataError)>,
}

/// An OrganizationAffiliation, or a PractitionerRole that names a network.
#[derive(Debug)]
pub(crate) struct Contract {
    pub source: Source,
    /// The provider's.
    pub name: Option<String>,
    pub npi: Npi,
    networks: Vec<ResourceKey>,
    term: Term,
    /// By the value of a family's or a collection's code.
    ranks: Result<FxHashMap<String, Rank>, DataError>,
}

impl Directory {
    /// A provider's contract with one of these networks, preferring one that ranks the service. None is out of network.
    pub fn contract(
        &self,
        provider: &[Npi],
        networks: &[ResourceKey],
        keys: &[&Code],
        day: Date,
    ) -> Result<Option<&Contract>, &DataError> {
        let overlaps = |theirs: &[ResourceKey]| networks.is_empty() || theirs.iter().any(|it| networks.contains(it));
        let listed = provider.iter().filter_map(|it| self.by_npi.get(it)).flatten().map(|it| &self.contracts[*it]);
        let in_force = listed.filter(|it| it.term.contains(day) && overlaps(&it.networks));
        match in_force.min_by_key(|it| it.rank(keys) == Ok(None)) {
            None if !networks.is_empty() => {
                let doubt = self.unplaced.iter().find(|(theirs, _)| theirs.is_empty() || overlaps(theirs));
                doubt.map_or(Ok(None), |(_, fault)| Err(fault))
            }
            found => Ok(found),
        }
    }

    /// The contracts that themselves rank one of these families or collections.
    pub fn ranking<'a>(&'a self, keys: &'a [&Code]) -> impl Iterator<Item = &'a Contract> {
        self.ranked.iter().map(|it| &self.contracts[*it]).filter(|it| matches!(it.rank(keys), Ok(Some(_))))
    }

    pub(super) fn load(loader: &mut Loader<'_>) -> Self {
        let mut directory = Self::default();
        for resource in loader.all(resource_type!(OrganizationAffiliation)) {
            let networks = resource.root().list("network").collect();
            directory.add(&resource, networks, "participatingOrganization", loader);
        }
        for resource in loader.all(resource_type!(PractitionerRole)) {
            let networks = resource.root().extensions(PRACTITIONER_NETWORK).filter_map(|it| it.get("valueReference"));
            directory.add(&resource, networks.collect(), "practitioner", loader);
        }
        directory
    }

    fn add(&mut self, resource: &Resource, networks: Vec<Node<'_>>, party: &str, loader: &mut Loader<'_>) {
        let root = resource.root();
        let is_contract = !networks.is_empty() || root.extensions(RANK).next().is_some();
        if !is_contract || root.get("active").and_then(Node::as_bool) == Some(false) {
            return;
        }
        let source = Source::of(resource);
        let keys: Vec<ResourceKey> = networks.iter().filter_map(|it| Reference::read(*it)?.key()).collect();
        let mut npis: Vec<Npi> = root.list(party).flat_map(Npi::all).collect();
        let provider = root.get(party).and_then(|it| loader.follow(it));
        npis.extend(provider.iter().flat_map(|it| Npi::all(it.root())));
        let term = match Term::read(root.get("period")) {
            _ if keys.len() < networks.len() => Err("a network must refer to an Organization".to_owned()),
            _ if npis.is_empty() => Err(format!("its {party} is not loaded or has no NPI")),
            term => term,
        };
        let term = match term {
            Ok(term) => term,
            Err(message) => return self.unplaced.push((keys, loader.fault(&source, message))),
        };
        let (npi, name) = (npis[0].clone(), provider.and_then(|it| Some(it.root().str("name")?.to_owned())));
        for npi in npis {
            self.by_npi.entry(npi).or_default().push(self.contracts.len());
        }
        let ranks = ranks(root).map_err(|it| loader.fault(&source, it));
        self.ranked.extend(ranks.as_ref().is_ok_and(|it| !it.is_empty()).then_some(self.contracts.len()));
        self.contracts.push(Contract { source, name, npi, networks: keys, term, ranks });
    }
}

impl Contract {
    /// The rank for the most specific of these codes that has one.
    pub fn rank(&self, keys: &[&Code]) -> Result<Option<Rank>, &DataError> {
        self.ranks.as_ref().map(|ranks| keys.iter().find_map(|it| ranks.get(it.value())).copied())
    }
}

fn ranks(contract: Node<'_>) -> Result<FxHashMap<String, Rank>, String> {
    let mut ranks = FxHashMap::default();
    for extension in contract.extensions(RANK) {
        let parts: Vec<_> = parts(extension).collect::<Result<_, _>>()?;
        let part = |name| parts.iter().find(|it| it.0 == name).map(|it| it.1);
        let family = part("family").and_then(Node::as_str).ok_or("provider-rank needs a \"family\" code")?;
        let rank = number("rank", part("rank").ok_or("provider-rank needs a \"rank\"")?)?;
        let rank = Rank::new(rank.as_f64()).map_err(|it| it.to_string())?;
        if ranks.insert(code::normalize(family), rank).is_some() {
            return Err(format!("{family} is ranked twice"));
        }
    }
    Ok(ranks)
}
