//! How the plan, or one member, stands in a stored measure over a calendar year.

use std::sync::Arc;

use payerd_fhir::{DateTime, Fault, Period, Resource, ResourceKey, resource_type};
use payerd_measure::{Explainer, GapFinder, GapStatus, MarkedLogic, Options, OutreachRow, Tracing, Workspace};
use payerd_store::Store;

use super::measures::Loaded;
use super::record::Records;
use super::{Call, Measures};

impl Measures {
    /// The newest version of each quality measure that is not retired.
    pub fn current(&self, store: &Store) -> Result<Vec<Resource>, Fault> {
        let loaded = self.loaded(store)?;
        let current = loaded.content.current_measures().into_iter();
        Ok(current.filter(|it| !crate::ra::is_model_measure(it.root())).cloned().collect())
    }

    /// The value-based contracts, which are Measures too.
    pub fn contracts(&self, store: &Store) -> Result<Vec<Resource>, Fault> {
        let loaded = self.loaded(store)?;
        let is_contract =
            |it: &&Resource| it.resource_type() == resource_type!(Measure) && payerd_measure::is_contract(it.root());
        Ok(loaded.resources.iter().filter(is_contract).cloned().collect())
    }

    /// What keeps a measure from running, such as a Library or a value set that is not stored.
    pub fn lacks(&self, store: &Store, id: &str, year: i16) -> Result<Vec<String>, Fault> {
        let (loaded, options) = (self.loaded(store)?, self.in_year(year));
        let compiled = loaded.calculator(&[loaded.content.measure_called(id)?], &options);
        Ok(compiled.err().iter().flat_map(|it| &it.issues).map(|it| it.message.clone()).collect())
    }

    /// A member's gaps of every status. Empty for a measure that has no gaps.
    pub fn gaps_of(&self, store: &Store, id: &str, year: i16, member: &str) -> Result<Vec<OutreachRow>, Fault> {
        let Some(finder) = finder(&*self.loaded(store)?, id, &self.in_year(year), DateTime::now())? else {
            return Ok(Vec::new());
        };
        let statuses = [GapStatus::Open, GapStatus::Prospective, GapStatus::Closed, GapStatus::NotApplicable];
        store.view(|view| {
            Records::new(view, finder.calculator().resource_types())?.with(view, &patient(member), |subject| {
                let (rows, found) = (finder.outreach(subject, &statuses, &mut Default::default()), || {
                    finder.find(subject, &statuses, &mut Default::default())
                });
                let failure = rows.is_empty().then(found).into_iter().flatten().find_map(|it| it.result.err());
                failure.map_or(Ok(rows), |it| Err(Fault::unprocessable(it.to_string())))
            })
        })
    }

    /// Each group's logic, marked with what was true for a member.
    pub fn logic_for(&self, store: &Store, id: &str, year: i16, member: &str) -> Result<Vec<MarkedLogic>, Fault> {
        let loaded = self.loaded(store)?;
        let measure = loaded.content.measure_called(id)?;
        let explainer =
            Explainer::new(&self.in_year(year), Tracing::default(), |it| loaded.calculator(&[measure], it))?;
        store.view(|view| {
            Records::new(view, explainer.calculator().resource_types())?.with(view, &patient(member), |subject| {
                let explanation = explainer.explain(subject, DateTime::now(), &mut Workspace::default());
                explanation.map(|it| it.runs()).map_err(|it| Fault::unprocessable(it.to_string()))
            })
        })
    }

    fn in_year(&self, year: i16) -> Options {
        let year = DateTime::new(&[year.into()], None);
        Options { period: Period { start: year, end: year }, ..self.options.clone() }
    }
}

/// Everyone's open and prospective gaps in the measure of the call's path. None if the measure has no gaps.
pub fn outreach(call: &Call<'_>) -> Result<Option<Vec<OutreachRow>>, Fault> {
    let loaded = call.content()?;
    let Some(finder) = finder(&loaded, call.instance.unwrap_or_default(), &call.options(&loaded)?, call.now)? else {
        return Ok(None);
    };
    let (calculator, rows) = (finder.calculator(), |workspaces: &mut _, subject: payerd_measure::Subject<'_>| {
        Ok(Some(finder.outreach(subject, &GapStatus::OWED, workspaces)).filter(|it| !it.is_empty()))
    });
    Ok(Some(call.visit(&call.selection(calculator)?, (calculator, &[]), rows)?.0.concat()))
}

fn finder(loaded: &Loaded, id: &str, options: &Options, now: DateTime) -> Result<Option<GapFinder>, Fault> {
    let measure = loaded.content.measure_called(id)?;
    let compiled: Arc<_> = loaded.calculator(&[measure], options)?;
    let mut groups = compiled.measures().iter().flat_map(|it| &it.groups);
    let has_gaps = groups.any(|it| it.has_gaps() && it.subject_type == resource_type!(Patient));
    has_gaps
        .then(|| GapFinder::new(&[measure], true, options, now, &|all, options| loaded.calculator(all, options)))
        .transpose()
}

fn patient(id: &str) -> ResourceKey {
    ResourceKey::new(resource_type!(Patient), id)
}
