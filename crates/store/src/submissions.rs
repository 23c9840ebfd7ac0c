//! What is known of submitted data: which member each Patient is, and which delivery each resource came in.

use diesel::prelude::*;
use payerd_fhir::{Fault, Reference, ResourceKey};

use crate::schema::{delivered, patient_link};
use crate::{Transaction, View};

#[derive(Debug, Clone, PartialEq, Eq, Queryable, Insertable)]
#[diesel(table_name = patient_link)]
pub struct PatientLink {
    /// The id of the submitted Patient.
    pub patient: String,
    /// The id of the plan's own.
    pub member: String,
    /// A link that is not sure joins no records. It is kept to be looked into.
    pub is_sure: bool,
}

impl View<'_> {
    pub fn has_patient_links(&mut self) -> Result<bool, Fault> {
        let first = patient_link::table.filter(patient_link::is_sure).select(patient_link::patient).limit(1);
        Ok(self.connection.find::<_, String>(first)?.is_some())
    }

    /// The member that a submitted Patient surely is.
    pub fn member_of(&mut self, patient: &str) -> Result<Option<String>, Fault> {
        self.connection
            .find(patient_link::table.find(patient).filter(patient_link::is_sure).select(patient_link::member))
    }

    /// The submitted Patients that surely are this member.
    pub fn patients_of(&mut self, member: &str) -> Result<Vec<String>, Fault> {
        let links = patient_link::table.filter(patient_link::member.eq(member).and(patient_link::is_sure));
        self.connection.load(links.order(patient_link::patient).select(patient_link::patient))
    }

    pub fn doubtful_links(&mut self) -> Result<Vec<PatientLink>, Fault> {
        self.connection.load(patient_link::table.filter(patient_link::is_sure.eq(false)).order(patient_link::patient))
    }

    /// Whether some delivery holds the resource.
    pub fn is_delivered(&mut self, key: &ResourceKey) -> Result<bool, Fault> {
        let holders = delivered::table.filter(delivered::resource.eq(key.to_string())).select(delivered::delivery);
        Ok(self.connection.find::<_, String>(holders.limit(1))?.is_some())
    }
}

impl Transaction<'_> {
    /// Replaces what was known of the patient.
    pub fn link_patient(&mut self, patient: &str, link: Option<&PatientLink>) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(patient_link::table.find(patient)))?;
        link.map_or(Ok(()), |it| self.connection.execute(diesel::insert_into(patient_link::table).values(it)))
    }

    pub fn add_delivered(&mut self, delivery: &str, key: &ResourceKey) -> Result<(), Fault> {
        let values = (delivered::delivery.eq(delivery), delivered::resource.eq(key.to_string()));
        self.connection.execute(diesel::insert_into(delivered::table).values(values).on_conflict_do_nothing())
    }

    /// Forgets a delivery, and gives what it held.
    pub fn take_delivered(&mut self, delivery: &str) -> Result<Vec<ResourceKey>, Fault> {
        let rows = || delivered::table.filter(delivered::delivery.eq(delivery));
        let held: Vec<String> = self.connection.load(rows().select(delivered::resource))?;
        self.connection.execute(diesel::delete(rows()))?;
        Ok(held.iter().filter_map(|it| Reference::parse(it).key()).collect())
    }
}
