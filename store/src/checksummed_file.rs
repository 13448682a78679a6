//! Files that are replaced whole: a line that names the format, the contents, and a checksum.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Take, Write};
use std::path::Path;

use borsh::BorshSerialize;

use crate::StoreError;
use crate::error::At;
use crate::folder::{read_if_present, write_atomically};

const BUFFER_BYTES: usize = 256 << 10;
/// A large file is synced as it is written, or the journal's next sync could have to wait for all of it.
const SYNC_BYTES: u64 = 8 << 20;

struct Hashing<'a>(&'a mut File, blake3::Hasher);

impl Write for Hashing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (before, written) = (self.1.count(), self.0.write(bytes)?);
        if self.1.update(&bytes[..written]).count() / SYNC_BYTES > before / SYNC_BYTES {
            self.0.sync_data()?;
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Replaces the file atomically. The contents are streamed, since a state can be large.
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

/// [`read`], for a file that is too large to hold in memory. It is read twice, so that `decode` sees only intact bytes.
pub(crate) fn read_streamed<T>(
    path: &Path,
    magic: &[u8],
    decode: impl FnOnce(&mut BufReader<Take<File>>) -> io::Result<T>,
) -> Result<Option<T>, StoreError> {
    let file = match File::open(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened.at(path)?,
    };
    let damaged = |cause: &str| StoreError::Damaged { path: path.to_owned(), cause: cause.to_owned() };
    let contents = intact_contents(file, magic).at(path)?.ok_or_else(|| damaged("its checksum fails"))?;
    match decode(&mut BufReader::with_capacity(BUFFER_BYTES, contents)) {
        Err(cause) if cause.raw_os_error().is_none() => Err(damaged("it does not fit this chain")),
        decoded => decoded.map(Some).at(path),
    }
}

fn intact_contents(mut file: File, magic: &[u8]) -> io::Result<Option<Take<File>>> {
    let (mut first_line, mut check) = (vec![0; magic.len()], [0; blake3::OUT_LEN]);
    let Some(length) = file.metadata()?.len().checked_sub((magic.len() + check.len()) as u64) else {
        return Ok(None);
    };
    file.read_exact(&mut first_line)?;
    let hash = blake3::Hasher::new().update_reader((&file).take(length))?.finalize();
    file.read_exact(&mut check)?;
    file.seek(SeekFrom::Start(magic.len() as u64))?;
    Ok((first_line == magic && hash == check).then(|| file.take(length)))
}
