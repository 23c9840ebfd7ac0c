//! The steps in their order, and the tables that they fill.

use std::collections::BTreeSet;

use payerd_claims::{Claims, Day, Id, Progress};
use payerd_pricing::graph;
use payerd_pricing::ontology::Ontology;
use payerd_pricing::tables::{FamilyTable, PriceTables};

use crate::conditions::{self, Treatments};
use crate::episodes::{Built, CodeLists, Describer, Episode, EpisodeBuilder, Episodes, Imported, Windows};
use crate::market::NO_REGION;
use crate::props::{self, ByRatios, Counting, Ratios};
use crate::ranking::{FamilyRanks, Ranker, Settings, Subject};
use crate::{BatchError, Directory, Enrollment, Histories, History, require};

const YEAR: f64 = 365.25;

pub struct Batch<'a> {
    pub ontology: &'a Ontology,
    pub directory: Directory,
    /// With none, every member with a claim was covered throughout.
    pub enrollment: Option<Enrollment>,
    pub ranking: Settings,
    /// Judges relevance by props ratios, not by the ontology's code lists. See [`props`] before setting it.
    pub props: Option<props::Mode>,
    pub counting: Counting,
    /// The places in the ontology of the families to rank. None is all.
    pub families: Option<Vec<usize>>,
    pub progress: &'a dyn Progress,
}

pub struct Outcome<'a> {
    pub tables: PriceTables,
    /// In the order of the ontology.
    pub ranks: Vec<FamilyRanks>,
    pub episodes: Episodes,
    /// What could not be used, or had to be assumed.
    pub notes: Vec<String>,
    /// None if the episodes were imported.
    pub histories: Option<Histories<'a>>,
    pub(crate) batch: &'a Batch<'a>,
    builder: Box<dyn EpisodeBuilder + 'a>,
}

/// Passes on the episodes of some families only.
struct Limited<'a>(&'a Batch<'a>, Box<dyn EpisodeBuilder + 'a>);

impl<'a> Batch<'a> {
    pub fn new(ontology: &'a Ontology) -> Self {
        Self {
            ontology,
            directory: Directory::default(),
            enrollment: None,
            ranking: Settings::default(),
            props: None,
            counting: Counting::default(),
            families: None,
            progress: &(),
        }
    }

    pub fn run(&'a self, claims: &'a Claims) -> Result<Outcome<'a>, BatchError> {
        self.progress.step("encounters");
        let histories = Histories::new(claims, self.ontology, self.progress);
        let Some(mode) = self.props.clone() else { return self.run_with(histories, Box::new(Windows(CodeLists))) };
        if let props::Mode::Line(lines) = &mode {
            let lacking = self.wanted().find(|it| lines.of(self.ontology.families()[*it].archetype).is_none());
            lacking.map_or(Ok(()), |it| {
                Err(BatchError::Unusable(format!(
                    "no line serves the archetype of {}",
                    self.ontology.families()[it].id
                )))
            })?;
        }
        let ratios = self.ratios(&histories);
        let lacking = Vec::from_iter(ratios.lacking.iter().map(|it| &*self.ontology.types()[*it].id));
        let note =
            list("encounter types that have no props ratios, since they or all the others have no anchor", &lacking);
        let mut outcome = self.run_with(histories, Box::new(Windows(ByRatios { ratios, mode })))?;
        outcome.notes.extend(note);
        Ok(outcome)
    }

    /// With episodes by another method.
    pub(crate) fn run_with(
        &'a self,
        histories: Histories<'a>,
        builder: Box<dyn EpisodeBuilder + 'a>,
    ) -> Result<Outcome<'a>, BatchError> {
        self.progress.step("episodes");
        let (claims, builder) = (histories.claims, Box::new(Limited(self, builder)));
        let episodes = Episodes::build(&histories, &*builder, self.enrollment.as_ref(), self.progress);
        let member_years = self.member_years(claims.each_member().count(), claims.period);
        let mut outcome = Outcome::new(self, episodes, Some(histories), builder);
        outcome.fill(member_years)?;
        Ok(outcome)
    }

    pub fn run_imported(&'a self, imported: Imported) -> Result<Outcome<'a>, BatchError> {
        let mut episodes = imported.episodes;
        let place = |id: &String| {
            self.ontology.family(id).ok_or_else(|| {
                BatchError::Unusable(format!("the episodes have the family {id:.60}, which the ontology lacks"))
            })
        };
        let places = episodes.families.iter().map(place).collect::<Result<Vec<_>, _>>()?;
        for chunk in &mut episodes.chunks {
            chunk.iter_mut().for_each(|it| it.family = Id::new(places[it.family.index()]));
            chunk.retain(|it| self.wants(it.family.index()));
        }
        episodes.families = self.ontology.families().iter().map(|it| it.id.clone()).collect();
        let days = || episodes.iter().filter_map(|it| it.day);
        let member_years = self.member_years(imported.members, days().min().zip(days().max()));
        let mut outcome = Outcome::new(self, episodes, None, Box::new(Windows(CodeLists)));
        outcome.fill(member_years)?;
        if member_years == 0.0 {
            outcome
                .notes
                .push("frequencies are 0: they need dated episodes, and their members or the enrollment".to_owned());
        }
        Ok(outcome)
    }

    pub fn ratios(&self, histories: &Histories<'_>) -> Ratios {
        self.progress.step("ratios");
        Ratios::new(histories, self.counting, &|it| self.wants(it), self.progress)
    }

    fn wants(&self, family: usize) -> bool {
        self.families.as_ref().is_none_or(|it| it.contains(&family))
    }

    fn wanted(&self) -> impl Iterator<Item = usize> {
        (0..self.ontology.families().len()).filter(|it| self.wants(*it))
    }

    fn member_years(&self, members: usize, period: Option<(Day, Day)>) -> f64 {
        let days = |period: (Day, Day)| {
            self.enrollment.as_ref().map_or(members as i64 * i64::from(period.1 - period.0 + 1), |it| it.days(period))
        };
        period.map_or(0, days) as f64 / YEAR
    }
}

