//! Requests to the bucket, each with a time limit, and telling a damaged object from an outage.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path;
use object_store::{GetOptions, MultipartId, ObjectStore, ObjectStoreExt, PutPayload};

use super::ColdError;
use super::limits::{READ_TIMEOUT, WRITE_TIMEOUT};
use super::variables::Variables;

/// An empty object beside the files. A missing file is damage only if this is there: a wrong bucket, prefix or
/// server answers "not found" too.
const MARKER: &str = "marker";
const MAX_CAUSE_CHARS: usize = 200;

pub(super) trait Client: ObjectStore + MultipartStore {}
impl<T: ObjectStore + MultipartStore> Client for T {}

/// Why a part of an object could not be read.
#[derive(Clone, Debug)]
pub(super) enum Fault {
    /// The right bucket has answered, and the object is gone or altered.
    Damage(&'static str),
    /// The bucket answers, but does not give this object.
    Refusal(ColdError),
    Outage(ColdError),
}

/// One data folder's objects.
pub(super) struct Bucket {
    pub client: Arc<dyn Client>,
    pub name: String,
    pub root: Path,
    pub variables: Variables,
}

impl Bucket {
    pub fn url_of(&self, object: &str) -> String {
        format!("s3://{}/{}", self.name, self.key(object))
    }

    fn key(&self, object: &str) -> Path {
        self.root.clone().join(object)
    }

    pub async fn has_marker(&self) -> Result<bool, ColdError> {
        Ok(self.size_of(MARKER).await?.is_some())
    }

    pub async fn require_marker(&self) -> Result<(), ColdError> {
        self.has_marker().await?.then_some(()).ok_or_else(|| {
            ColdError(format!(
                "there is no {}, so this is not where the node put its files; check --archive and AWS_ENDPOINT_URL",
                self.url_of(MARKER)
            ))
        })
    }

    pub async fn put_marker(&self) -> Result<(), ColdError> {
        self.put(MARKER, Vec::new()).await
    }

    async fn size_of(&self, object: &str) -> Result<Option<u64>, ColdError> {
        // A GET, since the answer to a HEAD has no body that could say what is wrong. The body is never read.
        let found = self.within(READ_TIMEOUT, async { if_found(self.client.get(&self.key(object)).await) });
        Ok(found.await?.map(|found| found.meta.size))
    }

    /// `range` of an object that must have `size` bytes. The caller checks the bytes.
    pub async fn get(
        &self,
        object: &str,
        size: u64,
        range: Range<u64>,
        limit: Duration,
    ) -> Result<Vec<u8>, Fault> {
        let read = self.within(limit, async { Ok(self.get_range(object, range).await) });
        let cause = match read.await.map_err(Fault::Outage)? {
            Ok(bytes) => return Ok(bytes),
            Err(cause) => self.describe(&cause),
        };
        self.require_marker().await.map_err(Fault::Outage)?;
        Err(match self.size_of(object).await.map_err(Fault::Refusal)? {
            None => Fault::Damage("is gone"),
            Some(found) if found != size => Fault::Damage("has the wrong size"),
            Some(_) => Fault::Refusal(cause),
        })
    }

    async fn get_range(&self, object: &str, range: Range<u64>) -> object_store::Result<Vec<u8>> {
        let length = (range.end - range.start) as usize;
        let options = GetOptions { range: Some(range.into()), ..GetOptions::default() };
        let mut body = self.client.get_opts(&self.key(object), options).await?.into_stream();
        let mut bytes = Vec::with_capacity(length);
        // Not `GetResult::bytes`, which takes as much as the server cares to send.
        while bytes.len() <= length
            && let Some(more) = poll_fn(|context| body.as_mut().poll_next(context)).await
        {
            bytes.extend_from_slice(&more?);
        }
        if bytes.len() == length {
            Ok(bytes)
        } else {
            Err(object_store::Error::Generic { store: "S3", source: "an answer has the wrong length".into() })
        }
    }

    pub async fn put(&self, object: &str, bytes: Vec<u8>) -> Result<(), ColdError> {
        self.within(WRITE_TIMEOUT, self.client.put(&self.key(object), bytes.into())).await.map(drop)
    }

    pub async fn begin_parts(&self, object: &str) -> Result<MultipartId, ColdError> {
        self.within(WRITE_TIMEOUT, self.client.create_multipart(&self.key(object))).await
    }

    pub async fn put_part(
        &self,
        object: &str,
        upload: &MultipartId,
        number: usize,
        bytes: Vec<u8>,
    ) -> Result<PartId, ColdError> {
        let (key, part) = (self.key(object), PutPayload::from(bytes));
        self.within(WRITE_TIMEOUT, self.client.put_part(&key, upload, number, part)).await
    }

    pub async fn join_parts(
        &self,
        object: &str,
        upload: &MultipartId,
        parts: Vec<PartId>,
    ) -> Result<(), ColdError> {
        let key = self.key(object);
        self.within(WRITE_TIMEOUT, self.client.complete_multipart(&key, upload, parts)).await.map(drop)
    }

    /// Deletes an object, and the parts of its upload if that was broken off. Neither has to exist.
    pub async fn delete(&self, object: &str, upload: Option<MultipartId>) -> Result<(), ColdError> {
        let key = self.key(object);
        if let Some(upload) = upload {
            // Servers differ in how they refuse an upload that has ended, so no refusal counts.
            let _ = self.within(WRITE_TIMEOUT, self.client.abort_multipart(&key, &upload)).await;
        }
        self.within(WRITE_TIMEOUT, async { if_found(self.client.delete(&key).await) }).await.map(drop)
    }

    async fn within<T>(
        &self,
        limit: Duration,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, ColdError> {
        match tokio::time::timeout(limit, request).await {
            Ok(answer) => answer.map_err(|cause| self.describe(&cause)),
            Err(_) => Err(ColdError(format!("s3://{}: no answer in {} s", self.name, limit.as_secs()))),
        }
    }

    /// The root cause in one line. Of a server's XML it keeps the code alone, since the rest can repeat the
    /// request with its token.
    fn describe(&self, cause: &object_store::Error) -> ColdError {
        let causes = std::iter::successors(Some(cause as &dyn std::error::Error), |cause| cause.source());
        let text = self.variables.redact(&causes.last().unwrap_or(cause).to_string());
        let until_a_tag = |text: &str| text.split('<').next().unwrap_or_default().to_owned();
        let code = text.split_once("<Code>").map(|(_, rest)| until_a_tag(rest)).unwrap_or_default();
        let line = (until_a_tag(&text) + &code).replace("Server returned non-2xx status code: ", "");
        let line: String = line.chars().filter(|letter| !letter.is_control()).take(MAX_CAUSE_CHARS).collect();
        ColdError(format!("s3://{}: {}", self.name, line.trim_end_matches([':', ' '])))
    }
}

fn if_found<T>(answer: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match answer {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        answer => answer.map(Some),
    }
}
