//! Seeded random members, as `payerd risk score` reads them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use payerd_risk::{DEFAULT_PAYMENT_YEAR, Diagnosis, Model, Person, Segment, Sex, Version};

/// Common diagnoses that no model pays for.
const UNPAID: [&str; 8] = ["I10", "E785", "Z0000", "M5450", "K219", "E039", "R059", "Z23"];

/// SplitMix64.
struct Random(u64);

/// Every age, sex, segment and reason for entitlement, with up to 24 diagnoses. A category is drawn before its code,
/// so that small categories and interactions are met often. Half the codes have dots.
pub fn write(path: &Path, version: Version, count: usize) -> Result<()> {
    let (model, mut random) = (Model::of(version, DEFAULT_PAYMENT_YEAR), Random(version.number().into()));
    let mut codes = Vec::from_iter(model.diagnoses());
    codes.sort_unstable();
    let mut by_category = BTreeMap::<u16, Vec<Diagnosis>>::new();
    for code in &codes {
        let found = [1, 70].map(|age| model.classify(*code, Person::new(age, Sex::Male)).unwrap_or_default());
        model.each(found[0] | found[1]).for_each(|it| by_category.entry(it.number).or_default().push(*code));
    }
    let by_category = Vec::from_iter(by_category.into_values());

    let mut out = BufWriter::new(File::create(path)?);
    writeln!(out, "member_id,age,sex,segment,orec,medicaid,diagnoses")?;
    for member in 0..count {
        let segment = random.pick(&Segment::ALL).code();
        let age = match segment {
            "CNA" | "CFA" | "CPA" => 65 + random.below(40),
            "CND" | "CFD" | "CPD" => random.below(65),
            _ => random.below(105),
        };
        // Nobody younger can be entitled by age, and at 64 the two models would disagree on the community segment.
        let can_be_by_age = age >= 65 || (age == 64 && !segment.starts_with('C'));
        let orec = if can_be_by_age { random.pick(&[0, 0, 0, 1, 1, 2, 3]) } else { random.pick(&[1, 1, 1, 2, 3]) };
        let medicaid = if segment.starts_with('C') { 0 } else { random.below(2) };
        let most = *random.pick(&[4, 8, 12, 25]);
        let diagnoses = Vec::from_iter((0..random.below(most)).map(|_| {
            let code = match random.below(4) {
                0 => return (*random.pick(&UNPAID)).to_owned(),
                1 => *random.pick(&codes),
                _ => {
                    let category = random.pick(&by_category);
                    *random.pick(category)
                }
            };
            if random.below(2) == 0 { code.dotted() } else { code.to_string() }
        }));
        let sex = random.pick(&["F", "M"]);
        writeln!(out, "m{member},{age},{sex},{segment},{orec},{medicaid},{}", diagnoses.join(" "))?;
    }
    Ok(out.flush()?)
}

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % limit as u64) as usize
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }
}
