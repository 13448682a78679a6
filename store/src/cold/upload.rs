//! Putting a file in the bucket, and deleting the objects that are not needed.
//!
//! Each object has a local file of the same name, whose ending says what the object is:
//!
//! - `.unneeded`: it may exist, and must be deleted. This is written before an upload begins, so a kill leaves
//!   nothing behind for good.
//! - `.stub`: it has been read back whole, and stands for the file.
//!
//! One rename turns either into the other. Only one thread may upload and delete, or it would delete an upload.

use std::fs;
use std::io::{ErrorKind, Write};
use std::ops::Range;
use std::sync::atomic::Ordering;

use super::address::Address;
use super::bucket::{Bucket, Fault};
use super::limits::{PART_BYTES, WRITE_TIMEOUT};
use super::stub::{Stub, hashes_of};
use super::{Cold, ColdError, STUB, UNNEEDED, random_id};
use crate::StoreError;
use crate::error::At;
use crate::folder::{create_folder, entries, remove, sync, write_atomically};
use crate::read_at::ReadAt;

/// What an `.unneeded` file begins with while it holds the id of an upload in parts.
const UPLOAD_ID: &str = "upload ";

/// An object that has been read back. It is deleted again unless it is given to [`Cold::keep`].
pub(crate) struct Uploaded {
    name: String,
    object: String,
}

impl Cold {
    /// Makes sure that the bucket is the one with this folder's files, and notes its address. Call it before
    /// [`Self::upload`] and [`Self::delete_unneeded`].
    pub async fn claim(&self) -> Result<(), StoreError> {
        let (fetcher, address) = self.link()?;
        if !self.objects.lock().is_empty() {
            fetcher.bucket.require_marker().await?;
        } else if !fetcher.bucket.has_marker().await? {
            fetcher.bucket.put_marker().await?;
        }
        // Only now, so that a mistyped flag does not make the folder forget where its files are.
        if Address::read(&self.folder).ok().flatten().as_ref() != Some(address) {
            create_folder(&self.folder)?;
            address.write(&self.folder)?;
        }
        Ok(())
    }

    /// Uploads a file and reads it back, holding one part of it in memory.
    pub async fn upload(&self, name: &str, file: &dyn ReadAt) -> Result<Uploaded, StoreError> {
        let bucket = &self.link()?.0.bucket;
        // A new name for each upload: no object is ever overwritten, and no late deletion can hit a needed one.
        let (object, size) = (format!("{name}.{}", random_id().at(&self.folder)?), file.size());
        let path = self.path_of(&object, UNNEEDED);
        let note = |bytes: &[u8]| write_atomically(&path, |file| file.write_all(bytes));
        let read = |range: Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            file.read_exact_at(&mut bytes, range.start).map(|()| bytes).at(name.as_ref())
        };
        self.may_have_unneeded.store(true, Ordering::SeqCst);
        note(b"")?;
        let mut hashes = Vec::new();
        if size <= PART_BYTES {
            let bytes = read(0..size)?;
            hashes.extend(hashes_of(&bytes));
            bucket.put(&object, bytes).await?;
        } else {
            let (upload, mut parts) = (bucket.begin_parts(&object).await?, Vec::new());
            note(format!("{UPLOAD_ID}{upload}").as_bytes())?;
            for range in parts_of(size) {
                let bytes = read(range)?;
                hashes.extend(hashes_of(&bytes));
                parts.push(bucket.put_part(&object, &upload, parts.len(), bytes).await?);
            }
            bucket.join_parts(&object, &upload, parts).await?;
        }
        read_back(bucket, &object, size, &hashes).await?;
        note(&Stub::encode(size, &hashes))?;
        Ok(Uploaded { name: name.to_owned(), object })
    }

    /// Makes the object stand for its file, durably. The local copy may go after that.
    pub fn keep(&self, Uploaded { name, object }: Uploaded) -> Result<(), StoreError> {
        self.forget(&name)?;
        let stub = self.path_of(&object, STUB);
        fs::rename(self.path_of(&object, UNNEEDED), &stub).at(&stub)?;
        self.objects.lock().insert(name, object.into());
        sync(&self.folder)
    }

    /// Notes that a file's object, if it has one, is to be deleted. It does not wait for the bucket.
    pub fn forget(&self, name: &str) -> Result<(), StoreError> {
        let Some(object) = self.object_of(name) else { return Ok(()) };
        let (stub, unneeded) = (self.path_of(&object, STUB), self.path_of(&object, UNNEEDED));
        match fs::rename(&stub, &unneeded) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => fs::write(&unneeded, b"").at(&unneeded)?,
            renamed => renamed.at(&stub)?,
        }
        self.objects.lock().remove(name);
        self.may_have_unneeded.store(true, Ordering::SeqCst);
        sync(&self.folder)
    }

    /// The objects that are to be deleted.
    pub fn unneeded(&self) -> Result<Vec<String>, StoreError> {
        let paths = if self.folder.exists() { entries(&self.folder)? } else { Vec::new() };
        Ok(paths.iter().filter_map(|path| super::object_in(path, UNNEEDED)).map(str::to_owned).collect())
    }

    pub fn may_have_unneeded(&self) -> bool {
        self.may_have_unneeded.load(Ordering::SeqCst)
    }

    pub async fn delete_unneeded(&self) -> Result<(), StoreError> {
        self.may_have_unneeded.store(false, Ordering::SeqCst);
        self.delete_each_unneeded()
            .await
            .inspect_err(|_| self.may_have_unneeded.store(true, Ordering::SeqCst))
    }

    async fn delete_each_unneeded(&self) -> Result<(), StoreError> {
        let (bucket, unneeded) = (&self.link()?.0.bucket, self.unneeded()?);
        // A stub's rename may not be on disk yet, and a power cut would bring back a stub without an object.
        sync(&self.folder)?;
        for object in unneeded {
            let path = self.path_of(&object, UNNEEDED);
            let note = fs::read_to_string(&path).unwrap_or_default();
            bucket.delete(&object, note.strip_prefix(UPLOAD_ID).map(str::to_owned)).await?;
            remove(&path)?;
        }
        Ok(())
    }
}

fn parts_of(size: u64) -> impl Iterator<Item = Range<u64>> {
    (0..size).step_by(PART_BYTES as usize).map(move |start| start..size.min(start + PART_BYTES))
}

pub(super) async fn read_back(
    bucket: &Bucket,
    object: &str,
    size: u64,
    hashes: &[blake3::Hash],
) -> Result<(), ColdError> {
    let bad = |what: &str| ColdError(format!("{} {what} right after its upload", bucket.url_of(object)));
    let mut found = Vec::new();
    for range in parts_of(size) {
        match bucket.get(object, size, range, WRITE_TIMEOUT).await {
            Ok(bytes) => found.extend(hashes_of(&bytes)),
            Err(Fault::Damage(what)) => return Err(bad(what)),
            Err(Fault::Refusal(cause) | Fault::Outage(cause)) => return Err(cause),
        }
    }
    if found == hashes { Ok(()) } else { Err(bad("differs from the file")) }
}
