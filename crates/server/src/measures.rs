//! The routes of the operations that evaluate measures.

use std::collections::BTreeSet;

use payerd_fhir::{Canonical, Fault, ResourceType};
use serde::Deserialize;

use crate::app::App;
use crate::http::Routes;

/// The `[measures]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

/// What these routes keep between requests, as `App::measures`.
pub struct State {}

impl State {
    pub fn new(_settings: &Settings) -> Result<Self, Fault> {
        Ok(Self {})
    }
}

pub fn add_routes(_routes: &mut Routes) {}

/// The resource types that a stored measure reads. Bulk submissions ask for these.
pub fn resource_types(_app: &App, measure: &Canonical) -> Result<BTreeSet<ResourceType>, Fault> {
    Err(Fault::not_supported(format!("the data requirements of {measure} cannot be worked out")))
}
