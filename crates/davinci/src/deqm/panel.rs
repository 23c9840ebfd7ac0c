//! Measures that another operation evaluates, member by member.

use std::sync::Arc;

use payerd_fhir::{Canonical, DateTime, Fault, Period, Resource, ResourceKey, resource_type};
use payerd_measure::{Calculator, Detail, Options, Total, Workspace, Zone};
use payerd_store::{Store, View};

use super::Measures;
use super::record::Records;

pub(crate) struct Panel {
    pub calculator: Arc<Calculator>,
    /// For each that was asked for, its place among the calculator's measures, or why it cannot be evaluated.
    pub places: Vec<Result<usize, Fault>>,
    records: Records,
}

impl Measures {
    /// By canonical URL, id or name.
    pub(crate) fn stored(&self, store: &Store, name: &str) -> Result<Resource, Fault> {
        self.loaded(store)?.content.measure_called(name).cloned()
    }

    pub(crate) fn usual_reporter(&self) -> Option<&str> {
        self.reporter.as_deref()
    }

    /// One measure that is not loaded, or does not compile, does not stop the others.
    pub(crate) fn panel(
        &self,
        store: &Store,
        wanted: &[&Canonical],
        period: Period,
        zone: &Zone,
    ) -> Result<Panel, Fault> {
        let (loaded, mut usable) = (self.loaded(store)?, Vec::new());
        let options = Options { period, zone: zone.clone(), ..self.options.clone() };
        let is_usable = |measures: &[&Resource]| match loaded
            .calculator(measures, &options)?
            .subject_types()
            .iter()
            .all(|it| *it == resource_type!(Patient))
        {
            true => Ok(()),
            false => Err(Fault::not_supported("its subjects are not patients")),
        };
        let found = Vec::from_iter(wanted.iter().map(|it| loaded.content.measure(it)));
        // Each is compiled by itself only to find out which is at fault.
        let all_are_usable = is_usable(&Vec::from_iter(found.iter().flatten().copied())).is_ok();
        let place = |measure: Result<_, Fault>| {
            let measure = measure?;
            if !all_are_usable {
                is_usable(&[measure])?;
            }
            usable.push(measure);
            Ok(usable.len() - 1)
        };
        let places = found.into_iter().map(place).collect();
        let calculator = loaded.calculator(&usable, &options)?;
        let records = store.view(|view| Records::new(view, calculator.resource_types()))?;
        Ok(Panel { calculator, places, records })
    }
}

impl Panel {
    /// Adds a patient to the total of each of the calculator's measures.
    pub fn count(
        &self,
        view: &mut View<'_>,
        patient: &ResourceKey,
        now: DateTime,
        (workspace, totals): (&mut Workspace, &mut Vec<Total>),
    ) -> Result<(), Fault> {
        totals.resize_with(self.calculator.measures().len(), Total::default);
        if totals.is_empty() {
            return Ok(());
        }
        self.records.with(view, patient, |subject| {
            for (at, result) in self.calculator.calculate(subject, Detail::Summary, now, workspace) {
                totals[at].add(&result, || subject.reference());
            }
            Ok(())
        })
    }
}
