//! The decoders: pinned bytes, round trips, and the fuzzers in a quick seeded form.

use std::fmt::{Debug, Write};

use borsh::BorshSerialize;
use paxledger_crypto::Hash;
use paxledger_ledger::{Decode, decode_exact, encode};
use paxledger_sim::Kind;
use paxledger_sim::fuzz::{SAMPLES, Target};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use strum::VariantArray;

const CHANGED_INPUTS: usize = 10_000;

fn assert_exact<T: BorshSerialize + Decode + PartialEq + Debug>(value: &T) {
    let (bytes, genesis) = (encode(value), SAMPLES.chain.genesis.hash);
    assert_eq!(decode_exact(&bytes, &genesis).ok().as_ref(), Some(value));
    assert!(
        decode_exact::<T>(&[&bytes[..], &[0]].concat(), &genesis).is_err(),
        "a trailing byte after {value:?}"
    );
    assert!(
        (0..bytes.len()).all(|length| decode_exact::<T>(&bytes[..length], &genesis).is_err()),
        "a part of {value:?}"
    );
}

#[test]
fn every_message_and_record_round_trips_and_takes_no_byte_more_or_less() {
    assert!(
        Kind::VARIANTS.iter().all(|kind| SAMPLES.messages.iter().any(|message| Kind::of(message) == *kind))
    );
    assert_eq!(SAMPLES.records.len(), 17, "twelve kinds of consensus record and five others");
    SAMPLES.messages.iter().for_each(assert_exact);
    SAMPLES.records.iter().for_each(assert_exact);
}

/// If this fails, stored or sent bytes have changed, which takes a new format version.
#[test]
fn the_bytes_of_format_1_are_pinned() {
    let mut listing = String::new();
    for (what, samples) in
        [("message", Target::Message.samples()), ("record", SAMPLES.records.iter().map(encode).collect())]
    {
        for bytes in samples {
            writeln!(
                listing,
                "{what} {:02x}{:02x}.. {} bytes {:.32}",
                bytes[0],
                bytes[1],
                bytes.len(),
                Hash::of(&bytes)
            )
            .unwrap();
        }
    }
    assert!(listing == include_str!("format-1.txt"), "the samples now encode as:\n{listing}");
}

fn change(bytes: &mut Vec<u8>, other: &[u8], dice: &mut ChaCha8Rng) {
    let place = dice.random_range(0..=bytes.len());
    let end = bytes.len().min(place + dice.random_range(1..=8));
    match dice.random_range(0..8) {
        0 => drop(bytes.drain(place..end)),
        1 => drop(
            bytes.splice(place..place, other[dice.random_range(0..other.len())..].iter().take(40).copied()),
        ),
        2 => bytes[place..end].fill(0xff),
        3 => bytes[place..end].fill(0),
        4 => bytes[place..end].fill(b'9'),
        _ => bytes[place..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << dice.random_range(0..8)),
    }
}

#[test]
fn no_changed_sample_panics_a_decoder_or_the_code_behind_it() {
    let mut dice = ChaCha8Rng::seed_from_u64(1);
    for target in Target::VARIANTS {
        let samples = target.samples();
        assert!(samples.iter().all(|sample| target.run(sample)), "{target:?} refuses a sample");
        let mut accepted = 0;
        for round in 0..CHANGED_INPUTS {
            let mut bytes = samples[round % samples.len()].clone();
            for _ in 0..dice.random_range(1..=3) {
                change(&mut bytes, &samples[dice.random_range(0..samples.len())], &mut dice);
            }
            accepted += usize::from(target.run(&bytes));
        }
        assert!(0 < accepted && accepted < CHANGED_INPUTS, "{target:?} accepted {accepted}");
    }
}
