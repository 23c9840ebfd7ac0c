//! One order from its signing to the decision, in each version of the guides.

use crate::scenes::journey;

#[test]
fn in_the_primary_versions() {
    journey("");
}

#[test]
fn in_2_1() {
    journey("/v2.1");
}

#[test]
fn in_2_0() {
    journey("/v2.0");
}
