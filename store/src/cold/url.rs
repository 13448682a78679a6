//! The address of a place in a bucket, as `--archive` takes it.

use std::fmt;
use std::str::FromStr;

const MAX_URL_BYTES: usize = 512;

/// A place in S3-compatible storage. Parse it from `s3://bucket` or `s3://bucket/prefix`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BucketUrl {
    pub(super) bucket: String,
    /// Without a slash at either end. It may be empty.
    pub(super) prefix: String,
}

/// Why a text is no [`BucketUrl`]. The message leaves the text out, since it may hold a password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BucketUrlError(&'static str);

impl FromStr for BucketUrl {
    type Err = BucketUrlError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_name = |part: &str| {
            part.chars().any(|letter| letter != '.')
                && part.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter))
        };
        let place = text.strip_prefix("s3://").ok_or(BucketUrlError(
            "write it as s3://BUCKET/PREFIX; the address of a server other than AWS goes in AWS_ENDPOINT_URL",
        ))?;
        let place = place.trim_end_matches('/');
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        let fault = if place.contains('@') {
            "it takes no credentials; they go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        } else if bucket.contains(':') {
            "s3:// is followed by the bucket, not by a host and a port; those go in AWS_ENDPOINT_URL"
        } else if !is_name(bucket) {
            "s3:// must be followed by the bucket's name, of letters, digits, `.`, `_` and `-`"
        } else if !prefix.is_empty() && !prefix.split('/').all(is_name) {
            "the prefix must be names of letters, digits, `.`, `_` and `-`, with one `/` between them"
        } else if text.len() > MAX_URL_BYTES {
            "it is longer than 512 characters"
        } else {
            return Ok(Self { bucket: bucket.to_owned(), prefix: prefix.to_owned() });
        };
        Err(BucketUrlError(fault))
    }
}

impl fmt::Display for BucketUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = if self.prefix.is_empty() { "" } else { "/" };
        write!(out, "s3://{}{slash}{}", self.bucket, self.prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_a_bucket_and_a_prefix_and_an_error_never_repeats_it() {
        for (text, tidy) in
            [("s3://b", "s3://b"), ("s3://b/", "s3://b"), ("s3://b.c/d/e_1/", "s3://b.c/d/e_1")]
        {
            assert_eq!(text.parse::<BucketUrl>().unwrap().to_string(), tidy);
        }
        for (text, cause) in [
            ("https://b/p", "write it as"),
            ("s3://", "the bucket's name"),
            ("s3:///p", "the bucket's name"),
            ("s3://id:hunter2/x@b/p", "no credentials"),
            ("s3://localhost:9000/b", "a host and a port"),
            ("s3://b/p//q", "the prefix"),
            ("s3://b/../q", "the prefix"),
            ("s3://b/p?q", "the prefix"),
            (&format!("s3://b/{}", "p".repeat(512)), "longer"),
        ] {
            let message = text.parse::<BucketUrl>().unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{text}: {message}");
        }
    }
}
