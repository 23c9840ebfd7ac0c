//! The second pass: the subjects whose resources were scattered.

use std::io;

use payerd_fhir::{DateTime, Document, MAX_DEPTH, Node, ParseError, ParseOptions, ResourceType};

use super::Piece;
use super::scatter::{Item, Partition};
use super::strays::Stray;
use super::worker::Worker;
use crate::subject::id;
use crate::{Subject, shared_resources};

impl Worker<'_> {
    pub fn gather(&mut self, partition: &mut Partition) -> io::Result<Piece> {
        let (mut document, mut text) = (std::mem::take(&mut self.document), String::new());
        let all = partition.load(self.common.spill)?;
        for items in all.chunk_by(|left, right| left.subject == right.subject) {
            let name = String::from_utf8_lossy(items[0].subject);
            let bundles = items.iter().filter(|it| it.json.is_empty()).count();
            if bundles > 1 {
                self.strays.add(Stray::RepeatedBundle, 1, &name);
            }
            if bundles > 0 && bundles < items.len() {
                self.strays.add(Stray::BesideBundle, (items.len() - bundles) as u64, &format!("those of {name}"));
            }
            if bundles > 0 {
                continue;
            }
            if parse_together(items, &mut text, &mut document).is_ok() {
                self.evaluate_gathered(&name, document.root(), items)?;
            } else {
                let sound: Vec<_> = items.iter().copied().filter(|it| self.is_sound(it)).collect();
                parse_together(&sound, &mut text, &mut document)?;
                self.evaluate_gathered(&name, document.root(), &sound)?;
            }
        }
        self.document = document;
        Ok(std::mem::take(&mut self.piece))
    }

    /// The first pass read a resource only as far as its patient, so a fault past that shows now.
    fn is_sound(&mut self, item: &Item<'_>) -> bool {
        let Err(error) = Document::parse(String::from_utf8_lossy(item.json)) else { return true };
        self.refuse(&ParseError { line: error.line + item.place.line - 1, ..error }.into(), item.place);
        false
    }

    /// The resources go in order of type and id, so that the order of the input's lines makes no difference.
    fn evaluate_gathered(&mut self, name: &str, resources: Node<'_>, items: &[Item<'_>]) -> io::Result<()> {
        let typed = |(it, item): (_, &Item<'_>)| Some(((ResourceType::read(it).ok()?, id(it)), it, item.place));
        let mut all: Vec<_> = resources.items().zip(items).filter_map(typed).collect();
        all.sort_by_key(|it| it.0);
        let (mut record, mut places) = (Vec::with_capacity(all.len()), Vec::with_capacity(all.len()));
        for copies in all.chunk_by(|left, right| left.0.1.is_some() && left.0 == right.0) {
            let ((of, id), mut kept, mut place) = copies[0];
            if copies[1..].iter().any(|it| it.1 != kept) {
                (_, kept, place) = *copies.iter().max_by_key(|it| last_updated(it.1)).unwrap_or(&copies[0]);
                let key = format!("{of}/{}", id.unwrap_or_default());
                self.strays.add(Stray::Superseded, copies.len() as u64 - 1, &key);
            }
            record.push((of, kept));
            places.push(place);
        }
        let subject_type = name.split('/').next().and_then(ResourceType::of);
        let Some(own) = record.iter().position(|it| Some(it.0) == subject_type) else {
            self.strays.add(Stray::Orphaned, record.len() as u64, &format!("those of {name}"));
            return Ok(());
        };
        let (of, resource) = record[own];
        let shared = shared_resources(of, record.iter().copied(), &self.common.wanted, |it| self.common.pool.read(it))?;
        record.extend(shared.iter().map(|it| (it.resource_type(), it.root())));
        self.evaluate(Subject { of, resource, record: &record }, places[own], places.into_iter());
        Ok(())
    }
}

/// As one array, so that one document's allocations serve every subject.
fn parse_together(items: &[Item<'_>], text: &mut String, document: &mut Document) -> io::Result<()> {
    text.clear();
    text.push('[');
    for item in items {
        text.push_str(simdutf8::basic::from_utf8(item.json).map_err(io::Error::other)?);
        text.push(',');
    }
    text.truncate(text.len() - usize::from(!items.is_empty()));
    text.push(']');
    document
        .reparse(text, &ParseOptions { max_depth: MAX_DEPTH + 1, ..ParseOptions::default() })
        .map_err(io::Error::other)
}

fn last_updated(resource: Node<'_>) -> Option<i64> {
    Some(DateTime::read(resource.at("meta.lastUpdated")?.text())?.epoch_milliseconds())
}
