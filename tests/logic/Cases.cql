// The logic behind the measures that the tests put together. A resource's tags say which populations it is meant for.
library Cases version '1'

using FHIR version '4.0.1'

include FHIRHelpers version '4.4.000'

valueset "Drugs": 'https://demo-payer.example/fhir/ValueSet/drugs'

parameter "Measurement Period" Interval<DateTime>
parameter "Least Age" Integer default 0

context Patient

define fluent function has(resource Resource, tag String):
  exists (resource.meta.tag T where T.code.value = tag)

define "Yes": true
define "Unknown": null as Boolean
define "IP": Patient.has('ip')
define "DEN": Patient.has('den')
define "DENEX": Patient.has('denex')
define "DENEXCEP": Patient.has('denexcep')
define "NUM": Patient.has('num')
define "NUMEX": Patient.has('numex')
define "Stratum": Patient.has('stratum')
define "Gender": Patient.gender.value
define "Age": AgeInYearsAt(date from end of "Measurement Period")
define "Old Enough": "Age" >= "Least Age"
define "Sex Extension": exists (Patient.extension E where E.url = 'http://example.org/sex')
define "Has Encounter In Period": exists ([Encounter] E where start of E.period during "Measurement Period")
define "Has Recent Encounter": exists ([Encounter] E where start of E.period after end of "Measurement Period" - 1 year)
define "Only Encounter": (singleton from ([Encounter])) is not null
define "Care Due": Interval[start of "Measurement Period", end of "Measurement Period" + 100 years]

// A million rows for each subject.
define "Numbers": expand Interval[1, 1000]
define "Laborious": not exists (from "Numbers" A, "Numbers" B where A + B + Length(Patient.id.value) = 0)

define "On Listed Drug":
  exists ([MedicationRequest] R
    with [Medication: "Drugs"] M such that (R.medication as Reference).reference = 'Medication/' + M.id)

define "Procedures And Observations": [Procedure] union [Observation]
define "Union Is One": Count("Procedures And Observations") = 1 and "Procedures And Observations" is not null
define "Where Commutes With Union":
  ((([Procedure] union [Observation]) X where X.id.value != 'other') Y return all Y.id.value)
    = ((([Procedure] P where P.id.value != 'other') union ([Observation] O where O.id.value != 'other')) Y
      return all Y.id.value)

define "Episodes": [Encounter]
define "DEN Episodes": [Encounter] E where E.has('den')
define "DENEX Episodes": [Encounter] E where E.has('denex')
define "NUM Episodes": [Encounter] E where E.has('num')
define "NUMEX Episodes": [Encounter] E where E.has('numex')
define "Stratum Episodes": [Encounter] E where E.has('stratum')

define function "Length"(episode Encounter): episode.length.value.value
define function "Duration"(episode Encounter): FHIRHelpers.ToQuantity(episode.length)
define function "Status"(episode Encounter): episode.status.value
define function "Visits"(): Count([Encounter])

// A digit for each component of a composite: 1 met, 0 not met, - not eligible.
define "Digits": First(Patient.name).text.value
define "Eligible 0": Substring("Digits", 0, 1) != '-'
define "Met 0": Substring("Digits", 0, 1) = '1'
define "Eligible 1": Substring("Digits", 1, 1) != '-'
define "Met 1": Substring("Digits", 1, 1) = '1'
define "Eligible 2": Substring("Digits", 2, 1) != '-'
define "Met 2": Substring("Digits", 2, 1) = '1'
define "Eligible 3": Substring("Digits", 3, 1) != '-'
define "Met 3": Substring("Digits", 3, 1) = '1'
define "Eligible 4": Substring("Digits", 4, 1) != '-'
define "Met 4": Substring("Digits", 4, 1) = '1'
define "Eligible 5": Substring("Digits", 5, 1) != '-'
define "Met 5": Substring("Digits", 5, 1) = '1'
define "Eligible 6": Substring("Digits", 6, 1) != '-'
define "Met 6": Substring("Digits", 6, 1) = '1'
define "Eligible 7": Substring("Digits", 7, 1) != '-'
define "Met 7": Substring("Digits", 7, 1) = '1'
define "Eligible 8": Substring("Digits", 8, 1) != '-'
define "Met 8": Substring("Digits", 8, 1) = '1'
define "Eligible 9": Substring("Digits", 9, 1) != '-'
define "Met 9": Substring("Digits", 9, 1) = '1'

context Location

define "Is Active": Location.status = 'active'
define "Has Visits": exists ([Encounter])
