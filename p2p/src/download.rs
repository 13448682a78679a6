//! A fetch whose asker sees the answer arrive, and can break it off.

use std::io;
use std::sync::Arc;

use paxledger_crypto::PublicKey;
use tokio::sync::watch;

use crate::codec::{Decoder, Progress, Request};
use crate::{Command, DownloadRequest};

/// The asker's end of a fetch. Dropping it breaks the fetch off.
pub struct Download(watch::Receiver<Progress>);

impl Download {
    /// The command starts it. As with [`Command::Fetch`], the answer comes as a [`crate::Event::Message`].
    pub fn new(from: PublicKey, request: Vec<u8>) -> (Self, Command) {
        Self::start(from, request, None)
    }

    /// The event carries what `decode` makes of the answer, and the fetch fails if that does. `decode` runs on
    /// the network's thread, so it must be quick. [`Self::progress`] ends with the decoded length, since the
    /// time that the asker needs to check an answer goes by that.
    pub fn with_decoder(
        from: PublicKey,
        request: Vec<u8>,
        decode: impl Fn(&[u8]) -> io::Result<Vec<u8>> + Send + Sync + 'static,
    ) -> (Self, Command) {
        Self::start(from, request, Some(Decoder(Arc::new(decode))))
    }

    fn start(from: PublicKey, request: Vec<u8>, decoder: Option<Decoder>) -> (Self, Command) {
        let (sender, receiver) = watch::channel(Progress::default());
        let request = Request { bytes: request, progress: Some(sender), decoder };
        (Self(receiver), Command::Download(DownloadRequest { from, request }))
    }

    /// How many bytes of the answer have arrived, and whether the fetch has ended. One that fails ends with 0 bytes.
    pub fn progress(&self) -> (u64, bool) {
        let has_ended = self.0.has_changed().is_err();
        let Progress { bytes, is_whole } = *self.0.borrow();
        (if has_ended && !is_whole { 0 } else { bytes }, has_ended || is_whole)
    }

    /// Waits until [`Self::progress`] may say something new. Once the fetch has ended, it returns at once.
    pub async fn changed(&mut self) {
        let _ = self.0.changed().await;
    }
}
