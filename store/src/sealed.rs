//! Small files that are replaced whole: a line that names the format, the contents, and a checksum.

use std::path::Path;

use crate::StoreError;
use crate::folder::{read_if_present, write_atomically};

pub(crate) fn write(path: &Path, magic: &[u8], parts: &[&[u8]]) -> Result<(), StoreError> {
    let mut hasher = blake3::Hasher::new();
    parts.iter().for_each(|part| _ = hasher.update(part));
    write_atomically(path, &[&[magic], parts, &[hasher.finalize().as_bytes()]].concat())
}

pub(crate) fn read<T>(
    path: &Path,
    magic: &[u8],
    decode: impl FnOnce(&[u8]) -> Option<T>,
) -> Result<Option<T>, StoreError> {
    let Some(bytes) = read_if_present(path)? else { return Ok(None) };
    let damaged = |cause: &str| StoreError::Damaged { path: path.to_owned(), cause: cause.to_owned() };
    let (contents, _) = bytes
        .strip_prefix(magic)
        .and_then(<[u8]>::split_last_chunk)
        .filter(|(contents, check)| blake3::hash(contents) == **check)
        .ok_or_else(|| damaged("its checksum fails"))?;
    decode(contents).map(Some).ok_or_else(|| damaged("it does not fit this chain"))
}
