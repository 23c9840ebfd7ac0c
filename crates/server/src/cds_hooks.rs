//! The routes under `/cds-services`.

use payerd_fhir::Fault;
use serde::Deserialize;

use crate::http::Routes;

/// The `[crd]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

/// What these routes keep between requests, as `App::crd`.
pub struct State {}

impl State {
    pub fn new(_settings: &Settings) -> Result<Self, Fault> {
        Ok(Self {})
    }
}

pub fn add_routes(_routes: &mut Routes) {}
