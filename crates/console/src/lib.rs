//! The web pages for the people who run the plan.
//!
//! A handler turns a [`Call`] into a page of blocks, such as tables, charts and forms. Only the templates write HTML,
//! and they escape all text. Sign-in, forgery checks and the running of [`Task`]s are the server's.

mod call;
mod kept;
mod pages;
mod roles;
mod tasks;
mod view;
mod words;

pub use call::{Answer, Call, Fields, Host, Job, JobState, Loaded, Sources, Upload};
pub use pages::{ROUTES, Route};
pub use roles::{Area, Role, User};
pub use tasks::{Progress, Task};
pub use view::{Frame, Page};

/// The name, media type and text of each file that the pages load.
pub const ASSETS: [(&str, &str, &str); 3] = [
    ("console.css", "text/css; charset=utf-8", include_str!("../assets/console.css")),
    ("console.js", "text/javascript; charset=utf-8", include_str!("../assets/console.js")),
    ("icon.svg", "image/svg+xml", include_str!("../assets/icon.svg")),
];
