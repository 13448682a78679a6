//! Files that are replaced whole: a line that names the format, the contents, and a checksum.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use borsh::BorshSerialize;

use crate::StoreError;
use crate::folder::{read_if_present, write_atomically};

const BUFFER_BYTES: usize = 256 << 10;

struct Hashing<'a>(&'a mut File, blake3::Hasher);

impl Write for Hashing<'_> {
    /// Replaces the file atomically. The contents are streamed, since a state can be large.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|written| _ = self.1.update(&bytes[..*written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// In pieces, since a state can be large.
pub(crate) fn write(path: &Path, magic: &[u8], contents: &impl BorshSerialize) -> Result<(), StoreError> {
    write_atomically(path, |file| {
        file.write_all(magic)?;
        let mut buffered = BufWriter::with_capacity(BUFFER_BYTES, Hashing(file, blake3::Hasher::new()));
        contents.serialize(&mut buffered)?;
        let Hashing(file, hasher) = buffered.into_inner()?;
        file.write_all(hasher.finalize().as_bytes())
    })
}

/// `None` if there is no such file. A wrong checksum, or `None` from `decode`, is an error.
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
