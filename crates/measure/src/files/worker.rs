//! One thread's part in a run.

use std::io;
use std::sync::Arc;

use payerd_fhir::input::Record;
use payerd_fhir::{
    Document, Fault, Kind, MAX_DEPTH, Node, ParseOptions, ResourceKey, ResourceType, Warnings, resource_type,
};

use super::scatter::{Item, Partition};
use super::source::Batch;
use super::strays::{Stray, Strays};
use super::{Common, Piece, bundle, structure_warnings};
use crate::subject::{id, is_shared};
use crate::{Detail, Heading, Subject, Total, Workspace, owners, shared_resources};

pub(super) struct Worker<'w> {
    common: &'w Common<'w>,
    pub workspace: Workspace,
    pub totals: Vec<Total>,
    pub warnings: Warnings,
    pub strays: Strays,
    piece: Piece,
    document: Document,
    text: Vec<u8>,
}

/// Where a record lies.
#[derive(Clone, Copy)]
struct Place<'p> {
    file: &'p Arc<str>,
    line: usize,
    position: u64,
}

type Typed<'a> = (ResourceType, Node<'a>);

impl<'w> Worker<'w> {
    pub fn new(common: &'w Common<'w>) -> Self {
        let totals = vec![Total::default(); common.run.calculator.measures().len()];
        let (workspace, warnings, strays, piece, document, text) = Default::default();
        Self { common, workspace, totals, warnings, strays, piece, document, text }
    }

    /// Evaluates the patients' Bundles in a batch, and scatters the rest.
    pub fn read(&mut self, batch: &Batch) -> io::Result<Piece> {
        let mut document = std::mem::take(&mut self.document);
        for (record, position) in batch.records().iter().zip(batch.position..) {
            self.piece.bytes_read += record.bytes().len() as u64;
            let place = Place { file: &batch.file, line: record.line, position };
            if record.stated_type().is_none_or(|it| self.common.keeps(it)) {
                match self.parse(record, &mut document) {
                    Ok(()) => self.take(document.root(), place)?,
                    Err(fault) => self.refuse(&fault, place),
                }
            }
        }
        if let Some(error) = &batch.error {
            self.piece.errors.push(format!("{}: error: {error}", batch.file));
            self.strays.add(Stray::Unreadable, 1, &batch.file);
        }
        self.document = document;
        Ok(std::mem::take(&mut self.piece))
    }

    /// Evaluates the subjects whose resources were scattered.
    pub fn gather(&mut self, partition: &Partition) -> io::Result<Piece> {
        let (mut document, mut text) = (std::mem::take(&mut self.document), std::mem::take(&mut self.text));
        let mut items: Vec<_> = partition.items().collect();
        items.sort_unstable();
        for items in items.chunk_by(|left, right| left.subject == right.subject) {
            let name = String::from_utf8_lossy(items[0].subject);
            let bundles = items.iter().filter(|it| it.json.is_empty()).count();
            if bundles > 1 {
                self.strays.add(Stray::RepeatedBundle, 1, &name);
            }
            if bundles > 0 && bundles < items.len() {
                self.strays.add(Stray::BesideBundle, (items.len() - bundles) as u64, &format!("those of {name}"));
            }
            if bundles == 0 {
                text.clear();
                for item in items {
                    text.push(if text.is_empty() { b'[' } else { b',' });
                    text.extend_from_slice(item.json);
                }
                text.push(b']');
                let options = ParseOptions { max_depth: MAX_DEPTH + 1, keep: None };
                let json = std::str::from_utf8(&text).map_err(io::Error::other)?;
                document.reparse(json, &options).map_err(io::Error::other)?;
                self.evaluate_gathered(&name, document.root())?;
            }
        }
        (self.document, self.text) = (document, text);
        Ok(std::mem::take(&mut self.piece))
    }

    fn parse(&self, record: &Record, document: &mut Document) -> Result<(), Fault> {
        let common = self.common;
        let keep = |name: &str| ResourceType::of(name).is_none_or(|it| common.keeps(it));
        record.parse_into(document, &ParseOptions { keep: Some(&keep), ..ParseOptions::default() })?;
        match record.stated_type() {
            Some(of) if of != resource_type!(Bundle) => Ok(()),
            _ => bundle::resolve_placeholders(document),
        }
    }

    /// A record is a resource, a Bundle, or an array of them.
    fn take(&mut self, record: Node<'_>, place: Place<'_>) -> io::Result<()> {
        if record.kind() == Kind::Array {
            return record.items().try_for_each(|it| self.take(it, place));
        }
        match ResourceType::read(record) {
            Ok(of) if of == resource_type!(Bundle) => return self.take_bundle(record, place),
            Ok(of) if self.common.keeps(of) => {
                self.check(record, place);
                self.scatter((of, record), &self.common.subject_types, place)?;
            }
            Ok(_) => {}
            Err(fault) => self.refuse(&fault, place),
        }
        Ok(())
    }

