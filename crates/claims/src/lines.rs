//! A table with one claim line in each row.

use std::collections::BTreeSet;

use payerd_pricing::Place;
use payerd_sheet::{Layout, without_point};
use rustc_hash::FxHashSet;

use crate::codes::bill_types;
use crate::corrections::FHIR_VERSIONS;
use crate::table::{self, Fault, Formats, Row, Spooled};
use crate::words::{Meanings, Status, Words};
use crate::{
    Action, ClaimKind, CodeKind, Day, Entry, Id, Interner, Part, Progress, Provider, ReadError, Reason, Revision, Sex,
};

crate::columns! {
    Member: ["member", "member_id", "patient_id", "patient", "person_id", "enrollee_id", "mbr_id", "bene_id", "member_number"],
    Date: ["date", "service_date", "date_of_service", "dos", "line_start_date", "claim_line_start_date", "service_from",
        "service_from_date", "service_start_date", "from_date", "start_date", "svc_date", "claim_start_date", "clm_from_dt"],
    Allowed: ["allowed", "allowed_amount", "allowed_amt", "line_allowed_amount", "eligible_amount", "line_alowd_chrg_amt", "amount"],
    Claim: ["claim", "claim_id", "claim_number", "claim_no", "clm_id", "icn"],
    Number: ["line", "line_number", "claim_line_number", "claim_line", "line_no", "line_num"],
    Kind: ["claim_type", "form_type", "claim_form"],
    Status: ["status", "claim_status", "line_status"],
    Frequency: ["frequency", "frequency_code", "claim_frequency_code", "claim_frequency"],
    Original: ["original_claim", "original_claim_id", "original_claim_number", "replaces", "replaces_claim_id", "prior_claim_id"],
    Version: ["version", "claim_version", "adjustment_number", "adjustment_sequence"],
    Paid: ["paid_date", "processed_date", "adjudication_date", "received_date"],
    End: ["end_date", "line_end_date", "claim_line_end_date", "service_to", "service_to_date", "service_end_date", "to_date",
        "thru_date", "claim_end_date", "clm_thru_dt"],
    Admitted: ["admission_date", "admit_date"],
    Discharged: ["discharge_date"],
    Code: ["code", "procedure_code", "service_code", "hcpcs_code", "cpt_code", "cpt", "hcpcs", "cpt_hcpcs", "proc_code", "hcpcs_cd", "procedure"],
    System: ["code_system", "procedure_code_system"],
    Drug: ["ndc", "ndc_code"],
    Revenue: ["revenue_code", "revenue", "rev_code", "revenue_center_code", "rev_cntr"],
    BillType: ["bill_type", "type_of_bill", "bill_type_code", "tob"],
    Place: ["place", "pos", "place_of_service", "place_of_service_code", "pos_code"],
    Units: ["units", "quantity", "service_units", "service_unit_quantity"],
    Location: ["location", "location_id", "facility_npi", "facility_id", "facility", "service_facility_npi"],
    Biller: ["billing_npi", "billing_provider_npi", "billing_provider", "provider_npi", "provider_id", "provider", "npi"],
    Practitioner: ["practitioner", "practitioner_id", "practitioner_npi", "rendering_npi", "rendering_provider_npi", "rendering_provider", "attending_npi"],
    NpiType: ["npi_type", "entity_type"],
    Name: ["location_name", "facility_name", "provider_name"],
    Tin: ["tin", "billing_tin", "provider_tin", "tax_id"],
    Zip: ["location_zip", "facility_zip", "provider_zip"],
    Region: ["region"],
    Birth: ["birth_date", "date_of_birth", "dob", "member_dob"],
    Age: ["age", "member_age"],
    Sex: ["sex", "gender", "member_sex", "member_gender"],
    Payer: ["payer_type", "line_of_business", "lob"],
    Authorization: ["authorization", "prior_authorization", "prior_auth", "authorization_number", "prior_auth_number"],
    Diagnoses: ["diagnosis", "diagnoses", "diagnosis_code", "diagnosis_codes", "dx", "dx_code", "diag", "diag_code", "icd_dgns_cd",
        "principal_diagnosis", "primary_diagnosis", "secondary_diagnosis"],
    Procedures: ["icd_procedure", "icd_procedure_code", "icd_prcdr_cd", "principal_procedure"],
    Modifiers: ["modifier", "modifiers", "mod", "hcpcs_modifier", "procedure_modifier"],
}

/// One thread's lines, and what spares it from reading the same words again.
#[derive(Default)]
struct Lines {
    part: Part,
    codes: Vec<Id>,
    words: Words,
    described: FxHashSet<[Id; 5]>,
    facts: Interner,
}

pub(crate) fn read(
    file: &Spooled,
    formats: &Formats,
    progress: &dyn Progress,
) -> Result<(Vec<Part>, BTreeSet<String>), ReadError> {
    let scan = table::scan(file, Layout::new(COLUMNS, 3, 3), formats, progress, |lines: &mut Lines, row| {
        lines.part.source(row.source());
        if let Err(Fault { reason, detail }) = lines.add(row) {
            lines.part.reject(row.number(), reason, detail, row.line());
        }
    })?;
    Ok((scan.states.into_iter().map(|it| it.part).collect(), scan.notes))
}

