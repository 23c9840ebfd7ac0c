//! Changing a household's ledger in the store, with all that follows: answers, authorizations and signals.

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_coverage::claims::{ClaimKind, Dossier, Encounter, Entry, Ledger, Verdict};
use payerd_coverage::guidance::{Signal, SignalKind};
use payerd_coverage::{Accumulators, Action, Catalog, Member};
use payerd_fhir::{Fault, FaultKind, ResourceKey, ResourceType, resource_type};
use payerd_store::Transaction;

use super::{Filing, answer};
use crate::benefits::records::Kept;
use crate::benefits::{members, put, signals};
use crate::cases::{self, File, Key};

/// One member's part of a household's ledger. Transactions take turns, so no two spend the same unit or dollar.
pub(crate) struct Book<'a> {
    pub catalog: &'a Catalog,
    pub member: &'a str,
    pub household: &'a str,
    pub today: Date,
}

impl Kept for Entry {
    const KIND: &str = "claim";
}

impl Kept for Encounter {
    const KIND: &str = "encounter";
}

impl Book<'_> {
    /// Each claim whose outcome changes gets a new answer, as does the one that is `due` for one.
    pub fn change(
        &self,
        transaction: &mut Transaction<'_>,
        due: Option<&str>,
        edit: impl FnOnce(&mut Ledger),
    ) -> Result<(), Fault> {
        let household = self.household;
        let before = Ledger {
            entries: Entry::all(transaction, household)?.into_iter().map(|it| (it.id.clone(), it)).collect(),
            encounters: Encounter::all(transaction, household)?.into_iter().map(|it| (it.id.clone(), it)).collect(),
            accumulators: Accumulators::find(transaction, household, "")?.unwrap_or_default(),
        };
        let mut ledger = before.clone();
        edit(&mut ledger);
        if ledger == before && due.is_none() {
            return Ok(());
        }
        let gone = Vec::from_iter(before.entries.keys().filter(|it| !ledger.entries.contains_key(*it)));
        let member = self.adjudicate(
            transaction,
            &mut ledger,
            &Vec::from_iter(gone.iter().map(|it| it.as_str()).chain(due)),
            &before.accumulators,
        )?;
        ledger.accumulators.keep(transaction, household, "")?;
        for id in before.encounters.keys().filter(|it| !ledger.encounters.contains_key(*it)) {
            Encounter::discard(transaction, household, id)?;
        }
        for (id, encounter) in ledger.encounters.iter().filter(|it| before.encounters.get(it.0) != Some(it.1)) {
            encounter.keep(transaction, household, id)?;
        }
        for id in gone {
            Entry::discard(transaction, household, id)?;
            answer_again(transaction, id, None)?;
        }
        let mut heard = Vec::new();
        for (id, entry) in
            ledger.entries.iter().filter(|it| due == Some(it.0) || before.entries.get(it.0) != Some(it.1))
        {
            let earlier = before.entries.get(id);
            entry.keep(transaction, household, id)?;
            if due == Some(id) || earlier.is_none_or(|it| differs(it, entry)) {
                answer_again(transaction, id, Some(entry))?;
                heard.push((&entry.claim.member, signal(entry, earlier)));
            }
        }
        // Last, because a signal can lead to a purchase, and so to another change of this ledger.
        // So only the first can do with the member as already read.
        let mut known = Some(member);
        heard.into_iter().try_for_each(|(id, signal)| {
            let member = match known.take().filter(|it| it.id() == id) {
                Some(mut member) => members::add_accumulators(transaction, &mut member).map(|()| member)?,
                None => members::load(transaction, self.catalog, id)?,
            };
            signals::hear(transaction, self.catalog, member, &signal, self.today).map(drop)
        })
    }

    /// What the claims that are `in_doubt` have told of the member is forgotten first. Gives the member, without
    /// accumulators.
    fn adjudicate(
        &self,
        transaction: &mut Transaction<'_>,
        ledger: &mut Ledger,
        in_doubt: &[&str],
        before: &Accumulators,
    ) -> Result<Member, Fault> {
        let mut member = members::load(transaction, self.catalog, self.member)?;
        in_doubt.iter().for_each(|it| member.state.forget(&signal_id(it)));
        members::save(transaction, &member)?;
        member.accumulators.clear();
        let quotes: Vec<_> = transaction
            .quotes(self.member)?
            .iter()
            .filter_map(|it| cases::quote_of(it).transpose())
            .collect::<Result<_, _>>()?;
        let files = File::with(transaction, &Key::Member(self.member))?;
        let cases = Vec::from_iter(files.iter().map(|it| &it.case));
        self.catalog.adjudicate(ledger, Dossier { member: &member, quotes: &quotes, cases: &cases, today: self.today });
        files.into_iter().try_for_each(|it| draw_down(transaction, it, before, &ledger.accumulators))?;
        Ok(member)
    }
}

