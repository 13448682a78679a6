//! Ed25519 keys and signatures, and the key file's format.

use borsh::{BorshDeserialize, BorshSerialize};
use curve25519_dalek::edwards::CompressedEdwardsY;
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{DecodePrivateKey, EncodePrivateKey, KeypairBytes};
use zeroize::Zeroizing;

use crate::hex_text::hex_text;

/// An Ed25519 public key: the identity of an account or a node.
#[derive(Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct PublicKey(pub [u8; 32]);

hex_text!(PublicKey, 32);

impl PublicKey {
    /// Whether the key is safe to give an account or a role: a canonically encoded curve point that is not of small
    /// order. Under ZIP-215 anyone can sign for a key of small order, and a second encoding would give one point
    /// two identities.
    pub fn is_sound(&self) -> bool {
        // An encoding is canonical if y is below 2^255 - 19, except where x is zero, and those points have small
        // order. Encoding the point again to compare would double the cost.
        let [low, middle @ .., high] = self.0;
        let is_canonical = low < 0xed || middle != [0xff; 30] || high & 0x7f != 0x7f;
        is_canonical && CompressedEdwardsY(self.0).decompress().is_some_and(|point| !point.is_small_order())
    }
}

/// An Ed25519 signature. A signer can make many valid signatures for one message, so never use one as an id.
#[derive(Clone, Copy, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Signature(pub [u8; 64]);

hex_text!(Signature, 64);

/// Something that signs for one key, such as a [`SecretKey`].
pub trait Signer: Send + Sync {
    /// The key under which its signatures verify.
    fn public_key(&self) -> PublicKey;
    /// Signs the bytes as they are, with no prefix. The caller must put a domain separator in `message`, or in what
    /// it is a hash of.
    fn sign(&self, message: &[u8]) -> Signature;
}

/// An Ed25519 secret key. It is wiped when dropped and has no printed form.
#[derive(Clone)]
pub struct SecretKey(ed25519_dalek::SigningKey);

/// The text given to [`SecretKey::from_pem`] is not a key. It says no more, so that no part of a secret reaches a
/// log.
#[derive(Debug, thiserror::Error)]
#[error("not an unencrypted Ed25519 private key in PKCS#8 PEM form (-----BEGIN PRIVATE KEY-----)")]
pub struct KeyFileError;

impl SecretKey {
    /// The key for an RFC 8032 seed, which must be secret and uniformly random.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(seed))
    }

    /// The secret from which [`Self::from_seed`] makes this key again. The copy is wiped when dropped.
    pub fn seed(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.0.to_bytes())
    }

    /// Reads an unencrypted PKCS#8 key, version 1 or 2, as `openssl genpkey -algorithm ed25519` writes it.
    pub fn from_pem(text: &str) -> Result<Self, KeyFileError> {
        ed25519_dalek::SigningKey::from_pkcs8_pem(text.trim()).map(Self).map_err(|_| KeyFileError)
    }

    /// Writes the key as PKCS#8 version 1. The text is not encrypted, so the caller must keep it secret.
    pub fn to_pem(&self) -> Zeroizing<String> {
        // With the public key included this would be PKCS#8 version 2, which OpenSSL 3.0 refuses.
        KeypairBytes { secret_key: self.0.to_bytes(), public_key: None }
            .to_pkcs8_pem(LineEnding::LF)
            .expect("a 32-byte key always encodes")
    }
}

impl Signer for SecretKey {
    fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    fn sign(&self, message: &[u8]) -> Signature {
        Signature(ed25519_dalek::Signer::sign(&self.0, message).to_bytes())
    }
}
