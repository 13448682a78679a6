//! A plain ledger that shares no code with the real one, and is built another way: a balance includes
//! what is held, lapsing is read off the clock, and an action runs on a copy that is kept only if
//! nothing objects. The real ledger may give any one of the objections as its reason.

mod accounts;
mod commuting;
mod compare;
mod control;
mod council;
mod holds;
mod issuing;
mod money;
mod names;
mod swaps;

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Block, Entry, Epoch, Failure, Height, Outcome, Slot};

use self::accounts::Holder;
pub use self::council::Set;
use self::council::{Council, Motion};
use self::holds::Reservation;
use self::issuing::{Bar, Currency};
use crate::Chain;
use crate::chain::{ACCOUNTS, ASSETS, OPENING_BALANCE};
use crate::coverage::tag_of;

/// An account and an asset's code.
type Purse = (PublicKey, String);

#[derive(Clone, Default)]
pub struct Reference {
    genesis: Hash,
    height: Height,
    time_ms: u64,
    holders: BTreeMap<PublicKey, Holder>,
    /// From each key that has ever been appointed to its account.
    appointed: BTreeMap<PublicKey, PublicKey>,
    used_nonces: BTreeMap<PublicKey, BTreeSet<u64>>,
    owned: BTreeMap<Purse, u128>,
    barred: BTreeMap<Purse, Bar>,
    approved: BTreeSet<Purse>,
    currencies: BTreeMap<String, Currency>,
    holds: BTreeMap<Hash, Reservation>,
    /// What anyone who brings the swap again is told.
    ended_swaps: BTreeMap<Hash, Failure>,
    /// By account and text: the transaction that used it, and its block. No run is long enough to forget one.
    references: BTreeMap<(PublicKey, String), (Hash, Height)>,
    /// Each with its registrar.
    prefixes: BTreeMap<String, PublicKey>,
    council: Council,
    motions: BTreeMap<Hash, Motion>,
    offences: BTreeSet<(PublicKey, Epoch)>,
    objections: Vec<Failure>,
}

impl Reference {
    pub fn new(chain: &Chain) -> Self {
        let keys = || (0..ACCOUNTS).map(|client| chain.key(client));
        let purses = keys().flat_map(|key| ASSETS.map(|code| (key, code.to_owned())));
        let currency = |(issuer, code): (usize, &str)| {
            let (issuer, supply) = (Some(chain.key(issuer)), OPENING_BALANCE * ACCOUNTS as u128);
            (code.to_owned(), Currency { issuer, supply, ..Currency::default() })
        };
        Self {
            genesis: chain.genesis.hash,
            time_ms: chain.genesis.header.time_ms,
            holders: keys().map(|key| (key, Holder::default())).collect(),
            owned: purses.map(|purse| (purse, OPENING_BALANCE)).collect(),
            currencies: ASSETS.into_iter().enumerate().map(currency).collect(),
            council: Council::new(chain),
            ..Self::default()
        }
    }

    pub fn has_used(&self, Slot { sender, nonce }: Slot) -> bool {
        self.used_nonces.get(&sender).is_some_and(|used| used.contains(&nonce))
    }

    pub fn next_nonce(&self, sender: PublicKey) -> u64 {
        (0..).take_while(|nonce| self.has_used(Slot { sender, nonce: *nonce })).count() as u64
    }

