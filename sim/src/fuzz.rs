//! What the fuzzers do with their bytes, and the samples that they start from. cargo-fuzz and the
//! quick seeded test both call this.

mod commands;

use std::sync::{Arc, LazyLock};

use borsh::BorshSerialize;
use paxledger_consensus::{Message, Now};
use paxledger_crypto::{PublicKey, SecretKey, Signature, SignatureSink, Signer};
use paxledger_genesis::Genesis;
use paxledger_ledger::{
    CertifiedBlock, Decode, Parameters, State, TransactionJson, decode_exact, encode, format_amount,
    parse_amount,
};
use paxledger_replica::{Effect, JournalRecord, Replica};
use paxledger_store::Framing;

use self::commands::Commands;
use crate::{Chain, Kind, Scheme, Stage};

/// A decoder of untrusted bytes, together with the code that uses what it accepts.
#[derive(Debug, Clone, Copy, strum::VariantArray, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Target {
    /// A peer's message, which replicas then take in.
    Message,
    /// One write of the journal.
    Journal,
    /// A stored block.
    Block,
    /// A transaction's signed bytes.
    Transaction,
    /// A transaction as the API takes it.
    TransactionJson,
    /// A snapshot of the state.
    State,
    /// A genesis file.
    Genesis,
    /// A number of decimals in one byte, and then an amount as text.
    Amount,
}

/// One of each kind of message and record, from a short real run.
pub struct Samples {
    /// The chain on which they are valid.
    pub chain: Arc<Chain>,
    /// What the run's nodes sent.
    pub messages: Vec<Message>,
    /// What they wrote to their journals.
    pub records: Vec<JournalRecord>,
    /// The leader of view 0 with its P1A out, and a follower, both before block 1.
    replicas: [Replica; 2],
    commands: Commands,
}

/// Made on first use, and the same in every process.
pub static SAMPLES: LazyLock<Samples> = LazyLock::new(|| {
    // Tests pin these bytes, which cover the genesis hash.
    let mut stage =
        Stage::with_spares(Chain::under_rules(1, 4, Parameters::default(), Scheme::StandIn), &[], 1);
    let chain = stage.chain();
    let rivals = [1, 2].map(|amount| chain.transfer(0, 0, amount));
    stage.submit_all(
        1,
        &[rivals[0].clone(), chain.transfer(1, 0, 1), chain.transfer(2, 5, 1), chain.anchor(0, 1)],
    );
    stage.submit(2, &rivals[1]);
    stage.deliver(|_| true);
    stage.wait(chain.parameters().block_interval_ms);
    let replicas = [0, 2].map(|node| stage.replica(node).expect("it is running").clone());
    // The first view locks a block and decides nothing, so the second carries locks.
    stage.run_until(|sent| !sent.is(Kind::Commit), |stage| stage.view(0) == Some(1));
    stage.run_until(|_| true, |stage| stage.height(1) == 1);
    let mut records = stage.journal(1);
    stage.trim_journal(1);
    records.extend(stage.journal(1));

    let batch = chain.founder(3).batch(Default::default(), &rivals);
    let mut messages = vec![Message::Batches(vec![batch]), Message::Forward(rivals.to_vec())];
    for record in &records {
        if let JournalRecord::Block(settled) = record {
            messages.push(Message::Certificate(Arc::new(settled.certified.certificate.clone())));
            messages.push(Message::Blocks(vec![settled.certified.clone()]));
        }
    }
    messages.extend(stage.history().filter_map(|sent| sent.message().cloned()));
    let view_of = |message: &Message| match message {
        Message::Promise(promised) => promised.promise.statement.view,
        Message::Proposal(proposal) => proposal.statement.view,
        _ => 0,
    };
    let messages = first_of_each(messages, |message| (Kind::of(message) as u8, view_of(message)));
    let kind_of = |record: &JournalRecord| {
        encode(record)[..1 + usize::from(matches!(record, JournalRecord::Consensus(_)))].to_vec()
    };
    Samples {
        messages,
        records: first_of_each(records, kind_of),
        commands: Commands::new(&chain),
        chain,
        replicas,
    }
});

fn first_of_each<T, K: Ord>(mut all: Vec<T>, kind_of: impl Fn(&T) -> K) -> Vec<T> {
    all.sort_by_key(&kind_of);
    all.dedup_by_key(|item| kind_of(item));
    all
}

/// Lets changed messages past their signatures, to reach the code behind them.
struct TrustAll;

impl SignatureSink for TrustAll {
    fn add(&mut self, _: &PublicKey, _: &[u8], _: &Signature) {}
}

/// Whatever decodes has that one encoding.
fn decoded<T: Decode + BorshSerialize>(bytes: &[u8]) -> Option<T> {
    let value = decode_exact(bytes, &SAMPLES.chain.genesis.hash).ok()?;
    assert_eq!(encode(&value), bytes, "two encodings of one value");
    Some(value)
}

