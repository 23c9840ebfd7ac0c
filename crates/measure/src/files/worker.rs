//! One thread's part in a run: its state, and the evaluation of a whole record.

use payerd_fhir::{Document, Fault, Node, ResourceType, Warnings};

use super::strays::{Stray, Strays};
use super::{Common, Piece, Place, structure_warnings};
use crate::{Detail, Heading, Subject, Total, Workspace};

/// Workers lie side by side, and must not share a line of the processor's cache.
#[repr(align(128))]
pub(super) struct Worker<'w> {
    pub common: &'w Common<'w>,
    pub workspace: Workspace,
    pub totals: Vec<Total>,
    pub warnings: Warnings,
    pub strays: Strays,
    pub piece: Piece,
    /// Kept for its allocations.
    pub document: Document,
}

pub(super) type Typed<'a> = (ResourceType, Node<'a>);

impl<'w> Worker<'w> {
    pub fn new(common: &'w Common<'w>) -> Self {
        let totals = vec![Total::default(); common.run.calculator.measures().len()];
        let (workspace, warnings, strays, piece, document) = Default::default();
        Self { common, workspace, totals, warnings, strays, piece, document }
    }

    /// `place` is that of the subject's own resource, and `places` those of the record's, in its order.
    pub fn evaluate(&mut self, subject: Subject<'_>, place: Place, places: impl Iterator<Item = Place>) {
        let (run, mut has_failed) = (self.common.run, false);
        self.piece.subjects += 1;
        for (at, result) in run.calculator.calculate(subject, run.detail, run.now, &mut self.workspace) {
            self.totals[at].add(&result, || subject.reference());
            if let Err(error) = &result {
                let (place, measure) = (self.common.name(place), &run.calculator.measures()[at].canonical);
                self.piece.errors.push(format!("{place}: error: {} failed in {measure}: {error}", subject.reference()));
                has_failed = true;
            }
            if run.detail == Detail::Individual {
                let heading = Heading::dated(run.now);
                let report = run.calculator.individual_report(at, &subject.reference(), &result, heading);
                report.write(&mut self.piece.reports);
                self.piece.reports.push('\n');
            }
        }
        if let Some(write) = run.also {
            write(subject, &mut self.piece.reports);
        }
        // Most of a long record has no bearing on any one measure, and checking it all would double the cost.
        for (&(of, resource), place) in subject.record.iter().zip(places) {
            if has_failed || of == subject.of || self.workspace.has_inspected(resource) {
                self.check(resource, place);
            }
        }
    }

    /// What the logic reads and cannot make sense of fails the subject. Other faults only draw a warning.
    pub fn check(&mut self, resource: Node<'_>, place: Place) {
        for issue in structure_warnings(resource, self.common.run.validator) {
            self.warnings.add(&self.common.names[place.file], place.line, issue);
        }
    }

    pub fn refuse(&mut self, fault: &Fault, place: Place) {
        let place = self.common.name(place);
        self.piece.errors.push(format!("{place}: error: {fault}"));
        self.strays.add(Stray::Unreadable, 1, &place);
    }
}
