//! Finding the ends of strings and containers, many bytes at a time.

use wide::u8x16;

/// The position of the first quote, backslash or control character from `at` on.
#[inline(always)]
pub(crate) fn plain_run(bytes: &[u8], mut at: usize) -> usize {
    while let Some(chunk) = bytes.get(at..at + 16).and_then(<[u8]>::first_chunk) {
        let found = stops(chunk);
        if found != 0 {
            return at + found.trailing_zeros() as usize;
        }
        at += 16;
    }
    at + bytes[at..].iter().take_while(|it| !matches!(it, b'"' | b'\\' | ..b' ')).count()
}

/// The same, for text that is likely to be long. Where a loop would end is hard to predict, so most need none.
#[inline(always)]
pub(super) fn long_plain_run(bytes: &[u8], at: usize) -> usize {
    let Some(block) = bytes.get(at..at + 64).and_then(<[u8]>::first_chunk) else { return plain_run(bytes, at) };
    match positions(block, stops) {
        0 => plain_run(bytes, at + 64),
        found => at + found.trailing_zeros() as usize,
    }
}

/// The position after the bracket that closes the container which `at` is inside. `at` must not be in a string.
pub(crate) fn container_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    // All ones while inside a string; and one if the last block ended with an escaping backslash.
    let (mut depth, mut string_carry, mut escape_carry) = (1_u32, 0_u64, 0_u64);
    let mut padded = [b' '; 64];
    while at < bytes.len() {
        let block = bytes[at..].first_chunk().unwrap_or_else(|| {
            padded[..bytes.len() - at].copy_from_slice(&bytes[at..]);
            &padded
        });
        let (mut backslashes, mut escaped) = (positions(block, |it| equal(it, 0, b'\\')), escape_carry);
        (backslashes, escape_carry) = (backslashes & !escaped, 0);
        while backslashes != 0 {
            let first = backslashes & backslashes.wrapping_neg();
            (escaped, escape_carry) = (escaped | first << 1, first >> 63);
            backslashes &= !(first | first << 1);
        }
        let quotes = positions(block, |it| equal(it, 0, b'"')) & !escaped;
        let in_string =
            [1, 2, 4, 8, 16, 32].into_iter().fold(quotes, |bits, shift| bits ^ bits << shift) ^ string_carry;
        string_carry = 0_u64.wrapping_sub(in_string >> 63);
        // Square brackets differ from braces in one bit.
        let opening = positions(block, |it| equal(it, 0x20, b'{'));
        let mut brackets = (opening | positions(block, |it| equal(it, 0x20, b'}'))) & !in_string;
        while brackets != 0 {
            let position = brackets.trailing_zeros();
            depth = depth + 2 * (opening >> position & 1) as u32 - 1;
            if depth == 0 {
                return Some(at + position as usize + 1);
            }
            brackets &= brackets - 1;
        }
        at += 64;
    }
    None
}

#[inline(always)]
fn positions(block: &[u8; 64], test: impl Fn(&[u8; 16]) -> u32) -> u64 {
    let (quarters, _) = block.as_chunks();
    (0..4).fold(0, |all, at| all | u64::from(test(&quarters[at])) << (16 * at))
}

#[inline(always)]
fn equal(chunk: &[u8; 16], set_bits: u8, byte: u8) -> u32 {
    (u8x16::from_array(*chunk) | u8x16::splat(set_bits)).simd_eq(u8x16::splat(byte)).to_bitmask()
}

#[inline(always)]
fn stops(chunk: &[u8; 16]) -> u32 {
    let chunk = u8x16::from_array(*chunk);
    // Flipping one bit makes the quote the successor of the control characters, so one test finds both.
    let flipped = chunk ^ u8x16::splat(0x02);
    (flipped.min(u8x16::splat(0x20)).simd_eq(flipped) | chunk.simd_eq(u8x16::splat(b'\\'))).to_bitmask()
}
