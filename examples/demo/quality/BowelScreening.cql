// A made-up screening measure for the demo. `cargo xtask libraries` turns it into BowelScreening.json.
// Translated with annotations.
library BowelScreening version '1.0.0'

using FHIR version '4.0.1'

include FHIRHelpers version '4.4.000'

valueset "Screening Colonoscopy": 'https://demo-payer.example/fhir/ValueSet/screening-colonoscopy'
valueset "Stool Test": 'https://demo-payer.example/fhir/ValueSet/stool-test'
valueset "Bowel Cancer": 'https://demo-payer.example/fhir/ValueSet/bowel-cancer'

parameter "Measurement Period" Interval<DateTime>

context Patient

define "Aged 45 To 75":
  AgeInYearsAt(date from end of "Measurement Period") in Interval[45, 75]

define "Has Bowel Cancer":
  exists ([Condition: "Bowel Cancer"] Cancer
    where (Cancer.onset as dateTime) on or before day of end of "Measurement Period")

define "Is Screened":
  exists ([Procedure: "Screening Colonoscopy"] Colonoscopy
    where Colonoscopy.status = 'completed'
      and Colonoscopy.finished() 10 years or less on or before day of end of "Measurement Period")
  or exists ([Procedure: "Stool Test"] Test
    where Test.status = 'completed'
      and Test.finished() during day of "Measurement Period")

define fluent function finished(procedure Procedure):
  Coalesce((procedure.performed as dateTime).value, (procedure.performed as Period).end.value)
