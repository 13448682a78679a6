//! A plain ledger that shares no code with the real one, and is built another way: a balance includes
//! what is held, lapsing is read off the clock, and an action runs on a copy that is kept only if
//! nothing objects. The real ledger may give any one of the objections as its reason.

mod compare;
mod council;
mod money;

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    Action, Block, Cosignature, Entry, Epoch, Failure, Height, Order, Outcome, Signers, Slot,
    joint_account_key,
};

pub use self::council::Set;
use self::council::{Council, Motion};
use self::money::Reservation;
use crate::Chain;
use crate::chain::{ACCOUNTS, ASSETS, OPENING_BALANCE};

/// An account and an asset's code.
type Purse = (PublicKey, String);

#[derive(Clone, Default)]
struct Holder {
    name: Option<String>,
    signers: Option<Signers>,
    used_nonces: BTreeSet<u64>,
}

#[derive(Clone, Default)]
pub struct Reference {
    genesis: Hash,
    height: Height,
    time_ms: u64,
    holders: BTreeMap<PublicKey, Holder>,
    owned: BTreeMap<Purse, u128>,
    frozen: BTreeSet<Purse>,
    /// Minted less burnt.
    supply: BTreeMap<String, u128>,
    holds: BTreeMap<Hash, Reservation>,
    /// What anyone who brings the swap again is told.
    ended_swaps: BTreeMap<Hash, Failure>,
    council: Council,
    motions: BTreeMap<Hash, Motion>,
    offences: BTreeSet<(PublicKey, Epoch)>,
    objections: Vec<Failure>,
}

impl Reference {
    pub fn new(chain: &Chain) -> Self {
        let keys = || (0..ACCOUNTS).map(|client| chain.key(client));
        let purses = keys().flat_map(|key| ASSETS.map(|code| (key, code.to_owned())));
        Self {
            genesis: chain.genesis.hash,
            time_ms: chain.genesis.header.time_ms,
            holders: keys().map(|key| (key, Holder::default())).collect(),
            owned: purses.map(|purse| (purse, OPENING_BALANCE)).collect(),
            supply: ASSETS.map(|code| (code.to_owned(), OPENING_BALANCE * ACCOUNTS as u128)).into(),
            council: Council::new(chain),
            ..Self::default()
        }
    }

    pub fn has_used(&self, Slot { sender, nonce }: Slot) -> bool {
        self.holders.get(&sender).is_some_and(|holder| holder.used_nonces.contains(&nonce))
    }

    pub fn next_nonce(&self, sender: PublicKey) -> u64 {
        (0..).take_while(|nonce| self.has_used(Slot { sender, nonce: *nonce })).count() as u64
    }

    pub fn after(&self, block: &Block) -> Self {
        let height = block.header.height;
        assert!(block.header.time_ms > self.time_ms, "block {height} is not later than its parent");
        let (commuting, ordered) = block.entries.split_at(block.header.commuting_count as usize);
        let mut next = Self { height, ..self.clone() };
        if next.rules_version() == 1 {
            self.check_paid_from_own_funds(commuting, height);
        }
        for entry in commuting {
            assert!(
                next.may_commute(entry),
                "block {height}: something in the commuting part does not commute"
            );
            next.run(entry);
        }
        next.time_ms = block.header.time_ms;
        ordered.iter().for_each(|entry| next.run(entry));
        let anchors: Vec<_> = ordered.iter().filter(|entry| entry.transaction.is_universal()).collect();
        let distinct: BTreeSet<_> = anchors.iter().map(|entry| entry.transaction.id()).collect();
        assert_eq!(anchors.len(), distinct.len(), "block {height} holds an anchor twice");
        next
    }

    pub fn rules_version(&self) -> u32 {
        let begun = self.council.rules.iter().filter(|(_, start)| **start <= self.height);
        begun.map(|(version, _)| *version).max().unwrap_or(1)
    }

    fn may_commute(&self, Entry { transaction, outcome }: &Entry) -> bool {
        let is_allowed = match &transaction.intent().action {
            Action::Transfer(_) => true,
            Action::Hold { .. } | Action::Mint(_) | Action::Burn { .. } => self.rules_version() > 1,
            Action::Capture { hold, .. } | Action::Release { hold } => {
                self.rules_version() > 1 && self.recipient_of(hold) == Some(transaction.intent().sender)
            }
            _ => false,
        };
        is_allowed && *outcome == Outcome::Succeeded
    }

    fn check_paid_from_own_funds(&self, commuting: &[Entry], height: Height) {
        assert!(
            commuting.is_sorted_by_key(|entry| entry.transaction.slot()),
            "block {height}: the commuting part is not sorted"
        );
        let mut without_credits = self.clone();
        for Entry { transaction, .. } in commuting {
            for leg in transaction.legs() {
                without_credits.pay_out(transaction.intent().sender, leg.to, &leg.asset, leg.amount);
            }
        }
        assert!(
            without_credits.objections.is_empty(),
            "block {height}: the commuting part spends its own credits"
        );
    }

