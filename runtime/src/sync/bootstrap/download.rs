//! Fetching a snapshot. Its chunks are decoded as they arrive, so its bytes are never in memory whole.

use std::io::{self, BufReader, Cursor, Read};

use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_store::CertifiedState;
use tokio::sync::mpsc;

use crate::limits::SNAPSHOT_CHUNK_BYTES;
use crate::progress::ProgressTimer;
use crate::sync::requester::{FetchError, Requester};
use crate::sync::wire::{Answer, Offer, Question};

/// Chunks that have arrived and wait to be decoded.
const WAITING_CHUNKS: usize = 4;

/// The chunks as one stream, which ends when their sender is dropped.
struct Chunks {
    current: Cursor<Vec<u8>>,
    later: mpsc::Receiver<Vec<u8>>,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            self.current = Cursor::new(self.later.blocking_recv().unwrap_or_default());
        }
        self.current.read(buffer)
    }
}

pub async fn download(
    requester: &Requester,
    peer: PublicKey,
    Offer { header, certificate, state_bytes, .. }: Offer,
    genesis: &Genesis,
) -> Result<CertifiedState, FetchError> {
    let (height, outline) = (header.height, genesis.outline().clone());
    let (chunks, later) = mpsc::channel(WAITING_CHUNKS);
    let decoder = tokio::task::spawn_blocking(move || {
        let stream = BufReader::new(Chunks { current: Cursor::default(), later });
        CertifiedState::read(header, certificate, stream, &outline)
    });
    let fetch = async move {
        let mut progress = ProgressTimer::start();
        for (place, bytes) in (0..).zip((0..state_bytes).step_by(SNAPSHOT_CHUNK_BYTES)) {
            let length = (state_bytes - bytes).min(SNAPSHOT_CHUNK_BYTES as u64);
            let chunk = match requester.ask(peer, Question::Chunk { height, place }, genesis.hash()).await? {
                Answer::Chunk(chunk) if chunk.len() as u64 == length => chunk,
                _ => return Err(FetchError::invalid(format!("it is not chunk {place} of the state"))),
            };
            // The decoder has refused what came before.
            if chunks.send(chunk).await.is_err() {
                break;
            }
            if progress.is_due() {
                tracing::info!(peer = ?requester.name(&peer), bytes, of = state_bytes, "fetching a snapshot");
            }
        }
        Ok(())
    };
    // The decoder is awaited after a failure too, so that its half of a state is freed before the next try.
    let (fetched, decoded) = (fetch.await, decoder.await);
    fetched?;
    let decoded = decoded.unwrap_or_else(|cause| std::panic::resume_unwind(cause.into_panic()));
    decoded.ok_or_else(|| FetchError::invalid("the state does not have the certified root"))
}