impl<'a> Outcome<'a> {
    pub fn ranker(&self) -> Result<Ranker<'_>, BatchError> {
        let Batch { ontology, directory, ranking, .. } = self.batch;
        let last_day = self.histories.as_ref().and_then(|it| it.claims.period).map(|it| it.1);
        let settings = Settings { priced_on: ranking.priced_on.or(last_day), ..*ranking };
        Ranker::new(&self.episodes, directory, settings, &|id| {
            ontology.family(id).map_or(2, |it| ontology.families()[it].region_level)
        })
    }

    /// Builds the episodes again, member by member, for a look at their parts. Imported ones have none.
    pub(crate) fn each_episode(&self, take: &mut dyn FnMut(&History<'_>, &Built<'_>, Episode)) {
        let Some(histories) = &self.histories else { return };
        let treatments = Treatments::new(self.batch.ontology);
        for history in histories.iter() {
            let describer = Describer::new(histories, history, &treatments, self.batch.enrollment.as_ref());
            self.builder.build(&history, &mut |it| take(&history, it, describer.describe(it)));
        }
    }

    fn new(
        batch: &'a Batch<'a>,
        episodes: Episodes,
        histories: Option<Histories<'a>>,
        builder: Box<dyn EpisodeBuilder + 'a>,
    ) -> Self {
        Self {
            tables: PriceTables::default(),
            ranks: Vec::new(),
            episodes,
            notes: Vec::new(),
            histories,
            batch,
            builder,
        }
    }

    fn fill(&mut self, member_years: f64) -> Result<(), BatchError> {
        let batch @ Batch { ontology, directory, progress, .. } = self.batch;
        for (listing, family) in
            directory.listings.iter().flat_map(|listing| listing.families.iter().map(move |it| (listing, it)))
        {
            require(ontology.family(family).is_some(), || {
                format!("{} offers {family:.60}, which is not a family", listing.location.id)
            })?;
        }
        progress.step("ranking");
        let ranker = self.ranker()?;
        let ranks =
            Vec::from_iter(ranker.rank(Subject::Location).into_iter().enumerate().filter(|it| batch.wants(it.0)));

        progress.step("tables");
        let mut tables = PriceTables {
            ontology: ontology.name.clone(),
            priced_on: ranker.priced_on.map(Day::date),
            ..PriceTables::default()
        };
        let mut alone = vec![0; ontology.families().len()];
        self.episodes.iter().for_each(|it| alone[it.family.index()] += usize::from(!it.is_on_path));
        for (at, it) in &ranks {
            let (frequency, frequency_alone) = (rate(it.episodes, member_years), rate(alone[*at], member_years));
            let skus = it.rows.iter().map(|it| it.sku.clone()).collect();
            tables
                .families
                .insert(it.family.clone(), FamilyTable { mean_cost: it.mean_cost, frequency, frequency_alone, skus });
        }
        if let Some(histories) = &self.histories {
            tables.conditions = conditions::tables(histories, &ranker.market, batch.enrollment.as_ref(), member_years);
        }
        let mut named = BTreeSet::from_iter(tables.families.values().flat_map(|it| &it.skus).map(|it| &it.location));
        named.extend(tables.conditions.values().flat_map(|it| &it.paths).flat_map(|it| it.by_location.keys()));
        let sites = ranker.market.sites.iter().filter(|it| it.families.is_some() || named.contains(&it.location.id));
        tables.locations = sites.map(|it| (it.location.id.clone(), it.location.clone())).collect();
        tables.zip_codes = directory.zip_codes.iter().filter_map(|(zip, it)| Some((zip.clone(), it.1?))).collect();
        let mut off_path = graph::rank_by_paths(&mut tables, ontology, batch.ranking.scaling);
        off_path.retain(|it| tables.families.contains_key(it));
        self.ranks = ranks.into_iter().map(|it| it.1).collect();
        for family in &mut self.ranks {
            let skus = tables.families.get(&family.family).into_iter().flat_map(|it| &it.skus);
            family.rows.iter_mut().zip(skus).for_each(|(row, sku)| row.sku.clone_from(sku));
        }
        self.tables = tables;
        self.notes = self.gaps();
        let off_path = Vec::from_iter(off_path.iter().map(String::as_str));
        self.notes.extend(list("families that are on no frequent path, and so are ranked by episode cost", &off_path));
        Ok(())
    }

    fn gaps(&self) -> Vec<String> {
        let empty = Vec::from_iter(
            self.ranks.iter().filter(|it| it.rows.iter().all(|it| it.sku.episodes == 0)).map(|it| &*it.family),
        );
        let mut notes = Vec::from_iter(list("families that have no priced episode", &empty));
        let (unplaced, placed): (Vec<_>, Vec<_>) =
            self.tables.families.values().flat_map(|it| &it.skus).partition(|it| it.region == NO_REGION);
        if !placed.is_empty() {
            let unplaced = Vec::from_iter(BTreeSet::from_iter(unplaced.iter().map(|it| &*it.location)));
            notes.extend(list(
                &format!("locations that are in no region, and are ranked together in \"{NO_REGION}\""),
                &unplaced,
            ));
        }
        if let (Some(histories), Some(enrollment)) = (&self.histories, &self.batch.enrollment) {
            let claims = histories.claims;
            let strangers =
                claims.each_member().filter(|it| enrollment.spans(claims.members.get(it.id)).is_empty()).count();
            notes.extend((strangers > 0).then(|| {
                format!("{strangers} members have claims but no enrollment, so their episodes are incomplete")
            }));
        }
        let small =
            Vec::from_iter(self.tables.conditions.iter().filter(|it| it.1.typical_year.is_none()).map(|it| &**it.0));
        notes.extend(list("conditions that have too small a cohort for a typical year", &small));
        notes
    }
}

impl EpisodeBuilder for Limited<'_> {
    fn build(&self, history: &History<'_>, take: &mut dyn FnMut(&Built<'_>)) {
        self.1.build(history, &mut |it| {
            if self.0.wants(it.family) {
                take(it);
            }
        });
    }
}

/// For each member and year.
pub(crate) fn rate(count: usize, member_years: f64) -> f64 {
    if member_years > 0.0 { count as f64 / member_years } else { 0.0 }
}

fn list(what: &str, names: &[&str]) -> Option<String> {
    const SHOWN: usize = 10;
    let more = if names.len() > SHOWN { ", ..." } else { "" };
    (!names.is_empty())
        .then(|| format!("{what} ({}): {}{more}", names.len(), names[..names.len().min(SHOWN)].join(", ")))
}
