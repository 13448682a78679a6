//! The genesis of a simulated chain, and every key in it.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use paxledger_consensus::{Config, HelloReply, Message};
use paxledger_crypto::{Hash, PublicKey, SecretKey, Signature, SignatureBatch, SignatureSink, Signer};
use paxledger_ledger::{
    Account, Action, Admins, Asset, Change, Intent, Leg, Member, NEWEST_RULES, NewMember, Parameters,
    Registry, RulesSchedule, Snapshot, State, Transaction, ValidatorSets, Voter,
};

use crate::Pen;

pub const ACCOUNTS: usize = 8;
/// A client that has no account until a registrar opens one.
pub const NEWCOMER: usize = ACCOUNTS;
/// Clients with no account at genesis either, whose keys are for opening accounts and replacing keys.
pub const SPARE_KEYS: Range<usize> = NEWCOMER + 1..NEWCOMER + 33;
/// Each is issued by the account with its number.
pub const ASSETS: [&str; 2] = ["GOLD", "USD"];
pub const REGISTRAR: usize = 2;
/// At genesis, either can pass a proposal alone.
pub const ADMINS: [usize; 2] = [5, 6];
pub const OPENING_BALANCE: u128 = 1_000;
/// Nodes that are observers at genesis.
pub const SPARES: usize = 4;
/// The wall clock when a run starts, in Unix milliseconds.
pub const START_MS: u64 = 1_000_000;
/// Near enough for a swap to lapse at.
pub const TOMORROW_MS: u64 = START_MS + 86_400_000;
/// No run's clock gets this far.
pub const DISTANT_MS: u64 = 1 << 40;

const MOST_NODES: usize = 31 + SPARES;

/// How much of the real cryptography and encoding a run uses.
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

/// The clients', then the nodes', then the spare keys. A stand-in has a real public key too, since proposals check them.
static KEYS: LazyLock<Vec<SecretKey>> = LazyLock::new(|| {
    let key = |number: usize| SecretKey::from_seed(&Hash::tagged("key", &(number as u64)).0);
    (0..SPARE_KEYS.end + MOST_NODES).map(key).collect()
});

/// A simulated ledger's genesis and keys, with helpers that sign its transactions. Nodes and clients are named by
/// their indexes here.
pub struct Chain {
    /// How its keys sign.
    pub scheme: Scheme,
    /// Block 0 and its state.
    pub genesis: Snapshot,
    /// How many validators the first set has.
    pub size: usize,
    /// The nodes' keys: the first validators, then the spares, which begin as observers.
    pub nodes: Vec<Arc<dyn Signer>>,
    /// The clients' keys: those with funded accounts, then those that have no account at genesis.
    pub clients: Vec<Arc<dyn Signer>>,
}

/// Every other spare sorts before the first validators, so that seats move when it joins.
fn node_name(node: usize, size: usize) -> String {
    format!("{}{node:02}", if node >= size && node % 2 == 1 { 'a' } else { 'n' })
}

impl Chain {
    /// A chain with `size` validators, at most 31. The same arguments always give the same keys and genesis hash.
    pub fn new(size: usize, parameters: Parameters, scheme: Scheme) -> Self {
        Self::under_rules(NEWEST_RULES, size, parameters, scheme)
    }

    /// The same, for a chain that starts under this version of the rules.
    pub fn under_rules(version: u32, size: usize, parameters: Parameters, scheme: Scheme) -> Self {
        let signer = |key: &SecretKey| -> Arc<dyn Signer> {
            match scheme {
                Scheme::StandIn => Arc::new(StandIn(key.public_key())),
                Scheme::Real => Arc::new(key.clone()),
            }
        };
        let mut clients: Vec<_> = KEYS[..=NEWCOMER + size + SPARES].iter().map(signer).collect();
        let nodes = clients.split_off(NEWCOMER + 1);
        clients.extend(KEYS[SPARE_KEYS.start + MOST_NODES..].iter().map(signer));
        let key = |client: usize| clients[client].public_key();
        let member = |node: usize| Member { name: node_name(node, size), key: nodes[node].public_key() };
        let asset = |(issuer, code): (usize, &str)| {
            let mut asset = Asset::new(code, 0, Some(key(issuer)));
            asset.supply = OPENING_BALANCE * ACCOUNTS as u128;
            asset
        };
        let validators = ValidatorSets::founded_by((0..size).map(member).collect(), parameters);
        let mut registry = Registry {
            observers: (size..nodes.len()).map(member).collect(),
            admins: Admins { threshold: 1, accounts: ADMINS.map(key).into() },
            registrars: [key(REGISTRAR)].into(),
            assets: ASSETS.into_iter().enumerate().map(asset).collect(),
            rules: RulesSchedule::starting_with(version).expect("this release knows the version"),
            ..Registry::new("sim", validators.expect("a chain has validators"))
        };
        registry.observers.sort();
        let mut account = Account::default();
        (0..ASSETS.len() as u32).for_each(|asset| account.set_balance(asset, OPENING_BALANCE));
        let accounts = (0..ACCOUNTS).map(|client| (key(client), account.clone())).collect();
        Self { scheme, genesis: Snapshot::genesis(State::new(registry, accounts), 0), size, nodes, clients }
    }

