//! The body of a PATCH: <https://hl7.org/fhir/R4/http.html#patch>.

mod fhirpath;
mod json;

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_fhir::{Document, Fault, FaultKind, Json, Kind, Node, Resource, input};

const MAX_OPERATIONS: usize = 1_000;

/// The body says what kind of patch it is, since a Bundle's entry has no media type. There, JSON Patch is in a Binary.
pub fn apply(body: String, current: &Resource) -> Result<Resource, Fault> {
    let patch = Document::parse(body)?;
    let (patch, mut json) = (patch.root(), current.root().to_json());
    match patch.str("resourceType") {
        Some("Parameters") => fhirpath::apply(&operations(patch.list("parameter"))?, &mut json)?,
        Some("Binary") => {
            let data = BASE64_STANDARD.decode(patch.str("data").unwrap_or_default());
            let data =
                data.map_err(|it| Fault::invalid(format!("the patch is not in base64: {it}")).at("Binary.data"))?;
            json_patch(Document::parse(input::decode(&data)?)?.root(), &mut json)?;
        }
        _ => json_patch(patch, &mut json)?,
    }
    let patched = Resource::from_json(&json).map_err(|it| Fault::unprocessable(format!("after the patch, {it}")))?;
    if patched.key() != current.key() {
        return Err(Fault::unprocessable("a patch cannot change a resource's type or id"));
    }
    Ok(patched)
}

fn json_patch(patch: Node<'_>, json: &mut Json) -> Result<(), Fault> {
    if patch.kind() != Kind::Array {
        return Err(Fault::invalid("a patch is an array of JSON Patch operations, or a Parameters of FHIRPath Patch"));
    }
    json::apply(&operations(patch.items())?, json)
}

fn operations<'a>(all: impl Iterator<Item = Node<'a>>) -> Result<Vec<Node<'a>>, Fault> {
    let all: Vec<_> = all.collect();
    if all.len() > MAX_OPERATIONS {
        return Err(Fault::new(
            FaultKind::TooLarge,
            format!("the patch has more than the limit of {MAX_OPERATIONS} operations"),
        ));
    }
    Ok(all)
}

/// Says which operation a fault is in.
fn in_operation(at: usize) -> impl Fn(Fault) -> Fault {
    move |fault| Fault::new(fault.kind, format!("operation {} of the patch: {fault}", at + 1))
}

/// Bounds the bytes that one patch may read and copy.
struct Allowance(usize);

impl Allowance {
    fn spend(&mut self, bytes: usize) -> Result<(), Fault> {
        let left = self.0.checked_sub(bytes);
        self.0 =
            left.ok_or_else(|| Fault::new(FaultKind::TooLarge, "the patch is too much work; send the whole resource"))?;
        Ok(())
    }
}
