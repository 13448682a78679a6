//! The genesis of a simulated chain, and every key in it.

use std::sync::Arc;

use paxledger_consensus::{
    Batch, Config, FastVote, LaneSet, Message, Phase, Promise, Promised, Proof, Witness,
};
use paxledger_crypto::{Hash, PublicKey, SecretKey, Signature, SignatureBatch, SignatureSink, Signer};
use paxledger_ledger::{
    Account, Action, Admins, Asset, Height, Intent, Leg, Member, Parameters, Registry, Signed, Snapshot,
    State, Statement, Tip, Transaction, ValidatorSet, Voter,
};

pub const ACCOUNTS: usize = 8;
pub const ASSETS: [&str; 2] = ["GOLD", "USD"];
pub const OPENING_BALANCE: u128 = 1_000;
/// The clock when a run starts.
pub const EPOCH_MS: u64 = 1_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// Cheap signatures; messages and journal records are passed as values.
    StandIn,
    /// Ed25519, and every message and journal write goes through its real bytes.
    Real,
}

/// Anyone could forge these, but the adversary signs only with the keys that it is given.
struct StandIn(PublicKey);

impl Signer for StandIn {
    fn public_key(&self) -> PublicKey {
        self.0
    }

    fn sign(&self, message: &[u8]) -> Signature {
        let digest = message.try_into().unwrap_or_else(|_| Hash::of(message).0);
        Signature(std::array::from_fn(|place| [&digest, &self.0.0][place / 32][place % 32]))
    }
}

struct StandInCheck(bool);

impl SignatureSink for StandInCheck {
    fn add(&mut self, key: &PublicKey, message: &[u8], signature: &Signature) {
        self.0 &= StandIn(*key).sign(message) == *signature;
    }
}

pub struct Chain {
    pub scheme: Scheme,
    pub genesis: Snapshot,
    pub size: usize,
    /// The validators, then one observer.
    pub nodes: Vec<Arc<dyn Signer>>,
    /// One more than there are accounts: the last has none.
    pub clients: Vec<Arc<dyn Signer>>,
}

impl Chain {
    pub fn new(size: usize, parameters: Parameters, scheme: Scheme) -> Self {
        let signer = |role: &str, number: usize| -> Arc<dyn Signer> {
            let seed = Hash::tagged(role, &(number as u64)).0;
            match scheme {
                Scheme::StandIn => Arc::new(StandIn(PublicKey(seed))),
                Scheme::Real => Arc::new(SecretKey::from_seed(&seed)),
            }
        };
        let nodes: Vec<_> = (0..=size).map(|node| signer("node", node)).collect();
        let clients: Vec<_> = (0..=ACCOUNTS).map(|client| signer("client", client)).collect();
        let member = |node: usize| Member { name: format!("n{node:02}"), key: nodes[node].public_key() };
        let asset = |code: &str| Asset {
            code: code.into(),
            decimals: 0,
            issuer: None,
            supply: OPENING_BALANCE * ACCOUNTS as u128,
        };
        let registry = Registry {
            chain_id: "sim".into(),
            validators: ValidatorSet::new((0..size).map(member).collect()).expect("a chain has validators"),
            observers: vec![member(size)],
            admins: Admins::default(),
            assets: ASSETS.map(asset).to_vec(),
            parameters,
        };
        let mut account = Account::default();
        (0..ASSETS.len() as u32).for_each(|asset| account.set_balance(asset, OPENING_BALANCE));
        let accounts =
            clients[..ACCOUNTS].iter().map(|client| (client.public_key(), account.clone())).collect();
        Self { scheme, genesis: Snapshot::genesis(State::new(registry, accounts), 0), size, nodes, clients }
    }

    pub fn parameters(&self) -> Parameters {
        self.genesis.state.registry().parameters
    }

    pub fn config(&self, node: usize) -> Config {
        let validators = self.genesis.state.registry().validators.clone();
        Config {
            genesis: self.genesis.hash,
            validators,
            parameters: self.parameters(),
            signer: self.nodes[node].clone(),
            start_id: 0,
            force_rejoin: false,
        }
    }

    /// What a node's host does before the replica sees a message.
    pub fn is_valid(&self, message: &Message) -> bool {
        let check = |sink: &mut dyn SignatureSink| {
            message.check(&self.genesis.hash, &self.genesis.state.registry().validators, sink).is_ok()
        };
        let (mut stand_in, mut real) = (StandInCheck(true), SignatureBatch::default());
        match self.scheme {
            Scheme::StandIn => check(&mut stand_in) && stand_in.0,
            Scheme::Real => check(&mut real) && real.all_valid(),
        }
    }

    pub fn transaction(
        &self,
        from: usize,
        nonce: u64,
        expires_at: u64,
        legs: &[(usize, &str, u128)],
    ) -> Arc<Transaction> {
        let leg = |&(to, asset, amount): &(usize, &str, u128)| Leg {
            to: self.clients[to].public_key(),
            asset: asset.into(),
            amount,
        };
        let action = Action::Transfer(legs.iter().map(leg).collect());
        let intent = Intent {
            sender: self.clients[from].public_key(),
            nonce,
            expires_at,
            memo: String::new(),
            action,
        };
        Arc::new(intent.sign(&self.genesis.hash, &*self.clients[from]).expect("it is well formed"))
    }

    /// Pays the next account. Two amounts for one nonce make rivals.
    pub fn transfer(&self, from: usize, nonce: u64, amount: u128) -> Arc<Transaction> {
        self.transaction(from, nonce, 0, &[((from + 1) % ACCOUNTS, "USD", amount)])
    }

    pub fn sign<T: Statement>(&self, node: usize, statement: T) -> Signed<T> {
        Signed::new(statement, &self.genesis.hash, node as Voter, &*self.nodes[node])
    }

    pub fn batch(&self, node: usize, parent: Tip, transactions: &[Arc<Transaction>]) -> Arc<Batch> {
        Arc::new(Batch::sign(
            node as Voter,
            parent,
            transactions.to_vec(),
            &self.genesis.hash,
            &*self.nodes[node],
        ))
    }

    /// All positions up to each of these batches, and none in the other lanes.
    pub fn positions(&self, batches: &[&Arc<Batch>]) -> Vec<LaneSet> {
        let mut positions = vec![LaneSet::default(); self.size];
        batches.iter().for_each(|batch| positions[batch.lane()].tip = batch.tip());
        positions
    }

    pub fn vote(&self, node: usize, phase: Phase, height: Height, positions: Vec<LaneSet>) -> Message {
        Message::FastVote(Arc::new(self.sign(node, FastVote { phase, height, sequence: 0, positions })))
    }

    pub fn promised(&self, node: usize, promise: Promise, proof: Proof) -> Arc<Promised> {
        Arc::new(Promised { promise: self.sign(node, Promise { proof: proof.hash(), ..promise }), proof })
    }

    /// An answer to a validator's question at its start, with nothing to tell.
    pub fn witness(&self, asker: usize, start: u64) -> Witness {
        Witness {
            asker: asker as Voter,
            start,
            is_whole: Some(true),
            certificate: None,
            verify: None,
            block_vote: None,
            commit: None,
        }
    }

    /// The proof of a claim of nothing.
    pub fn empty_proof(&self) -> Proof {
        Proof { relied: vec![vec![Vec::new(); self.size]], ..Proof::default() }
    }
}
