//! TLS for the API.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::Reason;
use crate::limits::{HANDSHAKE_TIMEOUT, MAX_HEADER_BYTES};
use crate::response::to_json;

/// The certificate chain and private key with which the API serves HTTPS.
#[derive(Clone)]
pub struct Tls(TlsAcceptor);

/// Why a certificate or a key was refused. No error quotes the files, since they may hold a private key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TlsError {
    /// The chain holds no certificate, or is not valid PEM.
    #[error("the certificate file holds no certificate in PEM form")]
    NoCertificate,
    /// The key is missing, is not valid PEM, or is encrypted.
    #[error("the key file holds no private key in PEM form, or one with a passphrase")]
    NoKey,
    /// The key does not belong to the first certificate of the chain.
    #[error("the key is not that of the first certificate")]
    Mismatch,
    /// The TLS library refused them for this reason, such as an unsupported kind of key.
    #[error("{0}")]
    Unusable(String),
}

impl Tls {
    /// Takes the text of two PEM files. `chain` must start with the node's own certificate, and `key` must have no
    /// passphrase.
    pub fn from_pem(chain: &str, key: &str) -> Result<Self, TlsError> {
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>();
        let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or(TlsError::NoCertificate)?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| TlsError::NoKey)?;
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but needs no large C build")]
        let provider = rustls::crypto::ring::default_provider();
        let mut config = ServerConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|cause| match cause {
                rustls::Error::InconsistentKeys(_) => TlsError::Mismatch,
                cause => TlsError::Unusable(cause.to_string()),
            })?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self(Arc::new(config).into()))
    }

    pub(crate) async fn accept(&self, stream: TcpStream) -> Option<TlsStream<TcpStream>> {
        let handshake = async {
            let mut first = [0];
            stream.peek(&mut first).await.ok()?;
            // An HTTP method starts with a capital, and a TLS record does not.
            if first[0].is_ascii_uppercase() {
                let _ = point_to_https(stream).await;
                return None;
            }
            self.0.accept(stream).await.ok()
        };
        tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await.ok().flatten()
    }
}

async fn point_to_https(mut stream: TcpStream) -> std::io::Result<u64> {
    let failure = Reason::InvalidRequest.because("this node serves its API with TLS; use https://");
    let body = to_json(&paxledger_api::ErrorBody::from(failure));
    let head = "HTTP/1.1 400 Bad Request\r\ncontent-type: application/json\r\nconnection: close";
    stream.write_all(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with the request unread would reset the connection, and lose the answer.
    tokio::io::copy(&mut stream.take(MAX_HEADER_BYTES as u64), &mut tokio::io::sink()).await
}
