//! A small ledger for tests. Each block that it makes is audited.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey, SecretKey, Signature, Signer};
use paxledger_ledger::*;

use crate::balance_changes::audit_changes;

/// The seed of a key.
pub type Who = u8;

pub const ALICE: Who = 1;
pub const BOB: Who = 2;
pub const CAROL: Who = 3;
/// The registrar, and the issuer of USD.
pub const BANK: Who = 4;
/// Two of them make a quorum.
pub const ADMINS: [Who; 3] = [5, 6, 7];
/// It has no account.
pub const STRANGER: Who = 9;
pub const VALIDATOR: Who = 20;

pub const USD: AssetId = 0;
pub const GOLD: AssetId = 1;
/// What Alice, Bob and Carol each start with, of each asset.
pub const OPENING: u128 = 100;
/// Each block is one millisecond after the last, so only `wait_until` gets here.
pub const LATER: u64 = 1_000_000;

pub fn secret(who: Who) -> SecretKey {
    SecretKey::from_seed(&[who; 32])
}

pub fn key(who: Who) -> PublicKey {
    secret(who).public_key()
}

pub fn leg(to: PublicKey, asset: &str, amount: u128) -> Leg {
    Leg { to, asset: asset.into(), amount }
}

pub fn pay(to: Who, amount: u128) -> Action {
    Action::Transfer(vec![leg(key(to), "USD", amount)])
}

pub fn hold(to: Who, amount: u128) -> Action {
    Action::Hold { leg: leg(key(to), "USD", amount), lapses_at: LATER }
}

pub fn referenced(reference: &str, checked_height: Height, action: Action) -> Action {
    Action::Referenced { reference: reference.into(), checked_height, action: Box::new(action) }
}

pub fn suspend(account: PublicKey, suspended: bool) -> Change {
    Change::SetSuspended { account, suspended }
}

pub fn freeze(who: Who) -> Action {
    Action::Freeze { account: key(who), asset: "USD".into() }
}

pub fn unfreeze(who: Who) -> Action {
    Action::Unfreeze { account: key(who), asset: "USD".into() }
}

pub fn propose(changes: &[Change]) -> Action {
    Action::Propose { changes: changes.to_vec(), lapses_at: LATER }
}

pub fn new_asset(code: &str) -> Change {
    Change::AddAsset { code: code.into(), decimals: 2, issuer: Some(key(ALICE)) }
}

pub fn node(who: Who) -> NewMember {
    NewMember { name: format!("n{who}"), key: key(who), addresses: Vec::new() }
}

pub fn signers(threshold: u32, keys: &[Who]) -> Signers {
    Signers { threshold, keys: keys.iter().copied().map(key).collect() }
}

pub fn cosign(id: Hash, signers: &[Who]) -> Vec<Cosignature> {
    signers.iter().map(|who| Cosignature::new(&id, &secret(*who))).collect()
}

/// `buyer` pays dollars for Bob's gold.
pub fn trade(buyer: PublicKey, dollars: u128, gold: u128) -> SwapTerms {
    let legs = vec![
        SwapLeg { from: buyer, to: key(BOB), asset: "USD".into(), amount: dollars },
        SwapLeg { from: key(BOB), to: buyer, asset: "GOLD".into(), amount: gold },
    ];
    SwapTerms { salt: Hash::ZERO, lapses_at: LATER, legs }
}

#[derive(Clone)]
pub struct Chain {
    pub last: Snapshot,
}

impl Chain {
    pub fn new() -> Self {
        Self::founded(|_, _| {})
    }

    pub fn under_rules(version: u32) -> Self {
        Self::founded(|registry, _| registry.rules = RulesSchedule::starting_with(version).unwrap())
    }

