//! Works out what logic gives when its retrieves find nothing. See [`crate::presence`].

use std::collections::BTreeMap;

use bumpalo::Bump;
use payerd_fhir::resource_type;

use super::Compiler;
use crate::plan::{Expr, Guard};
use crate::presence::Sign;
use crate::{Demand, Evaluator, Value};

impl<'p> Compiler<'p, '_> {
    /// The expression must use no outer local, and the frame must hold its own retrieves alone.
    pub(super) fn guarded(&mut self, body: Expr<'p>) -> Expr<'p> {
        let retrieves = || self.frame.retrieves.iter().map(|it| self.program.retrieves[*it]);
        // Every patient has a Patient, so that guard would never spare anything.
        let is_futile = self.frame.retrieves.is_empty() || retrieves().any(|it| it.of == resource_type!(Patient));
        if is_futile || self.frame.reads_clock || matches!(body, Expr::Guard(_)) || !self.settings.optimises() {
            return body;
        }
        let (arena, mut demand) = (Bump::new(), Demand::default());
        let otherwise = match Evaluator::of_program(&self.program, &[], Value::Null, &arena, &mut demand).eval(&body) {
            Ok(Value::Null) => Value::Null,
            Ok(Value::Boolean(it)) => Value::Boolean(it),
            Ok(Value::List([])) => Value::List(&[]),
            _ => return body,
        };
        let mut by_path: BTreeMap<usize, u64> = BTreeMap::new();
        retrieves().for_each(|it| *by_path.entry(it.sign.code_path).or_default() |= it.sign.bits);
        let signs = self.keep_all(by_path.into_iter().map(|(code_path, bits)| Sign { code_path, bits }));
        Expr::Guard(self.keep(Guard { signs, otherwise, body }))
    }
}
