//! The `AWS_*` variables, which say where the server is and how to sign in to it.

use std::collections::BTreeMap;
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::signer::Url;
use object_store::{BackoffConfig, ClientConfigKey, RetryConfig};

use super::BucketUrl;
use super::limits::WRITE_TIMEOUT;

/// In order of precedence, as `object_store` reads them.
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];

/// Each is a way to sign in, and needs all its variables. `object_store` falls back on the last one unasked, which
/// turns a forgotten key into a timeout at an address that the operator never gave.
const SIGN_INS: [&[&str]; 5] = [
    &["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"],
    &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
    &["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
    &["AWS_METADATA_ENDPOINT"],
];

#[derive(Clone, Default)]
pub(super) struct Variables(BTreeMap<String, String>);

impl Variables {
    pub fn of_this_process() -> Self {
        let text = |raw: std::ffi::OsString| raw.to_string_lossy().into_owned();
        Self::of(std::env::vars_os().map(|(name, value)| (text(name), text(value))))
    }

    pub fn of(all: impl Iterator<Item = (String, String)>) -> Self {
        let trimmed = all.map(|(name, value)| (name, value.trim().to_owned()));
        Self(trimmed.filter(|(name, value)| name.starts_with("AWS_") && !value.is_empty()).collect())
    }

    /// `None` for AWS itself.
    pub fn endpoint(&self) -> Option<&str> {
        ENDPOINTS.iter().find_map(|name| self.0.get(*name)).map(String::as_str)
    }

    /// `text` without the value of any key or token.
    pub fn redact(&self, text: &str) -> String {
        let is_secret = |name: &str| ["KEY", "TOKEN", "PROXY_URL"].iter().any(|word| name.contains(word));
        let secrets = self.0.iter().filter(|(name, _)| is_secret(name));
        secrets.fold(text.to_owned(), |text, (name, value)| text.replace(value, name))
    }

    /// Refuses what is missing, and what `object_store` would panic on when it signs a request.
    fn check(&self) -> Result<(), String> {
        let all_of = |name: &str, is_allowed: fn(char) -> bool| {
            self.0.get(name).is_none_or(|value| value.chars().all(is_allowed))
        };
        let in_headers = ["AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_TOKEN"];
        if let Some(name) = in_headers.iter().find(|name| !all_of(name, |letter| letter.is_ascii_graphic())) {
            return Err(format!("{name} holds a space, or a character that is not ASCII"));
        }
        let in_hosts = ["AWS_REGION", "AWS_DEFAULT_REGION"];
        let is_in_a_region = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
        if let Some(name) = in_hosts.iter().find(|name| !all_of(name, is_in_a_region)) {
            return Err(format!("{name} is not the name of a region, such as eu-west-1"));
        }
        if self.endpoint().is_some_and(|endpoint| !is_an_endpoint(endpoint)) {
            return Err("AWS_ENDPOINT_URL must be a server's address with no password, such as \
                        https://s3.example.com or http://127.0.0.1:8333"
                .to_owned());
        }
        if !SIGN_INS.iter().any(|names| names.iter().all(|name| self.0.contains_key(*name))) {
            return Err("there are no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
                        or AWS_METADATA_ENDPOINT for an instance's role"
                .to_owned());
        }
        Ok(())
    }

    /// A client for the bucket. Making it sends nothing.
    pub fn client(&self, url: &BucketUrl) -> Result<AmazonS3, String> {
        use object_store::aws::AmazonS3ConfigKey::{Client, S3Endpoint};
        self.check()?;
        // A few quick tries ride out a reset connection. Anything longer is an outage, and the caller's to wait for.
        let backoff = BackoffConfig { max_backoff: Duration::from_millis(500), ..BackoffConfig::default() };
        let mut builder = AmazonS3Builder::new()
            .with_retry(RetryConfig { backoff, max_retries: 3, retry_timeout: WRITE_TIMEOUT })
            .with_config(Client(ClientConfigKey::Timeout), format!("{}s", WRITE_TIMEOUT.as_secs()))
            // Not every server has the request that deletes many objects.
            .with_disable_bulk_delete(true);
        for (name, value) in &self.0 {
            if let Ok(key) = name.to_ascii_lowercase().parse() {
                builder = builder.with_config(key, value);
            }
        }
        if let Some(endpoint) = self.endpoint() {
            builder =
                builder.with_config(S3Endpoint, endpoint).with_allow_http(endpoint.starts_with("http://"));
        }
        builder.with_bucket_name(&url.bucket).build().map_err(|cause| self.redact(&cause.to_string()))
    }
}

fn is_an_endpoint(text: &str) -> bool {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-._:/[]".contains(letter);
    let host = text.strip_prefix("https://").or(text.strip_prefix("http://"));
    host.is_some_and(|host| !host.starts_with('/')) && text.chars().all(is_plain) && Url::parse(text).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Good variables, but for one. No client is made of them.
    fn with(name: &str, value: &str) -> Variables {
        let good = [
            ("AWS_ENDPOINT_URL", "http://127.0.0.1:1"),
            ("AWS_ACCESS_KEY_ID", "id7\n"),
            ("AWS_SECRET_ACCESS_KEY", "hunter2"),
        ];
        let all = good.into_iter().filter(|(good, _)| *good != name).chain([(name, value)]);
        Variables::of(all.map(|(name, value)| (name.to_owned(), value.to_owned())))
    }

    #[test]
    fn a_bad_variable_is_named_and_its_value_is_not() {
        assert_eq!(with("AWS_REGION", "eu-west-1").check(), Ok(()));
        for (name, value) in [
            ("AWS_SECRET_ACCESS_KEY", ""),
            ("AWS_SESSION_TOKEN", "hunter2\nb"),
            ("AWS_REGION", "eu west"),
            ("AWS_ENDPOINT_URL", "127.0.0.1:1"),
            ("AWS_ENDPOINT_URL", "http://127.0.0.1:99999"),
            ("AWS_ENDPOINT_URL", "http:///127.0.0.1"),
            ("AWS_ENDPOINT_URL", "http://me:hunter2@127.0.0.1"),
        ] {
            let message = with(name, value).check().unwrap_err();
            assert!(message.contains(name) && !message.contains("hunter2"), "{value}: {message}");
        }
        let redacted = with("AWS_SESSION_TOKEN", "t0ken").redact("id7 hunter2 t0ken");
        assert_eq!(redacted, "AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN");
    }
}
