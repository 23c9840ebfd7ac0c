//! Logical and nullological operators. `And`, `Or`, `Implies` and `Coalesce` skip operands, so the evaluator has them.

use super::{BOOLEAN, Operator, Returns, lenient, named, not, strict, truth};
use crate::RunError;

pub(super) static OPERATORS: &[Operator] = &[
    strict("Not", 1, BOOLEAN, |_, it| Ok(not(truth(it[0])?).into())),
    strict("Xor", 2, BOOLEAN, |_, it| Ok((truth(it[0])? != truth(it[1])?).into())),
    lenient("IsNull", 1, BOOLEAN, |_, it| Ok(it[0].is_null().into())),
    lenient("IsTrue", 1, BOOLEAN, |_, it| Ok((truth(it[0])? == Some(true)).into())),
    lenient("IsFalse", 1, BOOLEAN, |_, it| Ok((truth(it[0])? == Some(false)).into())),
    named("Message", &["source", "condition", "code", "severity", "message"], 0, Returns::Same, |_, it| {
        if it[1].is_true() && it[3].as_str().is_some_and(|severity| severity.eq_ignore_ascii_case("error")) {
            return Err(RunError::new(format!("the logic raised the error {}: {}", it[2], it[4])));
        }
        Ok(it[0])
    }),
];