    pub fn after(&self, block: &Block) -> Self {
        let height = block.header.height;
        assert!(block.header.time_ms > self.time_ms, "block {height} is not later than its parent");
        let (commuting, ordered) = block.entries.split_at(block.header.commuting_count as usize);
        let mut next = Self { height, ..self.clone() }.after_commuting_part(commuting);
        next.time_ms = block.header.time_ms;
        next.complete_recoveries();
        next.install_issuers();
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

    fn run(&mut self, Entry { transaction, outcome }: &Entry) {
        let (intent, slot, id) = (transaction.intent(), transaction.slot(), transaction.id());
        assert!(intent.expires_at == 0 || intent.expires_at > self.time_ms, "an expired transaction ran");
        assert!(first_version(&intent.action) <= self.rules_version(), "{intent:?} ran before its rules");
        let is_known = self.knows(&slot.sender);
        let may_run = match &intent.action {
            Action::Evidence(evidence) => self.offences.insert((slot.sender, evidence.epoch)),
            Action::Anchor(_) => is_known,
            Action::Cancel => is_known && !self.has_used(slot),
            _ => is_known && slot.nonce == self.next_nonce(slot.sender),
        };
        assert!(may_run, "a transaction ran out of turn, twice or with no sender: {intent:?}");
        if !transaction.is_universal() {
            self.use_nonce(slot);
        }
        let objections = self.objections_to(slot.sender, &intent.action, id);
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

    /// Takes the action if there are none.
    fn objections_to(&mut self, sender: PublicKey, action: &Action, id: Hash) -> Vec<Failure> {
        self.require_may_send(sender, action);
        match action {
            Action::Joint { order, signatures } => self.obey(order, signatures, id),
            action => self.attempt(sender, action, id),
        }
    }

    fn use_nonce(&mut self, Slot { sender, nonce }: Slot) {
        self.used_nonces.entry(sender).or_default().insert(nonce);
    }

    fn require(&mut self, holds: bool, otherwise: Failure) {
        self.objections.extend((!holds).then_some(otherwise));
    }

    fn require_in_time(&mut self, lapses_at: u64) {
        self.require(self.time_ms < lapses_at, Failure::Lapsed);
    }

    /// All of it happens, or there are objections and none of it does.
    fn attempt(&mut self, actor: PublicKey, action: &Action, id: Hash) -> Vec<Failure> {
        if !self.objections.is_empty() {
            return std::mem::take(&mut self.objections);
        }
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
            Action::CapturePart { hold, amount } => self.capture_part(actor, hold, *amount),
            Action::Release { hold } => self.release(actor, hold),
            Action::Swap { terms, signatures } => self.swap(terms, signatures),
            Action::NetSwap { terms, signatures } => self.net_swap(terms, signatures),
            Action::BackOut { terms } => self.back_out(actor, terms),
            Action::Mint(leg) => self.mint(actor, leg),
            Action::Burn { asset, amount } => self.burn(actor, asset, *amount),
            Action::Freeze { account, asset } => self.bar(actor, *account, asset, Some(Bar::BothWays)),
            Action::FreezeOutgoing { account, asset } => self.bar(actor, *account, asset, Some(Bar::Paying)),
            Action::Unfreeze { account, asset } => self.bar(actor, *account, asset, None),
            Action::SetApproval { asset, holders, approved } => {
                self.set_approval(actor, asset, holders, *approved)
            }
            Action::Seize(seizure) => self.seize(actor, seizure),
            Action::ConsentToIssuer { asset, issuer } => self.consent_to_issuer(actor, asset, *issuer),
            Action::OpenAccounts(accounts) => accounts
                .iter()
                .for_each(|new| self.open(actor, new.key, new.name.as_deref(), Holder::default())),
            Action::OpenJointAccount { name, signers } => {
                self.open_joint(actor, name.as_deref(), signers, &id)
            }
            Action::OpenKeylessAccounts { custodian, names } => {
                self.open_keyless(actor, *custodian, names, &id)
            }
            Action::Rename { account, name } => self.rename(actor, *account, name),
            Action::SetSigners(signers) => self.set_signers(actor, signers),
            Action::ReplaceKey { account, new_key } => self.replace_key(actor, *account, new_key.key),
            Action::SetRecovery(recovery) => self.set_recovery(actor, *recovery),
            Action::ActFor { account, action } => {
                self.require(self.controller_of(account) == Some(actor), Failure::NotController);
                self.require_unsuspended(account);
                if self.objections.is_empty() {
                    self.act(*account, action, id);
                }
            }
            Action::Referenced { reference, checked_height, action } => {
                // The specification gives these checks an order.
                let before = self.references.insert((actor, reference.clone()), (id, self.height));
                self.require(before.is_none(), Failure::ReferenceUsed);
                self.require(before.is_some() || *checked_height < self.height, Failure::ReferenceUnchecked);
                if self.objections.is_empty() {
                    self.act(actor, action, id);
                }
            }
            Action::Propose { changes, lapses_at } => self.propose(id, actor, changes, *lapses_at),
            Action::Approve { proposal } => self.approve(actor, proposal),
            Action::Withdraw { proposal } => self.withdraw(actor, proposal),
            Action::Cancel | Action::Anchor(_) | Action::Evidence(_) => {}
            _ => panic!("the reference ledger does not know {action:?}"),
        }
    }
}

/// Who acts, and how, within the wrappers that a commuting action may have.
pub fn unwrapped(actor: PublicKey, action: &Action) -> (PublicKey, &Action) {
    match action {
        Action::ActFor { account, action } => unwrapped(*account, action),
        Action::Referenced { action, .. } => unwrapped(actor, action),
        _ => (actor, action),
    }
}

fn first_version(action: &Action) -> u32 {
    match action {
        Action::Joint { order, .. } => first_version(&order.action),
        Action::Propose { changes, .. } => 1 + u32::from(changes.iter().any(|change| tag_of(change) >= 11)),
        _ => 1 + u32::from(tag_of(action) >= 20),
    }
}
