//! A plan's own Questionnaire, with all that a client needs to fill it in.

use payerd_fhir::{Canonical, Fault, Node, Resource, key, resource_type};

use crate::catalog::Loader;
use crate::{Library, Named, Prefill};

const CQF_LIBRARY: &str = "http://hl7.org/fhir/StructureDefinition/cqf-library";
/// Every FHIR client knows R4's own.
const CORE_VALUE_SETS: &str = "http://hl7.org/fhir/ValueSet/";

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Form {
    pub questionnaire: Resource,
    pub needs: Needs,
}

/// The libraries of a form, with those they include, and the value sets of all of them.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Needs {
    pub libraries: Vec<Resource>,
    /// Each with its codes.
    pub value_sets: Vec<(Resource, Vec<Named>)>,
}

impl Form {
    /// The inner error names what is not loaded.
    pub fn load(canonical: &Canonical, library: &dyn Library) -> Result<Result<Self, String>, Fault> {
        let mut loader = Loader::new(library);
        let form = Self::read(canonical, &mut loader);
        loader.finish().map(|_| form)
    }

    pub(crate) fn read(canonical: &Canonical, loader: &mut Loader<'_>) -> Result<Self, String> {
        let questionnaire = loader.canonical(resource_type!(Questionnaire), canonical);
        let questionnaire = questionnaire.ok_or_else(|| format!("the Questionnaire {canonical} is not loaded"))?;
        let root = questionnaire.root();
        let canonicals = |nodes: &mut dyn Iterator<Item = Node<'_>>| {
            Vec::from_iter(nodes.map(Node::text).filter(|it| !it.starts_with('#')).map(Canonical::parse))
        };
        let libraries = canonicals(&mut root.extensions(CQF_LIBRARY).filter_map(|it| it.get("valueCanonical")));
        let needs = Needs::read(&libraries, canonicals(&mut root.descendants(key!("answerValueSet"))), loader);
        Ok(Self { needs: needs.map_err(|it| format!("the form {canonical} cannot be served: {it}"))?, questionnaire })
    }

    pub(crate) fn has_item(&self, link_id: &str) -> bool {
        self.questionnaire.root().descendants(key!("linkId")).any(|it| it.text() == link_id)
    }
}

impl Needs {
    pub fn of(prefill: &Prefill, library: &dyn Library) -> Result<Result<Self, String>, Fault> {
        let mut loader = Loader::new(library);
        let needs = Self::read(&prefill.libraries, prefill.value_sets.clone(), &mut loader);
        loader.finish().map(|_| needs)
    }

    fn read(libraries: &[Canonical], mut value_sets: Vec<Canonical>, loader: &mut Loader<'_>) -> Result<Self, String> {
        let mut needs = Self::default();
        for wanted in libraries {
            let (all, id) = loader.logic_library(wanted)?;
            value_sets.extend(all.declared_value_sets(id).map_err(|it| it.to_string())?);
            for id in all.with_includes(id).map_err(|it| it.to_string())? {
                let missing = all.missing_includes(id).map_err(|it| it.to_string())?;
                // The engine has its own, and so have most clients.
                if let Some(name) = missing.iter().find(|it| **it != "FHIRHelpers") {
                    return Err(format!("the library {name}, which {} includes, is not loaded", all.name(id)));
                }
                if needs.libraries.iter().all(|it| it.id() != all.resource(id).id()) {
                    needs.libraries.push(all.resource(id).clone());
                }
            }
        }
        for wanted in value_sets {
            match loader.expansion(&wanted) {
                Ok(found) if needs.value_sets.iter().any(|it| it.0.id() == found.0.id()) => {}
                Ok(found) => needs.value_sets.push(found),
                Err(_) if wanted.url.starts_with(CORE_VALUE_SETS) => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(needs)
    }
}
