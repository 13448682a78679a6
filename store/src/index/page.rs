//! A page: a few kilobytes of sorted rows, which are read and checked together.
//!
//! ```text
//! row = bytes shared with the key before u8 | other bytes of the key u8 | the value's length, in LEB128 | those | value
//! ```

use super::varint;

/// A page ends with the row that takes it past this size.
const PAGE_BYTES: usize = 4_000;

#[derive(Default)]
pub(super) struct PageBuilder {
    pub bytes: Vec<u8>,
    pub last_key: Vec<u8>,
}

impl PageBuilder {
    /// Keys must ascend, and be shorter than 256 bytes.
    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        assert!(*key > *self.last_key, "the index's rows are out of order");
        let shared = key.iter().zip(&self.last_key).take_while(|(new, last)| new == last).count();
        let shared = if self.bytes.is_empty() { 0 } else { shared };
        self.bytes.extend([shared as u8, (key.len() - shared) as u8]);
        varint::put(&mut self.bytes, value.len() as u128);
        self.bytes.extend_from_slice(&key[shared..]);
        self.bytes.extend_from_slice(value);
        self.last_key.clear();
        self.last_key.extend_from_slice(key);
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= PAGE_BYTES
    }
}

/// A page with its keys written out in full, so that it can be searched by halves.
pub(super) struct Page {
    bytes: Vec<u8>,
    /// Where each row's key begins, its value begins, and its value ends.
    rows: Vec<[u32; 3]>,
}

impl Page {
    pub fn decode(mut input: &[u8]) -> Option<Self> {
        let (mut bytes, mut rows) = (Vec::with_capacity(2 * input.len()), Vec::with_capacity(256));
        let mut last_key = 0..0;
        while let [shared, other, rest @ ..] = input {
            let (shared, other, start) = (usize::from(*shared), usize::from(*other), bytes.len());
            input = rest;
            let value_length: usize = varint::take(&mut input)?;
            if shared > last_key.len() {
                return None;
            }
            bytes.extend_from_within(last_key.start..last_key.start + shared);
            bytes.extend_from_slice(input.split_off(..value_length.checked_add(other)?)?);
            last_key = start..start + shared + other;
            rows.push([start, last_key.end, bytes.len()].map(|offset| offset as u32));
        }
        input.is_empty().then_some(Self { bytes, rows })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, place: usize) -> (&[u8], &[u8]) {
        let [key, value, end] = self.rows[place].map(|offset| offset as usize);
        (&self.bytes[key..value], &self.bytes[value..end])
    }

    /// The place of the first row whose key is not `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.rows.partition_point(|[key, value, _]| is_before(&self.bytes[*key as usize..*value as usize]))
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes.capacity() + self.rows.capacity() * size_of::<[u32; 3]>()
    }
}
