//! Prior authorization from the sheet of policies to the decision: CRD, DTR, PAS, CDex and the review.

mod agreement;
mod attachments;
#[path = "../crd_support/mod.rs"]
mod crd_support;
mod forms;
mod hooks;
mod journey;
mod notifications;
mod policies;
mod requests;
mod review;
mod scenes;
mod support;
