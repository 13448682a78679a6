//! The floor: the cost of checking one signature, which no validator can avoid for a transfer.

use std::time::{Duration, Instant};

use ed25519_dalek::{Signer, SigningKey, verify_batch};
use paxledger_crypto::Hash;

const BATCH: u32 = 1_024;
const ROUNDS: usize = 31;
/// The size of the signed bytes of a plain transfer.
const MESSAGE_BYTES: usize = 158;

/// The time that ed25519-dalek takes for each signature in a batch with distinct keys, as the median of
/// several rounds. The keys are decompressed beforehand.
pub fn measure() -> Duration {
    let message = [7; MESSAGE_BYTES];
    let sign = |number: u32| {
        let key = SigningKey::from_bytes(&Hash::of(&number.to_le_bytes()).0);
        (key.verifying_key(), key.sign(&message))
    };
    let (keys, signatures): (Vec<_>, Vec<_>) = (0..BATCH).map(sign).unzip();
    let messages = vec![&message[..]; keys.len()];
    let mut rounds = [(); ROUNDS].map(|()| {
        let started = Instant::now();
        verify_batch(&messages, &signatures, &keys).expect("they were just signed");
        started.elapsed() / BATCH
    });
    *rounds.select_nth_unstable(ROUNDS / 2).1
}
