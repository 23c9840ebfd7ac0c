//! Ids and digests that follow from content. Databases hold them, so the methods must not change.

use ring::digest::{self, SHA256};

use crate::Context;

/// A UUID that follows from some texts.
pub fn stable_id(parts: &[&str]) -> String {
    stable_id_after(digest::Context::new(&SHA256), parts)
}

/// The same for texts that come after what a SHA-256 has already taken in.
pub fn stable_id_after(mut hash: digest::Context, parts: &[&str]) -> String {
    parts.iter().for_each(|it| hash.update(format!("{}:{it}", it.len()).as_bytes()));
    let hash = hash.finish();
    uuid::Builder::from_custom_bytes(std::array::from_fn(|at| hash.as_ref()[at])).into_uuid().to_string()
}

/// The same for the same message from the same sender.
pub(crate) fn digest(content: &str, context: Context<'_>) -> String {
    let mut hash = digest::Context::new(&SHA256);
    [context.sender, "\0", content].iter().for_each(|it| hash.update(it.as_bytes()));
    hash.finish().as_ref().iter().map(|it| format!("{it:02x}")).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_id_is_the_one_that_databases_hold() {
        assert_eq!(super::stable_id(&["claim", "", "1"]), "86a6deae-3b1d-8bdf-9fc4-b5aa7ce553a1");
    }
}
