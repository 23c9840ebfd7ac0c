//! Generated care as claims in memory, and as CSV.

use std::io::{self, Write};

use payerd_claims::{Action, ClaimKind, Claims, CodeKind, Entry, Options, Part, Reader, Revision};
use payerd_sheet::{csv_cell, csv_line};

use super::Scenario;
use super::care::{Claim, World};
use crate::BatchError;
use crate::export::Dollars;

impl Scenario {
    /// The same that reading the output of [`Self::write_claims`] gives.
    pub fn claims(&self) -> Result<Claims, BatchError> {
        let (world, mut part) = (World::new(self)?, Part::default());
        for person in (1..=self.members).map(|it| world.person(it)) {
            part.describe_member(&person.id, Some(person.birth), Some(person.sex));
            for (at, it) in person.claims.iter().enumerate() {
                let (claim, practitioner) = (claim_id(&person.id, at), it.practitioner());
                it.original.inspect(|it| part.link(&claim, &claim_id(&person.id, *it)));
                for (number, (code, modifier, allowed)) in (1..).zip(it.lines.iter().copied()) {
                    let kinds = [CodeKind::Service, CodeKind::Diagnosis, CodeKind::Modifier, CodeKind::Place];
                    let written = kinds
                        .into_iter()
                        .zip([code, it.diagnosis, modifier, it.place_code()])
                        .filter(|it| !it.1.is_empty());
                    let codes = Vec::from_iter(written.map(|it| part.code(it.0, it.1)));
                    part.add(&Entry {
                        member: &person.id,
                        claim: &claim,
                        number,
                        revision: Revision { action: it.action, ..Revision::default() },
                        start: it.days.0,
                        end: it.days.1,
                        allowed,
                        kind: it.kind,
                        place: it.place,
                        location: &self.locations[it.location].npi,
                        practitioner: &practitioner,
                        codes: &codes,
                        ..Entry::default()
                    });
                }
            }
        }
        let mut reader = Reader::new(
            Options { from: Some(self.from.into()), through: Some(self.through.into()), ..Options::default() },
            &(),
        );
        reader.add(part);
        Ok(reader.finish()?)
    }

    /// Stops after the last member, or after the one who brings the lines to `enough`. Gives the numbers of both.
    pub fn write_claims(&self, enough: usize, out: &mut dyn Write) -> Result<io::Result<(u32, usize)>, BatchError> {
        let world = World::new(self)?;
        let mut write = || {
            writeln!(
                out,
                "member,birth_date,sex,claim,line,claim_type,status,original_claim,date,end_date,place,location,practitioner,diagnosis,code,modifier,allowed"
            )?;
            let (mut members, mut lines) = (0, 0);
            while members < self.members && lines < enough {
                members += 1;
                let person = world.person(members);
                let member = format!("{},{},{}", person.id, person.birth, &person.sex.name()[..1]);
                for (at, it) in person.claims.iter().enumerate() {
                    let kind = if it.kind == ClaimKind::Facility { "facility" } else { "professional" };
                    let status = match it.action {
                        Action::Original => "paid",
                        Action::Replacement => "replacement",
                        Action::Void => "void",
                    };
                    let (claim, original) =
                        (claim_id(&person.id, at), it.original.map(|it| claim_id(&person.id, it)).unwrap_or_default());
                    let (start, end, place, location) =
                        (it.days.0, it.days.1, it.place_code(), &self.locations[it.location].npi);
                    let shared = format!(
                        "{kind},{status},{original},{start},{end},{place},{location},{},{}",
                        it.practitioner(),
                        csv_cell(it.diagnosis)
                    );
                    for (number, (code, modifier, cents)) in (1..).zip(&it.lines) {
                        writeln!(
                            out,
                            "{member},{claim},{number},{shared},{},{},{}",
                            csv_cell(code),
                            csv_cell(modifier),
                            Dollars(*cents)
                        )?;
                    }
                    lines += it.lines.len();
                }
            }
            Ok((members, lines))
        };
        Ok(write())
    }

    pub fn write_locations(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "location,name,tin,zip,region,families,attributes,latitude,longitude")?;
        for it in self.directory().listings {
            let (own, families) = (&it.location, it.families.join(";"));
            let [name, tin, zip, region] =
                [&own.name, &own.tin, &own.zip, &it.regions[0]].map(|it| it.as_deref().unwrap_or_default());
            let degrees = serde_json::to_value(own.position)?;
            let position =
                own.position.map_or(",".to_owned(), |_| format!("{},{}", degrees["latitude"], degrees["longitude"]));
            writeln!(
                out,
                "{},{position}",
                csv_line([&*own.id, name, tin, zip, region, &families, &own.attributes.join(";")]).trim_end()
            )?;
        }
        Ok(())
    }
}

impl Claim<'_> {
    /// No real NPI begins with 8.
    fn practitioner(&self) -> String {
        format!("8{:08}{}", self.location, self.practitioner)
    }

    fn place_code(&self) -> &'static str {
        ["21", "23", "22", "24", "20", "11", "12", "02", "99"][self.place as usize]
    }
}

fn claim_id(member: &str, number: usize) -> String {
    format!("{member}-{number:03}")
}
