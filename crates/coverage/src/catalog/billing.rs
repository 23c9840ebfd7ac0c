//! From the clinical codes on an order to the codes that it would be billed under.

use payerd_fhir::resource_type;
use rustc_hash::FxHashMap;

use super::Loader;
use crate::read::extension_value;
use crate::{Code, Named, own_url};

/// Marks the ConceptMaps that are meant for this. The store may hold others.
const BILLING_MAP: &str = own_url!("StructureDefinition/billing-map");

#[derive(Debug, Default)]
pub(crate) struct Billing(FxHashMap<Code, Vec<(Code, Named)>>);

impl Billing {
    /// What these codes may be billed as. Nothing, if one of them is in a system that they would be mapped to.
    pub fn targets(&self, codes: &[Code]) -> Vec<&(Code, Named)> {
        let mut targets = Vec::from_iter(codes.iter().filter_map(|it| self.0.get(it)).flatten());
        targets.sort_by_key(|it| &it.0);
        targets.dedup_by_key(|it| &it.0);
        let is_billable = codes
            .iter()
            .any(|code| !self.0.contains_key(code) && targets.iter().any(|it| it.0.system() == code.system()));
        if is_billable { Vec::new() } else { targets }
    }

    pub(super) fn load(loader: &mut Loader<'_>) -> Self {
        let mut billing = Self::default();
        for resource in loader.all(resource_type!(ConceptMap)) {
            let map = resource.root();
            if map.str("status") != Some("active")
                || extension_value(map, BILLING_MAP).and_then(|it| it.as_bool()) != Some(true)
            {
                continue;
            }
            for (group, element) in map.list("group").flat_map(|group| group.list("element").map(move |it| (group, it)))
            {
                let (Some(from), Some(to), Some(code)) =
                    (group.str("source"), group.str("target"), element.str("code"))
                else {
                    continue;
                };
                let targets = element
                    .list("target")
                    .filter(|it| !matches!(it.str("equivalence"), Some("unmatched" | "disjoint")));
                let targets =
                    targets.filter_map(|it| Some(Named::new(to, it.str("code")?))).map(|it| (it.to_code(), it));
                billing.0.entry(Code::new(from, code)).or_default().extend(targets);
            }
        }
        billing
    }
}
