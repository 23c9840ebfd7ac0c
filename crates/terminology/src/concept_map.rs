//! Translating a code by a ConceptMap: <https://hl7.org/fhir/R4/conceptmap-operation-translate.html>.

use payerd_fhir::Node;

use crate::canonical_system;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Translation<'a> {
    /// How the target stands to the source, as a code of `concept-map-equivalence`.
    pub equivalence: &'a str,
    pub system: Option<&'a str>,
    /// None where the map says that there is no match.
    pub code: Option<&'a str>,
    pub display: Option<&'a str>,
}

impl Translation<'_> {
    pub fn is_match(&self) -> bool {
        self.code.is_some() && !matches!(self.equivalence, "unmatched" | "disjoint")
    }
}

/// What a map makes of a code. A mapping that depends on other elements is left out, since none are given.
pub fn translate<'a>(map: Node<'a>, system: &str, code: &'a str, is_reverse: bool) -> Vec<Translation<'a>> {
    let (from, to) = if is_reverse { ("target", "source") } else { ("source", "target") };
    let mut found = Vec::new();
    for group in
        map.list("group").filter(|it| it.str(from).is_some_and(|it| canonical_system(it) == canonical_system(system)))
    {
        let mut is_listed = false;
        for (element, target) in
            group.list("element").flat_map(|element| element.list("target").map(move |it| (element, it)))
        {
            let (given, other) = if is_reverse { (target, element) } else { (element, target) };
            if given.str("code") == Some(code) {
                is_listed = true;
                let equivalence = target.str("equivalence").unwrap_or("relatedto");
                let equivalence = if is_reverse { reversed(equivalence) } else { equivalence };
                let translation = Translation {
                    equivalence,
                    system: group.str(to),
                    code: other.str("code"),
                    display: other.str("display"),
                };
                found.extend(target.get("dependsOn").is_none().then_some(translation));
            }
        }
        let fallback = |equivalence, code, display| Translation { equivalence, system: group.str(to), code, display };
        found.extend(group.get("unmapped").filter(|_| !is_listed && !is_reverse).and_then(
            |it| match it.str("mode")? {
                "provided" => Some(fallback("equal", Some(code), None)),
                "fixed" => Some(fallback("inexact", it.str("code"), it.str("display"))),
                _ => None,
            },
        ));
    }
    found
}

fn reversed(equivalence: &str) -> &str {
    match equivalence {
        "wider" => "narrower",
        "narrower" => "wider",
        "subsumes" => "specializes",
        "specializes" => "subsumes",
        symmetric => symmetric,
    }
}