    /// The parameters at genesis, whatever governance has changed since.
    pub fn parameters(&self) -> Parameters {
        self.genesis.validators().parameters
    }

    /// The settings with which a node starts, unless a test changes them.
    pub fn config(&self, node: usize) -> Config {
        Config {
            genesis: self.genesis.hash,
            signer: self.nodes[node].clone(),
            start_id: (node as u64) << 32,
            force_rejoin: false,
            expects_peers: node >= self.size,
            longest_trigger_wait_ms: None,
            fast_path: true,
            newest_rules: NEWEST_RULES,
        }
    }

    /// What a node's host does before the replica sees a message.
    pub(crate) fn is_valid(&self, message: &Message, sets: &ValidatorSets) -> bool {
        let check = |sink: &mut dyn SignatureSink| message.check(&self.genesis.hash, sets, sink).is_ok();
        let (mut stand_in, mut real) = (StandInCheck(true), SignatureBatch::default());
        match self.scheme {
            Scheme::StandIn => check(&mut stand_in) && stand_in.0,
            Scheme::Real => check(&mut real) && real.all_valid(),
        }
    }

    /// The pen of one of the first validators, before block 1.
    pub fn founder(&self, node: usize) -> Pen {
        Pen::after(&self.genesis, &self.nodes[node]).expect("it is one of the first validators")
    }

    /// A reply to the HELLO of one of the first validators, from a peer that has no block and none of its votes.
    pub fn hello_reply(&self, asker: usize, start: u64) -> HelloReply {
        HelloReply {
            asker: Some(asker as Voter),
            start,
            is_whole: Some(true),
            certificate: None,
            verify: None,
            block_vote: None,
            commit: None,
        }
    }

    /// A client's public key, which is also its account's id.
    pub fn key(&self, client: usize) -> PublicKey {
        self.clients[client].public_key()
    }

    /// A payment of `amount` base units to client `to`.
    pub fn leg(&self, to: usize, asset: &str, amount: u128) -> Leg {
        Leg { to: self.key(to), asset: asset.into(), amount }
    }

    fn signed(&self, from: usize, nonce: u64, expires_at: u64, action: Action) -> Arc<Transaction> {
        let intent = Intent { sender: self.key(from), nonce, expires_at, memo: String::new(), action };
        Arc::new(intent.sign(&self.genesis.hash, &*self.clients[from]).expect("it is well formed"))
    }

    /// Any action, signed by client `from`, with no expiry.
    pub fn command(&self, from: usize, nonce: u64, action: Action) -> Arc<Transaction> {
        self.signed(from, nonce, 0, action)
    }

    /// A transfer from client `from`. Each leg is a recipient, an asset and an amount, and an `expires_at` of 0
    /// means never.
    pub fn transaction(
        &self,
        from: usize,
        nonce: u64,
        expires_at: u64,
        legs: &[(usize, &str, u128)],
    ) -> Arc<Transaction> {
        let legs = legs.iter().map(|&(to, asset, amount)| self.leg(to, asset, amount));
        self.signed(from, nonce, expires_at, Action::Transfer(legs.collect()))
    }

    /// Pays the next account. Two amounts for one nonce make rivals.
    pub fn transfer(&self, from: usize, nonce: u64, amount: u128) -> Arc<Transaction> {
        self.transaction(from, nonce, 0, &[((from + 1) % ACCOUNTS, "USD", amount)])
    }

    /// Client `from` anchors a digest that is made from the number `document`.
    pub fn anchor(&self, from: usize, document: u64) -> Arc<Transaction> {
        self.command(from, 0, Action::Anchor(Hash::tagged("document", &document)))
    }

    /// A node's entry in a proposal that adds it.
    pub fn member(&self, node: usize) -> NewMember {
        NewMember {
            name: node_name(node, self.size),
            key: self.nodes[node].public_key(),
            addresses: Vec::new(),
        }
    }

    /// The changes by which some nodes become validators and others cease to be.
    pub fn reseating(&self, joins: &[usize], leaves: &[usize]) -> Vec<Change> {
        let leaves = leaves.iter().map(|node| Change::RemoveValidator { key: self.member(*node).key });
        leaves.chain(joins.iter().map(|node| Change::AddValidator(self.member(*node)))).collect()
    }

    /// A governance proposal by the first admin, who can pass it alone.
    pub fn proposal(&self, nonce: u64, changes: Vec<Change>) -> Arc<Transaction> {
        self.command(ADMINS[0], nonce, Action::Propose { changes, lapses_at: DISTANT_MS })
    }
}