    pub fn founded(edit: impl FnOnce(&mut Registry, &mut Vec<(PublicKey, Account)>)) -> Self {
        let NewMember { name, key: validator, .. } = node(VALIDATOR);
        let validators =
            ValidatorSets::founded_by(vec![Member { name, key: validator }], Parameters::default());
        let asset = |code, issuer| {
            let mut asset = Asset::new(code, 0, issuer);
            asset.supply = 3 * OPENING;
            asset
        };
        let mut registry = Registry {
            admins: Admins { threshold: 2, accounts: ADMINS.map(key).into() },
            registrars: [key(BANK)].into(),
            assets: vec![asset("USD", Some(key(BANK))), asset("GOLD", None)],
            ..Registry::new("test", validators.unwrap())
        };
        let mut accounts = Vec::new();
        for (who, name) in [(ALICE, "alice"), (BOB, "bob"), (CAROL, "carol")] {
            let mut account = Account::named(Some(name));
            account.set_balance(USD, OPENING);
            account.set_balance(GOLD, OPENING);
            accounts.push((key(who), account));
        }
        accounts.extend(ADMINS.into_iter().chain([BANK]).map(|who| (key(who), Account::default())));
        edit(&mut registry, &mut accounts);
        Self { last: Snapshot::genesis(State::new(registry, accounts), 0) }
    }

    pub fn registry(&self) -> &Registry {
        self.last.state.registry()
    }

    pub fn records(&self) -> &Records {
        self.last.state.records()
    }

    pub fn account(&self, who: Who) -> &Account {
        self.last.state.account(&key(who)).unwrap()
    }

    pub fn dollars(&self, who: Who) -> u128 {
        self.account(who).balance(USD)
    }

    /// Execution reads no signature, so the sender's is blank.
    pub fn at_nonce(&self, who: Who, nonce: u64, action: Action) -> Arc<Transaction> {
        let intent = Intent { sender: key(who), nonce, expires_at: 0, memo: String::new(), action };
        Arc::new(Transaction::new(intent, Signature([0; 64]), &self.last.genesis).unwrap())
    }

    pub fn next(&self, who: Who, action: Action) -> Arc<Transaction> {
        self.at_nonce(who, self.account(who).next_nonce, action)
    }

    pub fn block_of(&mut self, time_ms: u64, consumed: &[Consumed]) -> Block {
        let cut = vec![Tip::default(); self.last.validators().size()];
        let (block, next) = self.last.derive(cut.clone(), time_ms, consumed);
        assert_eq!(self.last.replay(&block).map(|replayed| replayed.hash), Ok(next.hash));
        let state = borsh::from_slice(&encode(&self.last.state)).unwrap();
        let restarted = Snapshot { state, ..self.last.clone() };
        assert_eq!(restarted.derive(cut, time_ms, consumed).1.hash, next.hash, "a restarted node differs");
        audit(&next.state);
        audit_delta(&self.last.state, restarted.state, &next.state);
        audit_changes(&self.last, &block, &next);
        self.last = next;
        block
    }

    /// None of them is certified, so all meet the ordered part.
    pub fn block_at(&mut self, time_ms: u64, transactions: &[Arc<Transaction>]) -> Block {
        let ordered =
            |transaction: &Arc<Transaction>| Consumed { transaction: transaction.clone(), certified: false };
        self.block_of(time_ms, &transactions.iter().map(ordered).collect::<Vec<_>>())
    }

    /// The outcomes of those that ran.
    pub fn block(&mut self, transactions: &[Arc<Transaction>]) -> Vec<Outcome> {
        let block = self.block_at(self.last.header.time_ms + 1, transactions);
        block.entries.iter().map(|entry| entry.outcome).collect()
    }

    pub fn wait_until(&mut self, time_ms: u64) {
        self.block_at(time_ms, &[]);
    }

    /// Returns the transaction's id.
    #[track_caller]
    pub fn succeeds(&mut self, who: Who, action: Action) -> Hash {
        let transaction = self.next(who, action);
        let id = transaction.id();
        assert_eq!(self.block(&[transaction]), [Outcome::Succeeded]);
        id
    }

    /// It fails, and leaves the very state that cancelling its nonce would.
    #[track_caller]
    pub fn fails(&mut self, who: Who, action: Action, failure: Failure) {
        self.fails_like(who, action, failure, Action::Cancel);
    }

