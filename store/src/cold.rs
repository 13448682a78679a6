//! Cold storage: archive files in an S3-compatible bucket. `docs/cold-storage.md` is its manual.
//!
//! It knows nothing of a file's format. The folder `cold/` has a [stub] for each file in the bucket, with the
//! hashes that every piece is checked against, since the bucket is not trusted. Opening it sends no request.

mod address;
mod bucket;
mod fetcher;
mod file;
mod limits;
mod stub;
#[cfg(test)]
pub(crate) mod tests;
mod upload;
mod url;
mod variables;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use paxledger_crypto::Hash;
use tokio::runtime::{Handle, Runtime};

use self::address::{ADDRESS, Address};
use self::bucket::{Bucket, Client};
use self::fetcher::Fetcher;
pub use self::fetcher::{cold_time_left, with_cold_timeout};
pub(crate) use self::upload::Uploaded;
pub use self::url::{BucketUrl, BucketUrlError};
use self::variables::Variables;
use crate::StoreError;
use crate::error::At;
use crate::folder::{entries, remove};

/// The endings of the files in `cold/`, which [`upload`] explains.
const STUB: &str = "stub";
const UNNEEDED: &str = "unneeded";

/// Why the bucket cannot be used now. It is never damage, and its message holds no secret.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ColdError(String);

impl From<ColdError> for io::Error {
    fn from(cause: ColdError) -> Self {
        Self::other(cause)
    }
}

/// Figures of cold storage, for metrics. All are zero for a folder that has never used a bucket.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColdStatus {
    /// Archive files in the bucket.
    pub files: u64,
    /// Their total size.
    pub bytes: u64,
    /// Local files that are due to be uploaded.
    pub waiting_files: u64,
    /// The memory that cached pieces take.
    pub cache_bytes: u64,
    /// Uploads, deletions and reads that have failed since the archive was opened.
    pub failures: u64,
}

#[derive(Default)]
struct Counts {
    failures: AtomicU64,
}

impl Counts {
    fn note_failure(&self) {
        self.failures.fetch_add(1, Ordering::Relaxed);
    }
}

