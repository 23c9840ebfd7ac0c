//! R4 holds each vital sign to a profile, claimed or not: <https://hl7.org/fhir/R4/observation-vitalsigns.html>.

use payerd_fhir::{Coding, Node};

/// Each of R4's profiles, with the LOINC and the SNOMED CT codes that say an Observation is that sign.
const SIGNS: [(&str, &[&str], &[&str]); 9] = [
    ("resprate", &["9279-1"], &["86290005"]),
    ("heartrate", &["8867-4"], &["364075005", "78564009"]),
    ("oxygensat", &["2708-6"], &["103228002", "431314004"]),
    ("bodytemp", &["8310-5"], &["386725007", "276885007"]),
    ("bodyheight", &["8302-2"], &["50373000"]),
    ("headcircum", &["9843-4"], &["363812007"]),
    ("bodyweight", &["29463-7", "3141-9"], &["27113001"]),
    ("bmi", &["39156-5"], &["60621009"]),
    ("bp", &["85354-9", "8480-6", "8462-4", "76534-7", "76535-4"], &["75367002", "271649006", "271650006"]),
];

/// The id of the profile for an Observation in the category of vital signs.
pub(crate) fn profile_of(observation: Node<'_>) -> Option<&'static str> {
    let mut categories = observation.list("category").flat_map(Coding::all);
    categories.find(|it| it.is("http://terminology.hl7.org/CodeSystem/observation-category", "vital-signs"))?;
    Coding::all(observation.get("code")?).find_map(|coding| {
        let found = SIGNS.iter().find(|(_, loinc, snomed)| match coding.system {
            Some("http://loinc.org") => loinc.contains(&coding.code),
            Some("http://snomed.info/sct") => snomed.contains(&coding.code),
            _ => false,
        });
        found.map(|it| it.0)
    })
}
