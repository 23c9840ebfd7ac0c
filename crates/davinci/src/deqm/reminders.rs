//! A member's open gaps in this calendar year, for a clinician who is seeing them now.

use jiff::Timestamp;
use payerd_fhir::{DateTime, Fault, Period, Precision, Resource, ResourceKey};
use payerd_measure::{GapFinder, GapStatus, Options};
use payerd_store::Store;

use super::Measures;
use super::record::Records;

pub struct Reminder {
    /// The measure's.
    pub title: String,
    /// Paragraphs of plain text, one a line.
    pub text: String,
}

impl Measures {
    /// Empty unless the configuration names measures to show.
    pub(crate) fn reminders(
        &self,
        store: &Store,
        member: &ResourceKey,
        now: Timestamp,
    ) -> Result<Vec<Reminder>, Fault> {
        let Some(now) = DateTime::from_timestamp(now).filter(|_| !self.cards.is_empty()) else { return Ok(Vec::new()) };
        let loaded = self.loaded(store)?;
        let year = Some(now.truncate(Precision::Year).with_offset(None));
        let options = Options { period: Period { start: year, end: year }, ..self.options.clone() };
        let compile = |measures: &[&Resource], options: &_| loaded.calculator(measures, options);
        let finder = GapFinder::new(&loaded.content.chosen_measures(&self.cards)?, true, &options, now, &compile)?;
        let found = store.view(|view| {
            let records = Records::new(view, finder.calculator().resource_types())?;
            records.with(view, member, |it| Ok(finder.find(it, &GapStatus::OWED, &mut Default::default())))
        })?;
        let reminders = found.iter().flat_map(|found| {
            let title = &finder.calculator().measures()[found.measure].title;
            found.gaps.iter().map(move |gap| {
                let remedy = Some(gap.remedy()).filter(|it| !it.is_empty()).map(|it| format!("\nTo close it: {it}."));
                Reminder { title: title.clone(), text: gap.sentence() + &remedy.unwrap_or_default() }
            })
        });
        Ok(reminders.collect())
    }
}