impl Lines {
    fn add(&mut self, row: &Row<'_>) -> Result<(), Fault> {
        row.check()?;
        let bill = match row.text(Column::BillType) {
            "" => None,
            _ => row.parsed(Column::BillType, "a type of bill", bill_types)?,
        };
        let bill_type = bill.as_ref().map_or("", |it| &it[0]);
        let allowed = row.required_cents(Column::Allowed);
        let (claim, revision, allowed) = self.revision(row, bill_type, allowed)?;
        let member = row.required(Column::Member, Reason::NoMember)?;
        let (admitted, discharged) = (row.day(Column::Admitted)?, row.day(Column::Discharged)?);
        let start = row
            .day(Column::Date)?
            .or(admitted)
            .ok_or_else(|| row.fault(Column::Date, Reason::NoDate, "it is empty"))?;
        let end = row.day(Column::End)?.unwrap_or(start);
        if end < start {
            return Err(row.fault(
                Column::End,
                Reason::BadDate,
                format!("the line ends on {end}, before it starts on {start}"),
            ));
        }

        let revenue = row.text(Column::Revenue);
        let stated =
            self.meaning(row, Column::Kind, "facility, professional, pharmacy, dental or vision", |it| it.kind)?;
        let is_facility = bill.is_some() || !revenue.is_empty();
        let (kind, implied) =
            stated.unwrap_or((if is_facility { ClaimKind::Facility } else { ClaimKind::Professional }, None));
        let place = self.meaning(row, Column::Place, "a place of service", |it| it.place)?;
        let billed_place = || {
            Place::of_bill(bill_type, revenue).filter(|it| implied != Some(Place::Inpatient) || *it == Place::Inpatient)
        };
        let place = place.or_else(billed_place).or(implied).unwrap_or_default();
        let (start, end) = match place {
            Place::Inpatient => (admitted.map_or(start, |it| it.min(start)), discharged.map_or(end, |it| it.max(end))),
            _ => (start, end),
        };
        if place == Place::Inpatient && end - start > crate::MAX_STAY_DAYS {
            return Err(row.fault(Column::Date, Reason::BadDate, format!("a stay from {start} to {end} is too long")));
        }

        let practitioner = row.id(Column::Practitioner)?;
        let named = [row.id(Column::Location)?, row.id(Column::Biller)?];
        let location = named.into_iter().find(|it| !it.is_empty()).unwrap_or(practitioner);
        let is_group = match row.filled(Column::NpiType) {
            Some(text) => text.starts_with(['2', 'o', 'O', 'g', 'G']),
            None => kind == ClaimKind::Facility && practitioner == location,
        };
        let is_other_payer = row.filled(Column::Payer).is_some_and(|it| !self.words.meanings(it).is_commercial);
        let units = row.real(Column::Units)?.map(|it| it.abs().round().max(1.0) as u16);
        let (age, birth) = (
            row.real(Column::Age)?.filter(|it| (0.0..130.0).contains(it)).map(|it| it as u8),
            row.date(Column::Birth)?,
        );
        let (number, sex) = (row.text(Column::Number).parse().unwrap_or(0), Sex::parse(row.text(Column::Sex)));
        let made_up = if claim.is_empty() { format!("{member} {start} {location}") } else { String::new() };
        let claim = if claim.is_empty() { &made_up } else { claim };
        let allowed = allowed?;

        self.gather_codes(row, bill.as_ref());
        self.describe(row, location);
        if birth.is_some() || sex.is_some() {
            self.part.describe_member(member, birth, sex);
        }
        self.part.add(&Entry {
            row: row.number(),
            member,
            claim,
            number,
            revision,
            start,
            end,
            allowed,
            basis: crate::Basis::Allowed,
            units,
            kind,
            place,
            location,
            practitioner,
            is_group,
            is_other_payer,
            age,
            codes: &self.codes,
        });
        Ok(())
    }

