//! The decoders: pinned bytes, round trips, and the fuzzers in a quick seeded form.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

use std::fmt::{Debug, Write};

use borsh::BorshSerialize;
use paxledger_consensus::{Message, Promise, Promised, Proposal, Record};
use paxledger_crypto::Hash;
use paxledger_ledger::{Decode, decode_exact, encode};
use paxledger_replica::JournalRecord;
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

/// Which votes a node puts into a proof is its own choice, and no part of the format. So where a sample holds a proof,
/// this gives the bytes that the first release made for it, once they have been read and written again.
fn as_released(what: &str, sample: Vec<u8>) -> Vec<u8> {
    let lines = include_str!("format-1-proofs.hex").lines().filter_map(|line| line.strip_prefix(what));
    let mut released = lines.map(|line| const_hex::decode(line.trim()).unwrap());
    let Some(bytes) = released.find(|bytes| bytes[..2] == sample[..2]) else { return sample };
    let genesis = &SAMPLES.chain.genesis;
    let ballot = |bytes: &[u8]| match what {
        "message" => match decode_exact(bytes, &genesis.hash).unwrap() {
            Message::Promise(promised) => (encode(&Message::Promise(promised.clone())), promise(&promised)),
            Message::Proposal(signed) => {
                (encode(&Message::Proposal(signed.clone())), proposal(&signed.statement))
            }
            other => panic!("{other:?} holds no proof"),
        },
        _ => match decode_exact(bytes, &genesis.hash).unwrap() {
            ref record @ JournalRecord::Consensus(Record::Promise(ref promised)) => {
                (encode(record), promise(promised))
            }
            ref record @ JournalRecord::Consensus(Record::Proposal(ref signed)) => {
                (encode(record), proposal(&signed.statement))
            }
            other => panic!("{other:?} holds no proof"),
        },
    };
    let (again, fields) = ballot(&bytes);
    assert_eq!(fields, ballot(&sample).1, "the fields beside the proof are read as before");
    again
}

fn promise(promised: &Promised) -> String {
    format!("{:?}", Promise { proof: Hash::ZERO, ..promised.promise.statement.clone() })
}

fn proposal(Proposal { view, height, cut, .. }: &Proposal) -> String {
    format!("{:?}", (view, height, cut))
}

/// If this fails, stored or sent bytes have changed, which takes a new format version.
#[test]
fn the_bytes_of_format_1_are_pinned() {
    let mut listing = String::new();
    for (what, samples) in
        [("message", Target::Message.samples()), ("record", SAMPLES.records.iter().map(encode).collect())]
    {
        for bytes in samples.into_iter().map(|sample| as_released(what, sample)) {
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
