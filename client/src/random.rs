use std::time::SystemTime;

use paxledger_crypto::SecretKey;
use zeroize::Zeroizing;

use crate::ClientError;

const MONTH_MS: u64 = 30 * 24 * 3_600_000;

fn failed(cause: getrandom::Error) -> ClientError {
    ClientError::NoRandomness(cause.to_string())
}

/// A new key, from the system's random source. [`SecretKey::to_pem`] gives its key file.
pub fn generate_key() -> Result<SecretKey, ClientError> {
    let mut seed = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *seed).map_err(failed)?;
    Ok(SecretKey::from_seed(&seed))
}

/// In 30 to 60 days. It makes each transaction its own: with a nonce from a node that lags,
/// a second payment like the first would have the first one's id, and pass for paid.
pub(crate) fn distant_expiry() -> Result<u64, ClientError> {
    let now_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
    Ok(now_ms + MONTH_MS + getrandom::u64().map_err(failed)? % MONTH_MS)
}
