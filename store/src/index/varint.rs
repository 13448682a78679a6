//! Numbers in LEB128: seven bits in each byte, the lowest first.

pub(super) fn put(bytes: &mut Vec<u8>, mut number: u128) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Reads a number off the front of `bytes`. `None` if there is none, or it does not fit.
pub(super) fn take<T: TryFrom<u128>>(bytes: &mut &[u8]) -> Option<T> {
    let digits;
    (digits, *bytes) = bytes.split_at(bytes.iter().position(|byte| *byte < 0x80)? + 1);
    digits.iter().rev().fold(0, |number, digit| number << 7 | u128::from(digit & 0x7f)).try_into().ok()
}
