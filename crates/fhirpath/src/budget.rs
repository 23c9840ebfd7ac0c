//! The limit on the work and the memory of one evaluation.

use std::borrow::Cow;
use std::cell::Cell;

use crate::value::Collection;
use crate::{Error, Quantity, Value, fail};

/// The most values that one evaluation may read, make or compare. An expression that reads a whole list again for each
/// item of another would otherwise run for hours on a large resource, and one that doubles a value would fill memory.
const MAX_VALUES: usize = 5_000_000;
/// So much text counts as one value.
const BYTES_PER_VALUE: usize = 32;

#[derive(Default)]
pub(crate) struct Budget(Cell<usize>);

impl Budget {
    #[inline]
    pub(crate) fn spend(&self, values: usize) -> Result<(), Error> {
        self.0.set(self.0.get().saturating_add(values));
        if self.0.get() > MAX_VALUES { exceeded() } else { Ok(()) }
    }

    /// Whether there is room for values that are still being gathered. They are counted once they are all there.
    pub(crate) fn allows(&self, values: usize) -> Result<(), Error> {
        if self.0.get().saturating_add(values) > MAX_VALUES { exceeded() } else { Ok(()) }
    }

    /// The same, for text that could be far longer than what it is made from.
    pub(crate) fn allows_text(&self, bytes: usize) -> Result<(), Error> {
        self.allows(bytes / BYTES_PER_VALUE)
    }

    /// Counts values that were made or copied, with the text that they own.
    #[inline]
    pub(crate) fn made<'a>(&self, values: Collection<'a>) -> Result<Collection<'a>, Error> {
        let owned = |value: &Value<'_>| match value {
            Value::String(Cow::Owned(text)) | Value::Quantity(Quantity { unit: Cow::Owned(text), .. }) => text.len(),
            _ => 0,
        };
        self.spend(values.len() + values.iter().map(owned).sum::<usize>() / BYTES_PER_VALUE).map(|()| values)
    }
}

#[cold]
fn exceeded() -> Result<(), Error> {
    fail(format!("it reads or makes more than the limit of {MAX_VALUES} values"))
}
