//! The store as the library that a catalog is read from.

use std::cell::RefCell;

use payerd_coverage::Library;
use payerd_fhir::{Fault, Resource, ResourceKey, ResourceType};
use payerd_store::{Criterion, View};

/// One consistent reading of the store.
pub struct Snapshot<'a, 'b>(RefCell<&'a mut View<'b>>);

impl<'a, 'b> Snapshot<'a, 'b> {
    pub(crate) fn new(view: &'a mut View<'b>) -> Self {
        Self(RefCell::new(view))
    }
}

impl Library for Snapshot<'_, '_> {
    fn all(&self, resource_type: ResourceType) -> Result<Vec<Resource>, Fault> {
        self.0.borrow_mut().find(resource_type, &[])
    }

    fn with_url(&self, resource_type: ResourceType, url: &str) -> Result<Vec<Resource>, Fault> {
        self.0.borrow_mut().find(resource_type, &[Criterion::url(resource_type, url)?])
    }

    fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault> {
        self.0.borrow_mut().read(key)
    }
}
