//! Clinical Data Exchange: <https://hl7.org/fhir/us/davinci-cdex/>. Attachments come in, and data requests go out.

mod attachment;
mod data_request;

pub use attachment::submit_attachment;
pub(crate) use attachment::{attachments, held};
pub use data_request::Wanted;
pub(crate) use data_request::{DataRequest, ERRAND, follow, request_data};