    fn take_bundle(&mut self, bundle: Node<'_>, place: Place<'_>) -> io::Result<()> {
        let mut record: Vec<Typed<'_>> = Vec::with_capacity(16);
        for entry in bundle::entries(bundle) {
            match entry {
                Ok((of, inner)) if of == resource_type!(Bundle) => self.take_bundle(inner, place)?,
                Ok((of, resource)) if self.common.keeps(of) => {
                    self.check(resource, place);
                    record.push((of, resource));
                }
                Ok(_) => {}
                Err(fault) => self.refuse(&fault, place),
            }
        }
        let of = resource_type!(Patient);
        let mut others = &self.common.subject_types[..];
        let rest: Vec<_>;
        if let Some(resource) = bundle::only_patient(&record).filter(|_| others.contains(&of)) {
            let subject = Subject { of, resource, record: &record };
            if id(resource).is_none() {
                self.refuse(&Fault::invalid("the Patient has no id"), place);
            } else {
                self.evaluate(subject, Some(place));
                let name = subject.reference();
                self.common.scatter.add(Item { subject: name.as_bytes(), position: place.position, json: &[] })?;
            }
            rest = others.iter().copied().filter(|it| *it != of).collect();
            others = &rest;
        }
        record.iter().filter(|_| !others.is_empty()).try_for_each(|it| self.scatter(*it, others, place))
    }

    /// What the logic goes on to read and cannot make sense of fails the subject. Other faults only draw a warning.
    fn check(&mut self, resource: Node<'_>, place: Place<'_>) {
        for issue in structure_warnings(resource, self.common.run.validator) {
            self.warnings.add(place.file, place.line, issue);
        }
    }

    fn scatter(
        &mut self,
        (of, resource): Typed<'_>,
        subject_types: &[ResourceType],
        place: Place<'_>,
    ) -> io::Result<()> {
        // In a Bundle its references may have been rewritten, which the text as written would not show.
        let written = (!resource.name().is_empty()).then(|| resource.to_string());
        let json = written.as_deref().unwrap_or(resource.text());
        for &subject_type in subject_types {
            let ids = owners(subject_type, of, resource);
            for id in &ids {
                let subject = [subject_type.name(), "/", id].concat();
                let item = Item { subject: subject.as_bytes(), position: place.position, json: json.as_bytes() };
                self.common.scatter.add(item)?;
            }
            if ids.is_empty() && of == subject_type {
                self.refuse(&Fault::invalid(format!("the {of} has no id")), place);
            } else if ids.is_empty() && subject_type == resource_type!(Patient) && !is_shared(of, subject_type) {
                self.strays.add(Stray::Unlinked, 1, &format!("{}:{}", place.file, place.line));
            }
        }
        match id(resource).filter(|_| subject_types.iter().any(|it| is_shared(of, *it))) {
            Some(id) => self.common.pool.add(ResourceKey::new(of, id), place.position, json),
            None => Ok(()),
        }
    }

    /// The resources go in order of type and id, so that the order of the input's lines makes no difference.
    fn evaluate_gathered(&mut self, name: &str, resources: Node<'_>) -> io::Result<()> {
        let typed = resources.items().filter_map(|it| Some((ResourceType::read(it).ok()?, id(it), it)));
        let mut all: Vec<_> = typed.collect();
        all.sort_by_key(|it| (it.0, it.1));
        let mut record: Vec<Typed<'_>> = Vec::with_capacity(all.len());
        for copies in all.chunk_by(|left, right| left.1.is_some() && (left.0, left.1) == (right.0, right.1)) {
            let [.., (of, id, mut kept)] = *copies else { continue };
            if copies.iter().any(|it| it.2.address() != kept.address() && it.2 != kept) {
                kept = copies.iter().map(|it| it.2).max_by_key(|it| last_updated(*it)).unwrap_or(kept);
                self.strays.add(
                    Stray::Superseded,
                    copies.len() as u64 - 1,
                    &format!("{of}/{}", id.unwrap_or_default()),
                );
            }
            record.push((of, kept));
        }
        let subject_type = name.split('/').next().and_then(ResourceType::of);
        let Some((of, resource)) = record.iter().copied().find(|it| Some(it.0) == subject_type) else {
            self.strays.add(Stray::Orphaned, record.len() as u64, &format!("those of {name}"));
            return Ok(());
        };
        let shared = shared_resources(of, record.iter().copied(), &self.common.wanted, |it| self.common.pool.read(it))?;
        record.extend(shared.iter().map(|it| (it.resource_type(), it.root())));
        self.evaluate(Subject { of, resource, record: &record }, None);
        Ok(())
    }

    fn evaluate(&mut self, subject: Subject<'_>, place: Option<Place<'_>>) {
        let run = self.common.run;
        self.piece.subjects += 1;
        for (at, result) in run.calculator.calculate(subject, run.detail, run.now, &mut self.workspace) {
            self.totals[at].add(&result, || subject.reference());
            if let Err(error) = &result {
                let place = place.map(|it| format!("{}:{}: ", it.file, it.line)).unwrap_or_default();
                let measure = &run.calculator.measures()[at].canonical;
                self.piece.errors.push(format!("{place}error: {} failed in {measure}: {error}", subject.reference()));
            }
            if run.detail == Detail::Individual {
                let heading = Heading { id: None, date: run.now, reporter: None };
                let report = run.calculator.individual_report(at, &subject.reference(), &result, heading);
                report.write(&mut self.piece.reports);
                self.piece.reports.push('\n');
            }
        }
    }

    fn refuse(&mut self, fault: &Fault, place: Place<'_>) {
        let place = format!("{}:{}", place.file, place.line);
        self.piece.errors.push(format!("{place}: error: {fault}"));
        self.strays.add(Stray::Unreadable, 1, &place);
    }
}

fn last_updated(resource: Node<'_>) -> Option<i64> {
    Some(payerd_fhir::DateTime::read(resource.at("meta.lastUpdated")?.text())?.epoch_milliseconds())
}
