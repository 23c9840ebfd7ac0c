//! Episodes made elsewhere.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::Path;

use payerd_claims::table::{self, Fault, Formats, Row, Spooled};
use payerd_claims::{Id, Interner, Names, Progress, Provider, ReadError, Reason, Rejection, is_commercial};
use payerd_pricing::Place;
use payerd_sheet::Layout;
use rustc_hash::FxHashSet;

use super::{Episode, Episodes};

payerd_claims::columns! {
    Family: ["family", "family_id", "coverage_family"],
    Location: ["location", "location_id", "provider", "provider_id", "npi"],
    Cost: ["cost", "episode_cost", "allowed", "allowed_amount", "amount"],
    Region: ["region", "region_id"],
    Date: ["date", "anchor_date", "episode_date", "service_date", "start_date", "start"],
    Age: ["age", "member_age"],
    Comorbidities: ["comorbidities", "comorbidity_count"],
    Payer: ["payer_type", "payer", "line_of_business"],
    Place: ["place", "pos", "place_of_service"],
    Tin: ["tin", "tax_id"],
    Zip: ["zip", "zip_code", "location_zip"],
    Practitioner: ["practitioner", "practitioner_id", "practitioner_npi"],
    Member: ["member", "member_id", "patient_id"],
    Complete: ["complete", "is_complete"],
    Incomplete: ["incomplete", "is_incomplete"],
}

#[derive(Debug, Default)]
pub struct Imported {
    pub episodes: Episodes,
    /// How many the `member` column names.
    pub(crate) members: usize,
    pub rejections: Vec<Rejection>,
    pub notes: Vec<String>,
}

/// What one thread has read.
#[derive(Default)]
struct Part {
    /// Of families, regions and providers.
    names: [Spellings; 3],
    members: Interner,
    facts: Interner,
    /// A provider, its TIN and its ZIP code.
    described: FxHashSet<[Id; 3]>,
    episodes: Vec<Episode>,
    rejections: Vec<Rejection>,
}

#[derive(Default)]
struct Spellings {
    names: Interner,
    uses: Vec<usize>,
}

impl Imported {
    /// Where regions are not required, an episode without one is in its location's.
    pub fn read(
        path: &Path,
        formats: &Formats,
        requires_region: bool,
        progress: &dyn Progress,
    ) -> Result<Self, ReadError> {
        progress.step("reading");
        let layout = Layout::new(COLUMNS, 3 + usize::from(requires_region), 0);
        let scan = table::scan(&Spooled::new(path)?, layout, formats, progress, |part: &mut Part, row| {
            if let Err(Fault { reason, detail }) = part.add(row, requires_region) {
                part.rejections.push(Rejection {
                    source: row.source().into(),
                    row: row.number(),
                    reason,
                    detail,
                    text: row.line(),
                });
            }
        })?;
        let parts = scan.states;
        let [(families, family_ids), (regions, region_ids), (providers, provider_ids)] =
            [0, 1, 2].map(|at| merge(parts.iter().map(|it| &it.names[at])));
        let members = Names::merge(&Vec::from_iter(parts.iter().map(|it| it.members.names())), &|it| it).0.len();
        let providers = providers.iter().map(|it| Provider::new(it)).collect();
        let (mut episodes, mut rejections) =
            (Episodes { families, regions, providers, chunks: Vec::new() }, Vec::new());
        for (at, mut part) in parts.into_iter().enumerate() {
            let provider = |id: Id| provider_ids[at][id.index()];
            for it in &mut part.episodes {
                (it.family, it.region) =
                    (family_ids[at][it.family.index()], it.region.map(|it| region_ids[at][it.index()]));
                (it.location, it.practitioner) = (it.location.map(provider), it.practitioner.map(provider));
            }
            for [id, tin, zip] in part.described {
                let (mut said, facts) = (Provider::default(), part.facts.names());
                (said.location.tin, said.location.zip) = (Provider::tin(facts.get(tin)), Provider::zip(facts.get(zip)));
                episodes.providers[provider(id).index()].absorb(&said);
            }
            episodes.chunks.push(part.episodes);
            rejections.extend(part.rejections);
        }
        rejections.sort_unstable();
        Ok(Self { episodes, members, rejections, notes: Vec::from_iter(scan.notes) })
    }
}

impl Part {
    fn add(&mut self, row: &Row<'_>, requires_region: bool) -> Result<(), Fault> {
        row.check()?;
        let (family, location) =
            (row.required(Column::Family, Reason::BadValue)?, row.required(Column::Location, Reason::BadValue)?);
        let region = if requires_region {
            Some(row.required(Column::Region, Reason::BadValue)?)
        } else {
            row.filled(Column::Region)
        };
        let (cost, day) = (row.required_cents(Column::Cost)?, row.day(Column::Date)?);
        let count = |column: Column| match row.real(column)? {
            Some(it) if !(0.0..256.0).contains(&it) => {
                Err(row.fault(column, Reason::BadValue, format!("{it} is not from 0 to 255")))
            }
            other => Ok(other.map(|it| it as u8)),
        };
        let (age, comorbidities) = (count(Column::Age)?, count(Column::Comorbidities)?);
        let place = row.parsed(Column::Place, "a place of service", Place::parse)?;
        let is_complete = row.flag(Column::Complete)? != Some(false) && row.flag(Column::Incomplete)? != Some(true);

        let [families, regions, providers] = &mut self.names;
        let (location, practitioner) =
            (providers.id(location), row.filled(Column::Practitioner).map(|it| providers.id(it)));
        if row.has(Column::Tin) || row.has(Column::Zip) {
            self.described.insert([
                location,
                self.facts.id(row.text(Column::Tin)),
                self.facts.id(row.text(Column::Zip)),
            ]);
        }
        self.members.optional(row.text(Column::Member));
        self.episodes.push(Episode {
            family: families.id(family),
            region: region.map(|it| regions.id(it)),
            location: Some(location),
            practitioner,
            day,
            cost,
            place,
            age,
            comorbidities,
            is_commercial: row.filled(Column::Payer).is_none_or(is_commercial),
            is_complete,
            is_on_path: false,
        });
        Ok(())
    }
}

impl Spellings {
    fn id(&mut self, text: &str) -> Id {
        let id = self.names.id(text);
        self.uses.resize(self.names.names().len(), 0);
        self.uses[id.index()] += 1;
        id
    }
}

/// Names that differ only in letter case are one, under their commonest spelling. Also gives each part's new numbers.
fn merge<'a>(parts: impl Iterator<Item = &'a Spellings> + Clone) -> (Vec<String>, Vec<Vec<Id>>) {
    let mut all = BTreeMap::<String, BTreeMap<&str, usize>>::new();
    for (name, uses) in parts.clone().flat_map(|it| it.names.names().iter().zip(&it.uses)) {
        *all.entry(name.to_lowercase()).or_default().entry(name).or_default() += uses;
    }
    let keys = Vec::from_iter(all.keys());
    let numbers = |part: &Spellings| {
        Vec::from_iter(
            part.names
                .names()
                .iter()
                .map(str::to_lowercase)
                .map(|name| Id::new(keys.partition_point(|it| **it < name))),
        )
    };
    let usual = all.values().filter_map(|it| it.iter().min_by_key(|it| Reverse(it.1))).map(|it| (*it.0).to_owned());
    (usual.collect(), parts.map(numbers).collect())
}
