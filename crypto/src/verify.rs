//! The one signature rule: ZIP-215, for single and batch checks alike.
//!
//! ed25519-dalek's own batch check has no cofactor, so a crafted signature could pass in one
//! validator's batch and fail in another's.

use curve25519_dalek::constants::ED25519_BASEPOINT_POINT;
use curve25519_dalek::edwards::{CompressedEdwardsY, EdwardsPoint};
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::{IsIdentity, VartimeMultiscalarMul};
use sha2::{Digest, Sha512};

use crate::{KeyCache, LookupMap, PublicKey, Signature};

/// Below this many signatures, a failed group is checked one by one, not halved again.
const SMALLEST_SPLIT: usize = 16;

/// Collects the signatures in a message, so that the caller can verify them together afterwards.
pub trait SignatureSink {
    /// Notes that `signature` should be `key`'s over `message`. It gives no verdict.
    fn add(&mut self, key: &PublicKey, message: &[u8], signature: &Signature);
}

/// Signatures to verify together, at about a quarter of the cost of verifying each alone. Fill it through
/// [`SignatureSink::add`], then call [`Self::all_valid`] or [`Self::invalid`].
#[derive(Default)]
pub struct SignatureBatch {
    claims: Vec<Claim>,
}

/// One signature to verify. In RFC 8032's letters, `commitment` is R, `response` is S and `challenge` is k.
struct Claim {
    key: PublicKey,
    commitment: CompressedEdwardsY,
    response: [u8; 32],
    challenge: Scalar,
}

impl SignatureSink for SignatureBatch {
    fn add(&mut self, key: &PublicKey, message: &[u8], signature: &Signature) {
        let (mut commitment, mut response) = ([0; 32], [0; 32]);
        commitment.copy_from_slice(&signature.0[..32]);
        response.copy_from_slice(&signature.0[32..]);
        let digest =
            Sha512::new().chain_update(commitment).chain_update(key.0).chain_update(message).finalize();
        self.claims.push(Claim {
            key: *key,
            commitment: CompressedEdwardsY(commitment),
            response,
            challenge: Scalar::from_bytes_mod_order_wide(&digest.into()),
        });
    }
}

impl SignatureBatch {
    /// How many signatures have been added. Note it around each message, to map [`Self::invalid`] back to messages.
    pub fn len(&self) -> usize {
        self.claims.len()
    }

    /// Whether no signature has been added.
    pub fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    /// Verifies them all. It is true of an empty batch.
    pub fn all_valid(&self) -> bool {
        all_hold(&self.claims, &KeyCache::holding(0))
    }

    /// Verifies them all, and returns the indexes of the invalid ones, ascending. Signatures count from 0 in the
    /// order in which they were added.
    pub fn invalid(&self, keys: &KeyCache) -> Vec<usize> {
        let mut invalid = Vec::new();
        find_invalid(&self.claims, keys, 0, &mut invalid);
        invalid
    }
}

impl PublicKey {
    /// Verifies one signature by the ZIP-215 rule. For several, a [`SignatureBatch`] is quicker.
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        let mut batch = SignatureBatch::default();
        batch.add(self, message, signature);
        batch.all_valid()
    }
}

fn find_invalid(claims: &[Claim], keys: &KeyCache, first: usize, invalid: &mut Vec<usize>) {
    if all_hold(claims, keys) {
        return;
    }
    if claims.len() <= SMALLEST_SPLIT {
        let failing = claims.iter().enumerate().filter(|(_, claim)| holds_alone(claim, keys) != Some(true));
        invalid.extend(failing.map(|(place, _)| first + place));
        return;
    }
    // Eight parts, not two: a batch full of bad signatures is then gone through only a few times.
    let part_size = claims.len().div_ceil(8);
    for (part, claims) in claims.chunks(part_size).enumerate() {
        find_invalid(claims, keys, first + part * part_size, invalid);
    }
}

fn all_hold(claims: &[Claim], keys: &KeyCache) -> bool {
    match claims {
        [] => true,
        [claim] => holds_alone(claim, keys) == Some(true),
        _ => hold_together(claims, keys) == Some(true),
    }
}

/// `[8](sB - kA - R) = 0`. `None` means that a point or the scalar does not decode.
fn holds_alone(claim: &Claim, keys: &KeyCache) -> Option<bool> {
    let response = Scalar::from_canonical_bytes(claim.response).into_option()?;
    let mut key = Vec::with_capacity(1);
    keys.append_points(&[claim.key], &mut key)?;
    let expected = EdwardsPoint::vartime_double_scalar_mul_basepoint(&claim.challenge, &-key[0], &response);
    Some((expected - claim.commitment.decompress()?).mul_by_cofactor().is_identity())
}

/// The same equation, summed with 128-bit weights that depend on every signature in the batch.
fn hold_together(claims: &[Claim], keys: &KeyCache) -> Option<bool> {
    let mut transcript = blake3::Hasher::new_derive_key("paxledger/batch-weights/1");
    for claim in claims {
        transcript.update(claim.challenge.as_bytes()).update(&claim.response);
    }
    let mut weights = vec![0; claims.len() * 16];
    transcript.finalize_xof().fill(&mut weights);

    let mut scalars = Vec::with_capacity(2 * claims.len() + 1);
    let mut points = Vec::with_capacity(2 * claims.len() + 1);
    scalars.push(Scalar::ZERO);
    points.push(ED25519_BASEPOINT_POINT);
    let (mut signers, mut signers_scalars) =
        (Vec::with_capacity(claims.len()), Vec::with_capacity(claims.len()));
    let mut place_of_key = LookupMap::with_capacity_and_hasher(claims.len(), Default::default());
    for (claim, weight) in claims.iter().zip(weights.as_chunks::<16>().0) {
        let weight = Scalar::from(u128::from_le_bytes(*weight));
        scalars[0] -= weight * Scalar::from_canonical_bytes(claim.response).into_option()?;
        scalars.push(weight);
        points.push(claim.commitment.decompress()?);
        let place = *place_of_key.entry(claim.key).or_insert(signers.len());
        if place == signers.len() {
            signers.push(claim.key);
            signers_scalars.push(weight * claim.challenge);
        } else {
            signers_scalars[place] += weight * claim.challenge;
        }
    }
    scalars.extend(signers_scalars);
    keys.append_points(&signers, &mut points)?;
    Some(EdwardsPoint::vartime_multiscalar_mul(&scalars, &points).mul_by_cofactor().is_identity())
}
