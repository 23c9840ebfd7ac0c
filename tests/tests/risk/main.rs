//! Risk adjustment: the commands, and the operations on coding gaps.

mod evidence;
mod feedback;
mod reports;
mod scores;
mod sheets;
mod support;
