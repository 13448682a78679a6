//! The signature rule against ed25519-consensus, an independent implementation of ZIP-215.

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::{EdwardsPoint, Scalar};
use paxledger_crypto::{
    Hash, KeyCache, PublicKey, SecretKey, Signature, SignatureBatch, SignatureSink, Signer,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sha2::{Digest, Sha512};

type Case = (PublicKey, Vec<u8>, Signature);

fn oracle((key, message, signature): &Case) -> bool {
    let key = ed25519_consensus::VerificationKey::try_from(key.0);
    key.is_ok_and(|key| key.verify(&signature.0.into(), message).is_ok())
}

fn joined(commitment: [u8; 32], response: [u8; 32]) -> Signature {
    Signature(std::array::from_fn(|place| if place < 32 { commitment[place] } else { response[place - 32] }))
}

/// Valid only with the cofactor, unless both torsion points are the identity.
fn with_torsion(seed: u8, key_torsion: usize, commitment_torsion: usize) -> Case {
    let (secret, nonce) = (Scalar::from(1_000 + u64::from(seed)), Scalar::from(77 + u64::from(seed)));
    let key = (EdwardsPoint::mul_base(&secret) + EIGHT_TORSION[key_torsion]).compress().0;
    let commitment = (EdwardsPoint::mul_base(&nonce) + EIGHT_TORSION[commitment_torsion]).compress().0;
    let digest = Sha512::new().chain_update(commitment).chain_update(key).chain_update([seed]).finalize();
    let response = nonce + Scalar::from_bytes_mod_order_wide(&digest.into()) * secret;
    (PublicKey(key), vec![seed], joined(commitment, response.to_bytes()))
}

/// The points of small order, and encodings of some of them that are not canonical.
fn small_order_encodings() -> Vec<[u8; 32]> {
    let past_the_prime = |low: u8| {
        std::array::from_fn(|place| [low, 0xff, 0x7f][usize::from(place > 0) + usize::from(place == 31)])
    };
    let mut encodings: Vec<_> = EIGHT_TORSION.iter().map(|point| point.compress().0).collect();
    encodings.extend([past_the_prime(0xed), past_the_prime(0xee)]);
    let with_other_sign = encodings
        .iter()
        .map(|bytes| std::array::from_fn(|place| bytes[place] ^ (u8::from(place == 31) << 7)));
    with_other_sign.collect::<Vec<_>>().into_iter().chain(encodings).collect()
}

fn case() -> impl Strategy<Value = Case> {
    let honest = (0..4u8, any::<Vec<u8>>()).prop_map(|(seed, message)| {
        let key = SecretKey::from_seed(&[seed; 32]);
        (key.public_key(), message.clone(), key.sign(&message))
    });
    let spoilt = (honest.clone(), 0..512usize).prop_map(|(mut case, bit)| {
        case.2.0[bit / 8] ^= 1 << (bit % 8);
        case
    });
    let small = || prop::sample::select(small_order_encodings());
    prop_oneof![
        8 => honest,
        1 => spoilt,
        2 => (any::<u8>(), 0..8usize, 0..8usize).prop_map(|(seed, key, commitment)| with_torsion(seed, key, commitment)),
        2 => (small(), small()).prop_map(|(key, commitment)| (PublicKey(key), vec![], joined(commitment, [0; 32]))),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_signature_fares_the_same_alone_in_any_batch_and_with_the_oracle(cases in prop::collection::vec(case(), 0..40)) {
        let mut batch = SignatureBatch::default();
        for case in &cases {
            prop_assert_eq!(case.0.verifies(&case.1, &case.2), oracle(case));
            batch.add(&case.0, &case.1, &case.2);
        }
        let invalid: Vec<_> = (0..cases.len()).filter(|place| !oracle(&cases[*place])).collect();
        prop_assert_eq!(batch.all_valid(), invalid.is_empty());
        let (small, large) = (KeyCache::holding(3), KeyCache::holding(100));
        for keys in [&small, &large, &large] {
            prop_assert_eq!(&batch.invalid(keys), &invalid);
        }
    }
}

#[test]
fn two_wrong_signatures_cannot_cancel_out() {
    let key = SecretKey::from_seed(&[1; 32]);
    let mut batch = SignatureBatch::default();
    for shift in [Scalar::ONE, -Scalar::ONE] {
        let signature = key.sign(b"pay").0;
        let response =
            Scalar::from_bytes_mod_order(std::array::from_fn(|place| signature[32 + place])) + shift;
        batch.add(
            &key.public_key(),
            b"pay",
            &joined(std::array::from_fn(|place| signature[place]), response.to_bytes()),
        );
    }
    assert_eq!(batch.invalid(&KeyCache::holding(0)), [0, 1]);
}

#[test]
fn keys_that_anyone_can_sign_for_are_not_sound() {
    assert!(small_order_encodings().into_iter().all(|key| !PublicKey(key).is_sound()));
    assert!(SecretKey::from_seed(&[1; 32]).public_key().is_sound());
}

#[test]
fn hex_is_read_in_any_case_and_with_a_prefix() {
    let hash = Hash::of(b"x");
    assert_eq!(format!("0x{}", hash.to_string().to_uppercase()).parse(), Ok(hash));
    assert!("é".repeat(32).parse::<Hash>().unwrap_err().to_string().contains("found 32 characters"));
    assert!("g".repeat(64).parse::<Hash>().unwrap_err().to_string().contains("'g'"));
}

#[test]
fn a_key_is_sound_only_in_the_encoding_that_its_point_gives() {
    // The lowest and the highest values of y, which include every encoding that is not canonical.
    for (low, middle, high) in
        (0..=u8::MAX).flat_map(|low| [(low, 0, 0), (low, 0, 0x80), (low, 0xff, 0x7f), (low, 0xff, 0xff)])
    {
        let mut bytes = [middle; 32];
        (bytes[0], bytes[31]) = (low, high);
        let point = curve25519_dalek::edwards::CompressedEdwardsY(bytes).decompress();
        let is_sound = point.is_some_and(|point| !point.is_small_order() && point.compress().0 == bytes);
        assert_eq!(PublicKey(bytes).is_sound(), is_sound);
    }
}
