//! All that differs between the blocking client and the async one: HTTP, timers and background tasks.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::io::AsyncRead;
use ureq::http::{self, HeaderValue, StatusCode, header};
use ureq::tls::Certificate;

/// A request to a node.
pub(crate) struct Request<'a> {
    pub url: String,
    pub authorization: Option<&'a HeaderValue>,
    /// The JSON of a POST, or `None` for a GET.
    pub body: Option<&'a [u8]>,
    /// Covers all of the exchange, from connecting to reading the last byte of the answer.
    pub timeout: Duration,
}

impl Request<'_> {
    /// All of the request but its body and its timeout.
    pub fn head(&self) -> http::request::Builder {
        let mut head = match self.body {
            Some(_) => http::Request::post(&self.url).header(header::CONTENT_TYPE, "application/json"),
            None => http::Request::get(&self.url),
        };
        if let Some(authorization) = self.authorization {
            head = head.header(header::AUTHORIZATION, authorization);
        }
        head
    }
}

/// The body of an answer. Reading it fails once the request's timeout has passed.
pub(crate) type Body = Pin<Box<dyn AsyncRead + Send>>;

/// The client's only way to do I/O or to wait. Nothing else in the crate may block, or use a runtime.
pub(crate) trait Transport: Send + Sync {
    /// Resolves once the head of the answer has come, whatever its status. The error says why none came.
    fn send<'a>(&'a self, request: Request<'a>) -> BoxFuture<'a, Result<(StatusCode, Body), String>>;

    /// Runs `task` until it ends or `limit` has passed. The task must only wait, and never call [`Self::send`].
    fn run_for<'a>(&self, limit: Duration, task: BoxFuture<'a, ()>) -> BoxFuture<'a, ()>;

    /// Runs `task` to its end in the background.
    fn spawn(&self, task: BoxFuture<'static, ()>);

    /// A transport of the same kind that trusts `roots` in place of the public certificate authorities.
    fn with_roots(&self, roots: &[Certificate<'static>]) -> Arc<dyn Transport>;
}

impl dyn Transport {
    pub async fn sleep(&self, time: Duration) {
        self.run_for(time, Box::pin(std::future::pending())).await;
    }

    /// The output of `waiting`, or `None` if `limit` passes first.
    pub async fn within<T: Send>(
        &self,
        limit: Duration,
        waiting: impl Future<Output = T> + Send,
    ) -> Option<T> {
        let mut output = None;
        self.run_for(limit, Box::pin(async { output = Some(waiting.await) })).await;
        output
    }
}