impl Target {
    /// Valid inputs, for a fuzzer to start from.
    pub fn samples(self) -> Vec<Vec<u8>> {
        let commands = &SAMPLES.commands;
        let blocks = SAMPLES.records.iter().filter_map(|record| match record {
            JournalRecord::Block(settled) => Some(&settled.certified),
            _ => None,
        });
        match self {
            Self::Message => SAMPLES.messages.iter().map(encode).collect(),
            Self::Journal => {
                let mut writes: Vec<_> = SAMPLES.records.iter().map(|record| encode(&vec![record])).collect();
                let framing = Framing::new([7; 32]);
                let mut segment = framing.segment_head();
                writes.iter().take(2).for_each(|write| segment.extend(framing.frame(segment.len(), write)));
                writes.push(segment);
                writes
            }
            Self::Block => blocks.map(encode).collect(),
            Self::Transaction => commands.samples.iter().map(encode).collect(),
            Self::TransactionJson => {
                let transactions = commands.samples.iter().map(|sample| TransactionJson::from(&**sample));
                transactions.map(|json| serde_json::to_vec(&json).expect("it has a JSON form")).collect()
            }
            Self::State => commands.states().map(encode).collect(),
            Self::Genesis => vec![sample_genesis().to_string().into_bytes()],
            Self::Amount => vec![b"\x0210.50".to_vec(), [b"\0", u128::MAX.to_string().as_bytes()].concat()],
        }
    }

    /// Panics if the bytes show a fault. Returns whether they were accepted.
    pub fn run(self, bytes: &[u8]) -> bool {
        let genesis = &SAMPLES.chain.genesis;
        match self {
            Self::Message => decoded(bytes).is_some_and(|message| take_in(&message)),
            Self::Journal => Framing::scan(bytes).is_ok() | decoded::<Vec<JournalRecord>>(bytes).is_some(),
            Self::Block => {
                decoded(bytes).is_some_and(|CertifiedBlock { block, .. }| genesis.replay(&block).is_ok())
            }
            Self::TransactionJson => {
                let Ok(json) = serde_json::from_slice::<TransactionJson>(bytes) else { return false };
                let Ok(transaction) = json.clone().into_transaction(&genesis.hash) else { return false };
                assert_eq!(
                    (decoded(&encode(&transaction)).as_ref(), TransactionJson::from(&transaction)),
                    (Some(&transaction), json)
                );
                true
            }
            Self::Transaction => decoded(bytes).is_some_and(|transaction| SAMPLES.commands.run(transaction)),
            Self::State => borsh::from_slice::<State>(bytes).is_ok_and(|state| {
                let again = borsh::from_slice::<State>(&encode(&state)).map(|again| again.root());
                assert_eq!(again.ok(), Some(state.root()), "a state changed on its way through bytes");
                true
            }),
            Self::Genesis => Genesis::from_bytes(bytes).is_ok(),
            Self::Amount => {
                let Some((decimals, text)) = bytes.split_first() else { return false };
                let Ok(amount) = parse_amount(&String::from_utf8_lossy(text), *decimals) else {
                    return false;
                };
                assert_eq!(parse_amount(&format_amount(amount, *decimals), *decimals), Ok(amount));
                true
            }
        }
    }
}

/// Gives the message to replicas in the middle of a ballot, and then the rest of that ballot.
fn take_in(message: &Message) -> bool {
    let Samples { chain, messages, replicas, .. } = &*SAMPLES;
    if message.check(&chain.genesis.hash, &chain.genesis.state.registry().validators, &mut TrustAll).is_err()
    {
        return false;
    }
    let rest = messages
        .iter()
        .filter(|message| matches!(Kind::of(message), Kind::Promise | Kind::Proposal | Kind::Certificate));
    for mut replica in replicas.clone() {
        for (message, turn) in std::iter::once(message).chain(rest.clone()).zip(1..) {
            let now = Now { steady_ms: 1_000 * turn, clock_ms: 1_000 * turn };
            replica.receive(chain.nodes[3].public_key(), message.clone(), now);
            while replica.step(now).iter().any(|effect| matches!(effect, Effect::Write(_))) {
                replica.on_durable(now);
            }
        }
    }
    true
}

fn sample_genesis() -> serde_json::Value {
    let key = |seed: u8| SecretKey::from_seed(&[seed; 32]).public_key();
    serde_json::json!({
        "chain_id": "fuzz",
        "genesis_time": "2026-01-01T00:00:00Z",
        "validators": [{ "name": "v0", "key": key(1), "addresses": ["/ip4/127.0.0.1/tcp/7100", "host:1"] }],
        "observers": [{ "name": "o", "key": key(2) }],
        "admins": { "threshold": 1, "accounts": ["a"] },
        "assets": [{ "code": "USD", "decimals": 2, "issuer": "a" }],
        "accounts": [{ "name": "a", "key": key(3), "balances": { "USD": "1000.00" } }],
        "parameters": { "block_interval_ms": 500, "min_block_gap_ms": 1, "view_timeout_ms": 900, "lane_window_bytes": 70_000 },
    })
}
