//! The blocking transport: ureq and threads. Its futures block while they are polled.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use futures::io::AllowStdIo;
use ureq::http::{self, StatusCode};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody};

use super::executor::{block_on, block_until};
use crate::transport::{Body, Request, Transport};

pub(super) struct BlockingTransport(Agent);

impl BlockingTransport {
    pub fn trusting(roots: RootCerts) -> Arc<dyn Transport> {
        let tls = TlsConfig::builder().root_certs(roots).build();
        Arc::new(Self(Agent::config_builder().http_status_as_error(false).tls_config(tls).build().into()))
    }

    fn run(
        &self,
        request: &Request<'_>,
        body: impl AsSendBody,
    ) -> Result<http::Response<ureq::Body>, ureq::Error> {
        let configured = self.0.configure_request(request.head().body(body)?);
        self.0.run(configured.timeout_global(Some(request.timeout)).build())
    }
}

impl Transport for BlockingTransport {
    fn send<'a>(&'a self, request: Request<'a>) -> BoxFuture<'a, Result<(StatusCode, Body), String>> {
        Box::pin(async move {
            let response = match request.body {
                Some(body) => self.run(&request, body),
                None => self.run(&request, ()),
            };
            let (head, body) = response.map_err(|cause| cause.to_string())?.into_parts();
            Ok((head.status, Box::pin(AllowStdIo::new(body.into_reader())) as Body))
        })
    }

    fn run_for<'a>(&self, limit: Duration, task: BoxFuture<'a, ()>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            block_until(Some(Instant::now() + limit), task);
        })
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        // The task follows by a channel, so that it can still run here if the system has no thread to give.
        let (sender, receiver) = mpsc::channel::<BoxFuture<'static, ()>>();
        let _ = std::thread::Builder::new().spawn(move || receiver.recv().map(block_on));
        if let Err(mpsc::SendError(task)) = sender.send(task) {
            block_on(task);
        }
    }

    fn with_roots(&self, roots: &[Certificate<'static>]) -> Arc<dyn Transport> {
        Self::trusting(RootCerts::new_with_certs(roots))
    }
}
