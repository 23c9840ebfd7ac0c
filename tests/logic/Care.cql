// Logic that looks for care, for the tests of gaps, explanations and data requirements.
// Translated with annotations.
library Care version '1'

using FHIR version '4.0.1'

include FHIRHelpers version '4.4.000'

codesystem "Tests": 'http://example.org/tests'

valueset "Drugs": 'https://demo-payer.example/fhir/ValueSet/drugs'

code "Scope": 'scope' from "Tests" display 'Colonoscopy'
code "Sugar": 'sugar' from "Tests" display 'Sugar test'
code "Varnish": 'varnish' from "Tests" display 'Varnish'

parameter "Measurement Period" Interval<DateTime>

context Patient

define fluent function done(procedures List<Procedure>):
  procedures P where P.status = 'completed'

define "Yes": true

define "Adult": AgeInYearsAt(date from end of "Measurement Period") >= 18

define "Weight": 3 'kg'

define "Screened":
  exists ((([Procedure: "Scope"]).done()) P
    where (P.performed as dateTime) during Interval[end of "Measurement Period" - 10 years, end of "Measurement Period"])

define "Screened From 45 Or Varnished":
  exists ([Procedure: "Scope"] P
    where (P.performed as dateTime) during "Measurement Period" and AgeInYearsAt(date from (P.performed as dateTime)) >= 45)
    or "Varnished Twice"

define "Latest Sugar":
  Last([Observation: "Sugar"] O where O.issued during "Measurement Period" sort by issued)

define "Sugar Controlled": ("Latest Sugar".value as Quantity) < 8 '%'

define "Sugar High Or Untested": ("Latest Sugar".value as Quantity) > 9 '%' or not exists [Observation: "Sugar"]

define "Screened Or Controlled": "Screened" or "Sugar Controlled"

define "Varnished Twice":
  Count([Procedure: "Varnish"] P
    where (P.performed as dateTime) during "Measurement Period"
    return date from (P.performed as dateTime)) >= 2

define "Visits": [Encounter] E where E.period during "Measurement Period"

define "Treated Visits":
  "Visits" V
    with [MedicationRequest: "Drugs"] R such that R.authoredOn during V.period and R.status = 'active'

define "Everything":
  exists ((([Procedure: "Scope"]).done() union [Procedure: "Varnish"]) P where P.id is not null)
    or (if "Adult" then "Yes" else null)
