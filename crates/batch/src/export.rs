//! A run's results as CSV.

use std::fmt::{self, Display};
use std::io::{self, Write};

use payerd_claims::{Claims, Id};
use payerd_pricing::tables::TypicalYear;
use payerd_sheet::csv_cell;

use crate::props::Ratios;
use crate::ranking::{FamilyRanks, Subject};
use crate::{Histories, Outcome};

/// Cents as `-1234.50`.
pub(crate) struct Dollars(pub i64);

/// To at most six decimals.
pub struct Number(pub f64);

/// Nothing for None.
struct Maybe<T>(Option<T>);

/// By family, region and provider.
pub fn ranks(families: &[FamilyRanks], subject: Subject, out: &mut dyn Write) -> io::Result<()> {
    let subject = if subject == Subject::Location { "location" } else { "practitioner" };
    writeln!(out, "family,region,{subject},episodes,cost,factor,rank")?;
    let mut families = Vec::from_iter(families);
    families.sort_by_key(|it| &it.family);
    for (family, it) in families.iter().flat_map(|family| family.rows.iter().map(|it| (&family.family, &it.sku))) {
        let [family, region, provider] = [family, &it.region, &it.location].map(|it| csv_cell(it));
        writeln!(
            out,
            "{family},{region},{provider},{},{},{:.2},{}",
            it.episodes,
            it.cost.dollars(),
            it.factor,
            Number(it.rank.value())
        )?;
    }
    Ok(())
}

pub fn encounters(histories: &Histories<'_>, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "member,start,end,type,place,location,practitioner,lines,cost,claims")?;
    let (claims, types) = (histories.claims, histories.codes.ontology.types());
    for history in histories.iter() {
        let member = csv_cell(claims.members.get(history.member.id));
        for it in history.encounters {
            let kind = csv_cell(it.kind.map_or(TypicalYear::UNCLASSIFIED, |it| &types[it.index()].id));
            let [location, practitioner] = [it.location, it.practitioner].map(|it| csv_cell(provider(claims, it)));
            write!(out, "{member},{},{},{kind},{},{location},{practitioner},", it.start, it.end, it.place.name())?;
            let own = claim_ids(claims, history.lines(it).iter().map(|it| it.claim));
            writeln!(out, "{},{},{}", it.lines().len(), Dollars(it.cost), csv_cell(&own))?;
        }
    }
    Ok(())
}

/// In the form in which episodes are imported, before any adjustment.
pub fn episodes(outcome: &Outcome<'_>, out: &mut dyn Write) -> io::Result<()> {
    let (Some(histories), Ok(ranker)) = (&outcome.histories, outcome.ranker()) else { return Ok(()) };
    let (claims, ontology, market) = (histories.claims, histories.codes.ontology, &ranker.market);
    let columns = "family,region,location,cost,member,type,date,window_start,window_end,accessories,place,practitioner,tin,zip,age";
    let mut written = writeln!(out, "{columns},comorbidities,payer_type,complete");
    outcome.each_episode(&mut |history, built, it| {
        let (family, site) =
            (&ontology.families()[built.family], it.location.map(|it| market.site(market.site_id(it))));
        let region =
            site.map_or("", |it| &market.regions[it.regions[usize::from(family.region_level.clamp(1, 3) - 1)].index()]);
        let (location, kind) =
            (site.map(|it| &it.location), built.anchor.kind.map_or("", |it| &ontology.types()[it.index()].id));
        let [family, region, id, member, kind, practitioner, tin, zip] = [
            &*family.id,
            region,
            location.map_or("", |it| &it.id),
            claims.members.get(history.member.id),
            kind,
            provider(claims, it.practitioner),
            location.and_then(|it| it.tin.as_deref()).unwrap_or_default(),
            location.and_then(|it| it.zip.as_deref()).unwrap_or_default(),
        ]
        .map(csv_cell);
        let accessories =
            Vec::from_iter(built.accessories.iter().map(|it| history.encounters[*it].start.to_string())).join(" ");
        let (date, (start, end), place) = (built.anchor.start, built.window, built.anchor.place.name());
        let (cost, age, comorbidities) = (Dollars(it.cost), Maybe(it.age), Maybe(it.comorbidities));
        let (payer, complete) =
            (if it.is_commercial { "commercial" } else { "non-commercial" }, if it.is_complete { "yes" } else { "no" });
        if written.is_ok() {
            written = write!(
                out,
                "{family},{region},{id},{cost},{member},{kind},{date},{start},{end},{accessories},{place},"
            )
            .and_then(|()| writeln!(out, "{practitioner},{tin},{zip},{age},{comorbidities},{payer},{complete}"));
        }
    });
    written
}

pub fn ratios(histories: &Histories<'_>, ratios: &Ratios, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "type,system,code,windows_with_code,windows,other_windows_with_code,other_windows,ratio")?;
    for (kind, code, it) in ratios.all() {
        let code = &histories.codes.all[code.index()].code;
        let [kind, system, code] =
            [&histories.codes.ontology.types()[kind].id, code.system(), code.value()].map(csv_cell);
        writeln!(
            out,
            "{kind},{system},{code},{},{},{},{},{}",
            it.near.0,
            it.near.1,
            it.elsewhere.0,
            it.elsewhere.1,
            Number(it.ratio)
        )?;
    }
    Ok(())
}

fn provider(claims: &Claims, id: Option<Id>) -> &str {
    id.map_or("", |it| &claims.providers[it.index()].location.id)
}

fn claim_ids(claims: &Claims, ids: impl Iterator<Item = Id>) -> String {
    let mut ids = Vec::from_iter(ids);
    ids.sort_unstable();
    ids.dedup();
    Vec::from_iter(ids.into_iter().map(|it| claims.claims.get(it))).join(" ")
}

impl Display for Dollars {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, cents) = (if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs());
        write!(f, "{sign}{}.{:02}", cents / 100, cents % 100)
    }
}

impl Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(format!("{:.6}", self.0).trim_end_matches('0').trim_end_matches('.'))
    }
}

impl<T: Display> Display for Maybe<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_ref().map_or(Ok(()), |it| it.fmt(f))
    }
}