    #[track_caller]
    pub fn fails_like(&mut self, who: Who, action: Action, failure: Failure, harmless: Action) {
        let mut twin = self.clone();
        twin.succeeds(who, harmless);
        assert_eq!(self.block(&[self.next(who, action)]), [Outcome::Failed(failure)]);
        assert_eq!(self.last.state.root(), twin.last.state.root(), "a failure moved something");
    }

    /// Proposes and approves, in two blocks.
    #[track_caller]
    pub fn enact(&mut self, changes: &[Change]) {
        let proposal = self.succeeds(ADMINS[0], propose(changes));
        self.succeeds(ADMINS[1], Action::Approve { proposal });
    }

    /// `new` has signed its appointment.
    pub fn replace_key(&self, account: PublicKey, new: Who) -> Action {
        let appointment = appointment_id(&self.last.genesis, &account, &key(new));
        Action::ReplaceKey { account, new_key: Box::new(Cosignature::new(&appointment, &secret(new))) }
    }

    /// A keyless account in the bank's custody, into which Carol pays that many dollars.
    pub fn open_customer(&mut self, name: &str, dollars: u128) -> PublicKey {
        let action = Action::OpenKeylessAccounts { custodian: key(BANK), names: vec![name.into()] };
        let customer = keyless_account_key(&self.succeeds(BANK, action), 0);
        self.succeeds(CAROL, Action::Transfer(vec![leg(customer, "USD", dollars)]));
        customer
    }

    pub fn swap(&self, terms: &SwapTerms, signers: &[Who]) -> Action {
        Action::Swap {
            terms: Box::new(terms.clone()),
            signatures: cosign(terms.id(&self.last.genesis), signers),
        }
    }

    /// With the account's next nonce.
    pub fn order(&self, account: PublicKey, action: Action, signers: &[Who]) -> Action {
        let nonce = self.last.state.account(&account).map_or(0, |account| account.next_nonce);
        self.signed_order(Order { account, nonce, lapses_at: LATER, action }, signers)
    }

    pub fn signed_order(&self, order: Order, signers: &[Who]) -> Action {
        Action::Joint { signatures: cosign(order.id(&self.last.genesis), signers), order: Box::new(order) }
    }

    /// Any two of Alice, Bob and the stranger speak for it. Carol pays 50 dollars in.
    pub fn open_joint_account(&mut self) -> PublicKey {
        let action = Action::OpenJointAccount { name: None, signers: signers(2, &[ALICE, BOB, STRANGER]) };
        let account = joint_account_key(&self.succeeds(BANK, action));
        self.succeeds(CAROL, Action::Transfer(vec![leg(account, "USD", 50)]));
        account
    }
}

/// A node that starts from a saved state and a delta must find the same accounts and names.
fn audit_delta(parent: &State, saved: State, next: &State) {
    let mut delta = StateDelta::starting_at(parent.clone());
    delta.advance_to(next);
    let read = saved.with_delta(&mut &encode(&delta)[..]).unwrap();
    assert_eq!((read.root(), read.account_count()), (next.root(), next.account_count()));
    for (key, account) in next.accounts() {
        let former = next.records().former_names(key).iter().map(String::as_str);
        assert!(read.is_account(key) && account.name.iter().all(|name| read.key_of(name) == Some(*key)));
        assert!(former.chain(account.name.as_deref()).all(|name| read.look_alikes(name).next().is_some()));
    }
}

/// The totals that the state keeps must be those of its parts.
fn audit(state: &State) {
    assert_eq!(state.account_count(), state.accounts().count());
    for (asset, id) in state.registry().assets.iter().zip(0..) {
        let (mut supply, mut frozen) = (0, 0);
        for (key, account) in state.accounts() {
            let holds = state.records().holds_of(key).map(|listed| listed.record);
            let placed = holds.filter(|hold| hold.from == *key && hold.asset == id);
            assert_eq!(account.held(id), placed.map(|hold| hold.amount).sum::<u128>());
            supply += account.balance(id) + account.held(id);
            frozen += u64::from(account.is_frozen(id));
        }
        assert_eq!((asset.supply, asset.frozen_accounts), (supply, frozen), "{}", asset.code);
    }
}