    fn run(&mut self, Entry { transaction, outcome }: &Entry) {
        let (intent, slot) = (transaction.intent(), transaction.slot());
        assert!(intent.expires_at == 0 || intent.expires_at > self.time_ms, "an expired transaction ran");
        let has_account = self.holders.contains_key(&slot.sender);
        let may_run = match &intent.action {
            Action::Evidence(evidence) => self.offences.insert((slot.sender, evidence.epoch)),
            Action::Anchor(_) => has_account,
            Action::Cancel => has_account && !self.has_used(slot),
            _ => has_account && slot.nonce == self.next_nonce(slot.sender),
        };
        assert!(may_run, "a transaction ran out of turn, twice or with no sender: {intent:?}");
        if !transaction.is_universal() {
            self.use_nonce(slot);
        }
        let objections = match &intent.action {
            Action::Joint { order, signatures } => self.obey(order, signatures, transaction.id()),
            action => self.attempt(slot.sender, action, transaction.id()),
        };
        let agrees = match outcome {
            Outcome::Succeeded => objections.is_empty(),
            Outcome::Failed(reason) => objections.contains(reason),
        };
        assert!(
            agrees,
            "block {}: an outcome is {outcome:?} where the reference ledger's objections are {objections:?}: {intent:?}",
            self.height
        );
    }

    fn use_nonce(&mut self, Slot { sender, nonce }: Slot) {
        self.holders.entry(sender).or_default().used_nonces.insert(nonce);
    }

    fn require(&mut self, holds: bool, otherwise: Failure) {
        self.objections.extend((!holds).then_some(otherwise));
    }

    fn require_in_time(&mut self, lapses_at: u64) {
        self.require(self.time_ms < lapses_at, Failure::Lapsed);
    }

    fn require_signatures_of(&mut self, account: PublicKey, signatures: &[Cosignature]) {
        let alone = Signers { threshold: 1, keys: vec![account] };
        let signers = self.holders.get(&account).and_then(|holder| holder.signers.as_ref()).unwrap_or(&alone);
        let signed = signers.keys.iter().filter(|key| signatures.iter().any(|signed| signed.key == **key));
        self.require(signed.count() >= signers.threshold as usize, Failure::MissingSignature);
        self.require(self.holders.contains_key(&account), Failure::UnknownAccount);
    }

    fn is_joint(&self, account: &PublicKey) -> bool {
        self.holders.get(account).is_some_and(|holder| holder.signers.is_some())
    }

    fn require_joint(&mut self, account: PublicKey) {
        self.require(self.is_joint(&account), Failure::NotJoint);
    }

    fn require_secret_keys(&mut self, signers: &Signers) {
        self.require(!signers.keys.iter().any(|key| self.is_joint(key)), Failure::UnusableSigner);
    }

    fn obey(&mut self, order: &Order, signatures: &[Cosignature], id: Hash) -> Vec<Failure> {
        self.require_joint(order.account);
        self.require_signatures_of(order.account, signatures);
        self.require(order.nonce == self.next_nonce(order.account), Failure::WrongOrderNonce);
        self.require_in_time(order.lapses_at);
        if !self.objections.is_empty() {
            return std::mem::take(&mut self.objections);
        }
        self.use_nonce(Slot { sender: order.account, nonce: order.nonce });
        self.attempt(order.account, &order.action, id)
    }

    /// All of it happens, or there are objections and none of it does.
    fn attempt(&mut self, actor: PublicKey, action: &Action, id: Hash) -> Vec<Failure> {
        let mut trial = self.clone();
        trial.act(actor, action, id);
        if !trial.objections.is_empty() {
            return trial.objections;
        }
        *self = trial;
        Vec::new()
    }

    fn act(&mut self, actor: PublicKey, action: &Action, id: Hash) {
        match action {
            Action::Transfer(legs) => {
                self.exchange(legs.iter().map(|leg| (actor, leg.to, &*leg.asset, leg.amount)))
            }
            Action::Hold { leg, lapses_at } => self.reserve(id, actor, leg, *lapses_at),
            Action::Capture { hold, amount } => self.capture(actor, hold, *amount),
            Action::Release { hold } => self.release(actor, hold),
            Action::Swap { terms, signatures } => self.swap(terms, signatures),
            Action::BackOut { terms } => self.back_out(actor, terms),
            Action::Mint(leg) => self.mint(actor, leg),
            Action::Burn { asset, amount } => self.burn(actor, asset, *amount),
            Action::Freeze { account, asset } => self.freeze(actor, (*account, asset.clone()), true),
            Action::Unfreeze { account, asset } => self.freeze(actor, (*account, asset.clone()), false),
            Action::OpenAccounts(accounts) => {
                accounts.iter().for_each(|new| self.open(actor, new.key, &new.name, None))
            }
            Action::OpenJointAccount { name, signers } => {
                self.require_secret_keys(signers);
                self.open(actor, joint_account_key(&id), name, Some(signers.clone()))
            }
            Action::SetSigners(signers) => {
                self.require_joint(actor);
                self.require_secret_keys(signers);
                self.holders.entry(actor).or_default().signers = Some(signers.clone());
            }
            Action::Propose { changes, lapses_at } => self.propose(id, actor, changes, *lapses_at),
            Action::Approve { proposal } => self.approve(actor, proposal),
            Action::Withdraw { proposal } => self.withdraw(actor, proposal),
            Action::Cancel | Action::Anchor(_) | Action::Evidence(_) => {}
            _ => panic!("the reference ledger does not know {action:?}"),
        }
    }

    fn open(&mut self, actor: PublicKey, key: PublicKey, name: &Option<String>, signers: Option<Signers>) {
        self.require(self.council.registrars.contains(&actor), Failure::NotPermitted);
        self.require(
            name.is_none() || self.holders.values().all(|holder| holder.name != *name),
            Failure::NameTaken,
        );
        let before = self.holders.insert(key, Holder { name: name.clone(), signers, ..Holder::default() });
        self.require(before.is_none(), Failure::AccountExists);
    }
}
