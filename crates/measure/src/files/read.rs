//! The first pass: patients' Bundles are evaluated, and all other resources are scattered.

use std::io;

use payerd_fhir::input::Record;
use payerd_fhir::{Document, Fault, Kind, Node, ParseOptions, ResourceKey, ResourceType, r4, resource_type};

use super::scatter::Item;
use super::source::Batch;
use super::strays::Stray;
use super::worker::{Typed, Worker};
use super::{Piece, Place, bundle};
use crate::subject::{id, is_shared};
use crate::{Subject, owners};

impl Worker<'_> {
    pub fn read(&mut self, batch: &mut Batch) -> io::Result<Piece> {
        batch.load();
        let mut document = std::mem::take(&mut self.document);
        for record in batch.records() {
            self.piece.bytes_read += record.bytes().len() as u64;
            let (place, of) = (Place { file: batch.file, line: record.line }, record.stated_type());
            if of.is_none_or(|it| self.common.keeps(it)) {
                match self.parse(record, of, &mut document) {
                    Ok(()) => self.take(document.root(), place)?,
                    Err(fault) => self.refuse(&fault, place),
                }
            }
        }
        if let Some(error) = &batch.error {
            let name = &self.common.names[batch.file];
            self.piece.errors.push(format!("{name}: error: cannot be read to its end: {error}"));
            self.strays.add(Stray::Unreadable, 1, name);
        }
        self.document = document;
        Ok(std::mem::take(&mut self.piece))
    }

    fn parse(&self, record: &Record, of: Option<ResourceType>, document: &mut Document) -> Result<(), Fault> {
        let (common, patient) = (self.common, resource_type!(Patient));
        if let Some(of) = of.filter(|it| *it != resource_type!(Bundle)) {
            // It will be parsed whole in its patient's record. For now it is enough to learn whose it is.
            let is_a_patient_s = common.subject_types == [patient] && !is_shared(of, patient);
            let through = r4::patient_link_member(of).filter(|_| is_a_patient_s);
            return record.parse_into(document, &ParseOptions { through, ..ParseOptions::default() });
        }
        let keep = |name: &str| ResourceType::of(name).is_none_or(|it| common.keeps(it));
        record.parse_into(document, &ParseOptions { keep: Some(&keep), ..ParseOptions::default() })?;
        bundle::resolve_placeholders(document)
    }

    /// A record is a resource, a Bundle, or an array of them.
    fn take(&mut self, record: Node<'_>, place: Place) -> io::Result<()> {
        if record.kind() == Kind::Array {
            return record.items().try_for_each(|it| self.take(it, place));
        }
        match ResourceType::read(record) {
            Ok(of) if of == resource_type!(Bundle) => self.take_bundle(record, place)?,
            Ok(of) if self.common.keeps(of) => self.scatter((of, record), &self.common.subject_types, place)?,
            Ok(_) => {}
            Err(fault) => self.refuse(&fault, place),
        }
        Ok(())
    }

    fn take_bundle(&mut self, bundle: Node<'_>, place: Place) -> io::Result<()> {
        let mut record: Vec<Typed<'_>> = Vec::with_capacity(16);
        for entry in bundle::entries(bundle) {
            match entry {
                Ok((of, inner)) if of == resource_type!(Bundle) => self.take_bundle(inner, place)?,
                Ok(typed) => record.extend(Some(typed).filter(|it| self.common.keeps(it.0))),
                Err(fault) => self.refuse(&fault, place),
            }
        }
        let (of, all) = (resource_type!(Patient), &self.common.subject_types);
        let patient = bundle::only_patient(&record).filter(|_| all.contains(&of));
        match patient.map(|resource| Subject { of, resource, record: &record }) {
            Some(subject) if id(subject.resource).is_some() => {
                self.evaluate(subject, place, std::iter::repeat(place));
                self.common.scatter.add(Item { subject: subject.reference().as_bytes(), place, json: &[] })?;
            }
            Some(_) => self.refuse(&Fault::invalid("the Patient has no id"), place),
            None => {}
        }
        let others: Vec<_> = all.iter().copied().filter(|it| *it != of || patient.is_none()).collect();
        record.iter().filter(|_| !others.is_empty()).try_for_each(|it| self.scatter(*it, &others, place))
    }

    fn scatter(&mut self, (of, resource): Typed<'_>, subject_types: &[ResourceType], place: Place) -> io::Result<()> {
        // In a Bundle its references may have been rewritten, which the text as written would not show.
        let written = resource.key().map(|_| resource.to_string());
        let json = written.as_deref().unwrap_or(resource.text());
        for &subject_type in subject_types {
            let ids = owners(subject_type, of, resource);
            for id in &ids {
                let subject = [subject_type.name(), "/", id].concat();
                self.common.scatter.add(Item { subject: subject.as_bytes(), place, json: json.as_bytes() })?;
            }
            if ids.is_empty() && of == subject_type {
                self.refuse(&Fault::invalid(format!("the {of} has no id")), place);
            } else if ids.is_empty() && subject_type == resource_type!(Patient) && !is_shared(of, subject_type) {
                self.strays.add(Stray::Unlinked, 1, &self.common.name(place));
            }
        }
        if let Some(id) = id(resource).filter(|_| subject_types.iter().any(|it| is_shared(of, *it))) {
            self.check(resource, place);
            self.common.pool.add(ResourceKey::new(of, id), place, json)?;
        }
        Ok(())
    }
}