/// Brings the authorizations' counts of used units in line with the ledger.
fn draw_down(
    transaction: &mut Transaction<'_>,
    mut file: File,
    before: &Accumulators,
    after: &Accumulators,
) -> Result<(), Fault> {
    let mut uses = Vec::new();
    for (item, grant) in file.case.items.iter().filter_map(|it| Some((it, it.grant()?))) {
        let allowance = Accumulators::authorization(&grant.number);
        let units = (after.used(&allowance) - before.used(&allowance)).max(-item.used);
        uses.extend((!units.is_zero()).then_some((item.sequence, Action::Use { units, day: grant.first })));
    }
    uses.iter().try_for_each(|(sequence, action)| file.case.act(action, &[*sequence], "claims", Timestamp::now()))?;
    if uses.is_empty() { Ok(()) } else { file.save(transaction) }
}

fn differs(one: &Entry, other: &Entry) -> bool {
    let gist = |it: &Entry| Vec::from_iter(it.outcomes.iter().map(|it| (it.verdict, it.split, it.family.clone())));
    gist(one) != gist(other)
}

/// Cancels the answers that stand, and stores new ones, or with no entry cancels the Claim too.
fn answer_again(transaction: &mut Transaction<'_>, id: &str, entry: Option<&Entry>) -> Result<(), Fault> {
    let lost = || {
        Fault::new(
            FaultKind::Conflict,
            format!("Claim/{id} has been deleted, though it was adjudicated; store it again"),
        )
    };
    let mut filing = Filing::find(transaction, "", id)?.ok_or_else(lost)?;
    for of in [resource_type!(ClaimResponse), resource_type!(ExplanationOfBenefit)] {
        cancel(transaction, of, &format!("{id}-{}", filing.revision))?;
    }
    let Some(entry) = entry else {
        Filing { is_withdrawn: true, ..filing }.keep(transaction, "", id)?;
        return cancel(transaction, resource_type!(Claim), id);
    };
    filing.revision += 1;
    filing.keep(transaction, "", id)?;
    let claim = transaction.read(&ResourceKey::new(resource_type!(Claim), id))?.ok_or_else(lost)?;
    answer::both(claim.root(), entry, filing.revision).iter().try_for_each(|it| put(transaction, it))
}

fn cancel(transaction: &mut Transaction<'_>, of: ResourceType, id: &str) -> Result<(), Fault> {
    let standing =
        transaction.read(&ResourceKey::new(of, id))?.filter(|it| it.root().str("status") != Some("cancelled"));
    standing.iter().try_for_each(|it| put(transaction, &it.root().to_json().with("status", "cancelled")))
}

fn signal_id(claim: &str) -> String {
    format!("claim:{claim}")
}

/// A denial starts outreach once, however often the claim is processed again.
fn signal(entry: &Entry, earlier: Option<&Entry>) -> Signal {
    let families = |entry: &Entry, fits: fn(Verdict) -> bool| {
        let found = entry.outcomes.iter().filter(|it| fits(it.verdict)).filter_map(|it| it.family.clone());
        Vec::from_iter(std::collections::BTreeSet::from_iter(found))
    };
    let (claim, known) = (&entry.claim, earlier.map(|it| families(it, Verdict::is_uncovered)).unwrap_or_default());
    let kind = if claim.kind == ClaimKind::Pharmacy { SignalKind::Pharmacy } else { SignalKind::Claim };
    let mut signal =
        Signal::new(signal_id(&entry.id), kind, claim.lines.iter().map(|it| it.date).min().unwrap_or_default());
    signal.codes = claim.diagnoses.iter().chain(claim.lines.iter().flat_map(|it| &it.codes)).cloned().collect();
    signal.families = families(entry, |it| it == Verdict::Paid);
    signal.uncovered = families(entry, Verdict::is_uncovered).into_iter().filter(|it| !known.contains(it)).collect();
    signal.provider = claim.provider.first().cloned();
    signal
}