struct Link {
    fetcher: Arc<Fetcher>,
    address: Address,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl Drop for Link {
    fn drop(&mut self) {
        // A plain drop would wait for a name look-up that hangs, and panic on an async thread.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// The files of one data folder that are in a bucket.
pub(crate) struct Cold {
    folder: PathBuf,
    /// The name of each file's object, which is the file's name, a dot, and a random id.
    objects: Mutex<BTreeMap<String, Arc<str>>>,
    /// Spares an idle node from listing the folder.
    may_have_unneeded: AtomicBool,
    link: Result<Link, ColdError>,
    /// Whether reads wait out an outage, as they do once the bucket has given a piece.
    is_patient: AtomicBool,
    has_answered: AtomicBool,
    counts: Arc<Counts>,
}

type Connect<'a> = &'a dyn Fn(&BucketUrl, &Variables) -> Result<Arc<dyn Client>, String>;

impl Cold {
    /// Without `url` it reads from the bucket that the folder remembers, and it is the reads that fail if the
    /// variables are wrong. With one, this call does.
    pub fn open(folder: &Path, genesis: Hash, url: Option<&BucketUrl>) -> Result<Self, StoreError> {
        let connect: Connect = &|url, variables| Ok(Arc::new(variables.client(url)?));
        Self::open_with(folder, genesis, url, Variables::of_this_process(), connect)
    }

    fn open_with(
        folder: &Path,
        genesis: Hash,
        url: Option<&BucketUrl>,
        variables: Variables,
        connect: Connect,
    ) -> Result<Self, StoreError> {
        let (objects, counts) = (list_objects(folder)?, Arc::<Counts>::default());
        let link = match where_to_look(folder, url, &variables, !objects.is_empty()) {
            Ok((place, address)) => match connect(&place, &variables) {
                Ok(client) => {
                    let (root, name) = (address.root(&place, genesis), place.bucket);
                    let mut runtime = tokio::runtime::Builder::new_multi_thread();
                    let runtime =
                        runtime.worker_threads(1).thread_name("cold").enable_all().build().at(folder)?;
                    let bucket = Bucket { client, name, root, variables };
                    let fetcher = Arc::new(Fetcher::new(bucket, runtime.handle().clone(), counts.clone()));
                    Ok(Link { fetcher, address, runtime: Some(runtime) })
                }
                Err(cause) if url.is_some() => return Err(ColdError(format!("{place}: {cause}")).into()),
                Err(cause) => Err(ColdError(format!("{place}: {cause}"))),
            },
            Err(cause) if url.is_some() => return Err(ColdError(cause).into()),
            Err(cause) => Err(ColdError(cause)),
        };
        if let (Err(cause), false) = (&link, objects.is_empty()) {
            tracing::warn!(%cause, "cannot read cold storage, so its blocks are unavailable");
        }
        Ok(Self {
            folder: folder.to_owned(),
            objects: Mutex::new(objects),
            may_have_unneeded: true.into(),
            is_patient: false.into(),
            has_answered: false.into(),
            link,
            counts,
        })
    }

    /// The files that are in the bucket.
    pub fn names(&self) -> Vec<String> {
        self.objects.lock().keys().cloned().collect()
    }

    pub fn has(&self, name: &str) -> bool {
        self.objects.lock().contains_key(name)
    }

    /// All but `bytes` and `waiting_files`, which the block store knows.
    pub fn status(&self) -> ColdStatus {
        ColdStatus {
            files: self.objects.lock().len() as u64,
            cache_bytes: self.link.as_ref().map_or(0, |link| link.fetcher.cache_bytes()),
            failures: self.counts.failures.load(Ordering::Relaxed),
            ..ColdStatus::default()
        }
    }

    /// For a command, whose hours of reading one hiccup must not undo. Wrong settings still fail at once.
    pub fn wait_out_outages(&self) {
        self.is_patient.store(true, Ordering::Relaxed);
    }

    pub fn note_failure(&self) {
        self.counts.note_failure();
    }

    /// Where to run the async methods.
    pub fn runtime(&self) -> Result<&Handle, ColdError> {
        Ok(&self.link()?.0.runtime)
    }

    fn link(&self) -> Result<(&Arc<Fetcher>, &Address), ColdError> {
        self.link.as_ref().map(|link| (&link.fetcher, &link.address)).map_err(ColdError::clone)
    }

    fn object_of(&self, name: &str) -> Option<Arc<str>> {
        self.objects.lock().get(name).cloned()
    }

    fn path_of(&self, object: &str, ending: &str) -> PathBuf {
        self.folder.join(format!("{object}.{ending}"))
    }
}

fn list_objects(folder: &Path) -> Result<BTreeMap<String, Arc<str>>, StoreError> {
    let mut objects = BTreeMap::new();
    for path in if folder.exists() { entries(folder)? } else { Vec::new() } {
        if let Some(object) = object_in(&path, STUB)
            && let Some((name, _)) = object.rsplit_once('.')
        {
            objects.insert(name.to_owned(), object.into());
        } else if object_in(&path, "draft").is_some() {
            remove(&path)?;
        }
    }
    Ok(objects)
}

/// The object that a file of `cold/` is about, if the file has this ending.
fn object_in<'a>(path: &'a Path, ending: &str) -> Option<&'a str> {
    path.file_stem().filter(|_| path.extension().is_some_and(|found| found == ending))?.to_str()
}

/// The flag's bucket, or else the remembered one.
fn where_to_look(
    folder: &Path,
    url: Option<&BucketUrl>,
    variables: &Variables,
    has_objects: bool,
) -> Result<(BucketUrl, Address), String> {
    let path = folder.join(ADDRESS);
    let known = Address::read(folder).map_err(|cause| cause.to_string())?;
    match (url, known) {
        (_, None) if has_objects => {
            Err(format!("{}, which says where the files are, is gone", path.display()))
        }
        (None, None) => Err("there is no --archive".to_owned()),
        // Also with the flag, since the requests would go to AWS, where the bucket may be a stranger's.
        (_, Some(Address { url, endpoint: Some(endpoint), .. })) if variables.endpoint().is_none() => {
            Err(format!("{url} is at {endpoint}; set AWS_ENDPOINT_URL to that, and give the credentials"))
        }
        (None, Some(known)) => {
            let url = known.url.parse().map_err(|cause| format!("the URL in {}: {cause}", path.display()))?;
            Ok((url, known))
        }
        (Some(url), known) => {
            let address = Address::new(url, variables.endpoint(), known.as_ref());
            Ok((url.clone(), address.map_err(|cause| cause.to_string())?))
        }
    }
}

fn random_id() -> io::Result<String> {
    Ok(format!("{:016x}", getrandom::u64().map_err(|cause| io::Error::other(cause.to_string()))?))
}
