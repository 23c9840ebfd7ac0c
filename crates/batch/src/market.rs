//! Every location and its regions: what the directory says, joined with what the claims say.

use std::collections::BTreeMap;

use payerd_claims::{Id, Provider};
use payerd_pricing::Place;
use payerd_pricing::tables::Location;

use crate::episodes::Episodes;
use crate::{Directory, Listing};

/// Where the locations lie that nothing places.
pub(crate) const NO_REGION: &str = "all";

pub(crate) struct Market {
    /// In order of id. Practitioners are among them.
    pub sites: Vec<Site>,
    /// In order.
    pub regions: Vec<String>,
    /// By the episodes' ids.
    site_ids: Vec<Id>,
    region_ids: Vec<Id>,
}

pub(crate) struct Site {
    pub location: Location,
    pub regions: [Id; 3],
    pub place: Option<Place>,
    /// In lower case. None if the directory does not list it.
    pub families: Option<Vec<String>>,
}

impl Market {
    pub fn new(episodes: &Episodes, directory: &Directory) -> Self {
        // A claim may name a listed location by its id, or by an NPI that no other has.
        let mut keys = BTreeMap::<String, Option<&str>>::new();
        for Location { id, npi, .. } in directory.listings.iter().map(|it| &it.location) {
            npi.iter().for_each(|npi| _ = keys.entry(npi.clone()).and_modify(|it| *it = None).or_insert(Some(id)));
        }
        keys.extend(directory.listings.iter().map(|it| (it.location.id.to_lowercase(), Some(&*it.location.id))));
        let id_of = |it: &Provider| {
            let mut names = [Some(it.location.id.to_lowercase()), it.location.npi.clone()].into_iter().flatten();
            names.find_map(|it| *keys.get(&it)?).unwrap_or(&it.location.id).to_owned()
        };
        let mut all =
            BTreeMap::from_iter(directory.listings.iter().map(|it| (it.location.id.clone(), (it.clone(), true))));
        let ids = Vec::from_iter(episodes.providers.iter().map(id_of));
        for (provider, id) in episodes.providers.iter().zip(&ids) {
            let unlisted = || (Listing { location: provider.location.clone(), ..Listing::default() }, false);
            complete(&mut all.entry(id.clone()).or_insert_with(unlisted).0, provider, directory);
        }
        all.values_mut().for_each(|it| complete(&mut it.0, &Provider::default(), directory));

        let mut names = BTreeMap::<String, &str>::new();
        let stated = all.values().flat_map(|it| it.0.regions.iter().flatten()).chain(&episodes.regions);
        stated.map(String::as_str).chain([NO_REGION]).for_each(|it| _ = names.entry(it.to_lowercase()).or_insert(it));
        let mut regions = Vec::from_iter(names.values().map(|it| (*it).to_owned()));
        regions.sort_unstable();
        let region = |name: &str| Id::new(regions.partition_point(|it| **it < *names[&name.to_lowercase()]));
        let site = |(listing, is_listed): &(Listing, bool)| Site {
            location: listing.location.clone(),
            regions: [0, 1, 2].map(|level| {
                region(listing.regions[level..].iter().flatten().next().map_or(NO_REGION, String::as_str))
            }),
            place: listing.place,
            families: is_listed.then(|| listing.families.iter().map(|it| it.to_lowercase()).collect()),
        };
        let sites = Vec::from_iter(all.values().map(site));
        let site_ids = ids.iter().map(|id| Id::new(sites.partition_point(|it| it.location.id < *id))).collect();
        let region_ids = episodes.regions.iter().map(|it| region(it)).collect();
        Self { sites, regions, site_ids, region_ids }
    }

    #[inline]
    pub fn site_id(&self, provider: Id) -> Id {
        self.site_ids[provider.index()]
    }

    #[inline]
    pub fn site(&self, id: Id) -> &Site {
        &self.sites[id.index()]
    }

    /// An episode's own region, or else that of its location at this level, from 0.
    #[inline]
    pub fn region(&self, stated: Option<Id>, site: Id, level: usize) -> Id {
        stated.map_or_else(|| self.site(site).regions[level], |it| self.region_ids[it.index()])
    }

    pub fn find(&self, id: &str) -> Option<&Site> {
        self.sites.binary_search_by(|it| (*it.location.id).cmp(id)).ok().map(|it| &self.sites[it])
    }
}

/// Fills what a listing lacks from the claims and the map.
fn complete(listing: &mut Listing, said: &Provider, directory: &Directory) {
    let (own, other) = (&mut listing.location, &said.location);
    for (own, other) in [
        (&mut own.name, &other.name),
        (&mut own.npi, &other.npi),
        (&mut own.tin, &other.tin),
        (&mut own.zip, &other.zip),
    ] {
        *own = own.take().or_else(|| other.clone());
    }
    let mapped = own.zip.as_ref().and_then(|it| directory.zip_codes.get(it));
    own.position = own.position.or(other.position).or(mapped.and_then(|it| it.1));
    for (level, region) in listing.regions.iter_mut().enumerate() {
        *region = region.take().or_else(|| mapped?.0[level].clone()).or_else(|| said.region.clone());
    }
}
