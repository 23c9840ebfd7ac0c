//! Text that is written on every call and seldom read is stored as LZ4, since the disk is what such calls wait for.

use lz4_flex::block::{compress_prepend_size_with_dict, decompress_size_prepended_with_dict};
use payerd_fhir::Fault;

use crate::database::damaged;

/// Whatever the text shares with `beside` takes next to no room. The same must be given to unpack it.
pub(crate) fn pack(text: &str, beside: &str) -> Vec<u8> {
    compress_prepend_size_with_dict(text.as_bytes(), beside.as_bytes())
}

pub(crate) fn unpack(packed: &[u8], beside: &str) -> Result<String, Fault> {
    let bytes = decompress_size_prepended_with_dict(packed, beside.as_bytes()).ok();
    bytes.and_then(|it| String::from_utf8(it).ok()).ok_or_else(|| damaged("message"))
}