    /// The claim and edition that a row belongs to. A correction is noted even if the rest of its row is faulty.
    fn revision<'a, T>(
        &mut self,
        row: &Row<'a>,
        bill_type: &str,
        allowed: Result<i64, T>,
    ) -> Result<(&'a str, Revision<'a>, Result<i64, T>), Fault> {
        let expected = "paid, denied, pending, replacement, reversal or void";
        let status = self.meaning(row, Column::Status, expected, |it| it.status)?;
        let frequency = match row.filled(Column::Frequency).or(bill_type.get(2..)) {
            Some("7") => Action::Replacement,
            Some("8") => Action::Void,
            Some(text) if text.len() > 1 => match self.meaning(row, Column::Frequency, expected, |it| it.status)? {
                Some(Status::Is(action)) => action,
                _ => Action::Original,
            },
            _ => Action::Original,
        };
        let own = row.id(Column::Claim)?;
        let original = row.filled(Column::Original).filter(|it| *it != own && *it != "0");
        let is_negative = allowed.as_ref().is_ok_and(|it| *it < 0);
        let action = match status {
            Some(Status::Is(action)) => action.max(frequency),
            Some(Status::Adjustment) if !is_negative => Action::Replacement.max(frequency),
            // A reversal with its own negative amounts cancels line by line.
            Some(Status::Reversal) if allowed.as_ref().is_ok_and(|it| *it <= 0) => Action::Original,
            Some(Status::Reversal) => Action::Void,
            _ => frequency,
        };
        let (claim, action) = match (original, action) {
            (Some(original), Action::Original) if is_negative || status == Some(Status::Reversal) => (original, action),
            (Some(original), _) if own.is_empty() => (original, action.max(Action::Replacement)),
            (Some(_), _) => (own, action.max(Action::Replacement)),
            (None, _) => (own, action),
        };
        if claim.is_empty() && action != Action::Original {
            return Err(row.fault(Column::Claim, Reason::BadValue, "a void or a replacement must name its claim"));
        }
        if status == Some(Status::Unused(Reason::NotFinal)) {
            return Err(Fault { reason: Reason::NotFinal, detail: format!("claim {claim}") });
        }
        let version = row.whole::<u32>(Column::Version)?.unwrap_or(0).min(FHIR_VERSIONS - 1);
        // The lines of one original may be paid on different days.
        let paid = if action == Action::Original { None } else { row.day(Column::Paid)? };
        let made = paid.map_or(0, |it| i64::from(it - Day::EPOCH) * 86_400);
        let revision =
            if claim.is_empty() { Revision::default() } else { Revision { version, made, action, explanation: "" } };
        self.part.revise(claim, revision);
        if let Some(original) = original.filter(|it| *it != claim) {
            self.part.link(claim, original);
        }
        match (status, action) {
            (_, Action::Void) => Err(Fault { reason: Reason::Voided, detail: format!("claim {claim}") }),
            (Some(Status::Unused(reason)), _) => Err(Fault { reason, detail: format!("claim {claim}") }),
            _ => Ok((claim, revision, allowed)),
        }
    }

    fn gather_codes(&mut self, row: &Row<'_>, bill_types: Option<&[String; 2]>) {
        self.codes.clear();
        let mut add = |kind: CodeKind, text: &str| self.codes.push(self.part.code(kind, text));
        match (row.text(Column::System), row.text(Column::Code)) {
            (_, "") => {}
            // `73721-26` is a code with its modifier.
            ("", code) if code.len() == 8 && code.as_bytes()[5] == b'-' => {
                add(CodeKind::Service, &code[..5]);
                add(CodeKind::Modifier, &code[6..]);
            }
            ("", code) => add(CodeKind::Service, code),
            (system, code) => add(CodeKind::Service, &format!("{system}|{code}")),
        }
        row.each_item(Column::Drug, |it| add(CodeKind::Service, &format!("ndc|{:0>11}", without_point(it))));
        row.each_item(Column::Revenue, |it| add(CodeKind::Revenue, without_point(it)));
        row.each_item(Column::Procedures, |it| add(CodeKind::Service, &format!("icd10pcs|{it:0>7}")));
        row.each_item(Column::Diagnoses, |it| add(CodeKind::Diagnosis, it));
        row.each_item(Column::Modifiers, |it| add(CodeKind::Modifier, without_point(it)));
        bill_types.into_iter().flatten().for_each(|it| add(CodeKind::BillType, it));
        if let Some(place) = row.filled(Column::Place).filter(|it| it.bytes().all(|it| it.is_ascii_digit())) {
            add(CodeKind::Place, place);
        }
        if row.filled(Column::Authorization).is_some() && row.flag(Column::Authorization) != Ok(Some(false)) {
            add(CodeKind::State, "authorized");
        }
    }

    fn describe(&mut self, row: &Row<'_>, location: &str) {
        let [name, tin, zip, region] = [Column::Name, Column::Tin, Column::Zip, Column::Region].map(|it| row.text(it));
        let is_said = !location.is_empty() && [name, tin, zip, region].iter().any(|it| !it.is_empty());
        if is_said && self.described.insert([location, name, tin, zip, region].map(|it| self.facts.id(it))) {
            let mut provider = Provider::new(location);
            (provider.location.tin, provider.location.zip) = (Provider::tin(tin), Provider::zip(zip));
            [provider.location.name, provider.region] =
                [name, region].map(|it| (!it.is_empty()).then(|| it.to_owned()));
            self.part.describe_provider(provider);
        }
    }

    fn meaning<T>(
        &mut self,
        row: &Row<'_>,
        column: Column,
        expected: &str,
        of: fn(Meanings) -> Option<T>,
    ) -> Result<Option<T>, Fault> {
        row.parsed(column, expected, |it| of(self.words.meanings(it)))
    }
}
