//! A block in the making.
//!
//! An action runs in two steps. Its rule first checks everything that can fail, and then updates nonces, records
//! and the registry. If the rule passes, the executor applies the action's balance changes, from
//! `action/effects.rs`.

use std::collections::hash_map;
use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap, PublicKey, empty_for_reuse};

use super::conservation::assert_conserved;
use super::issuing::Freeze;
use super::swaps::Settlement;
use crate::limits::MAX_LAPSES_PER_BLOCK;
use crate::record::Record;
use crate::{
    Account, Action, BalanceChange, BalanceChanges, Cause, Entry, Failure, Height, Offence, Outcome, Rules,
    Snapshot, State, Transaction,
};

/// On an error the rule must have changed nothing, since there is no rollback.
pub(crate) type RuleResult = Result<(), Failure>;

#[derive(Clone)]
pub(crate) struct Executor {
    pub genesis: Hash,
    pub height: Height,
    /// The parent's time in the commuting part, which is final before the block has a time. Then the block's.
    pub time_ms: u64,
    pub rules: Rules,
    pub parent: State,
    /// Its records, registry and directory are up to date. Its accounts are still the parent's: use
    /// [`Self::account`].
    pub state: State,
    /// Working copies of the accounts that the block has loaded or changed.
    touched: Vec<(PublicKey, Account)>,
    /// Each key's index in `touched`.
    places: LookupMap<PublicKey, usize>,
    /// The ids of the anchors in this block, so that a repeat is left out.
    anchored: LookupMap<Hash, ()>,
    entries: Vec<Entry>,
    changes: BalanceChanges,
}

impl Executor {
    pub fn after(parent: &Snapshot) -> Self {
        Self::new(parent.genesis, &parent.state, parent.header.height + 1, parent.header.time_ms)
    }

    /// Like [`Self::after`], but reuses this one's memory.
    pub fn restart_after(&mut self, parent: &Snapshot) {
        let Self { mut touched, mut places, .. } = std::mem::replace(self, Self::after(parent));
        touched.shrink_to(2 * touched.len());
        touched.clear();
        empty_for_reuse(&mut places);
        (self.touched, self.places) = (touched, places);
    }

    pub fn new(genesis: Hash, parent: &State, height: Height, time_ms: u64) -> Self {
        Self {
            genesis,
            height,
            time_ms,
            rules: parent.rules_at(height),
            parent: parent.clone(),
            state: parent.clone(),
            touched: Vec::new(),
            places: LookupMap::default(),
            anchored: LookupMap::default(),
            entries: Vec::new(),
            changes: BalanceChanges::default(),
        }
    }

    /// Ends the block. Panics if it has not conserved each asset, which only a bug in this crate can cause.
    pub fn finish(mut self) -> (State, Vec<Entry>, BalanceChanges) {
        assert_conserved(&self.parent, self.state.registry(), &self.touched, self.changes.all());
        let (entries, changes) = (std::mem::take(&mut self.entries), std::mem::take(&mut self.changes));
        (self.into_state(), entries, changes)
    }

    pub fn into_state(mut self) -> State {
        self.state.accounts = self.state.accounts.with(self.touched);
        self.state.hash_registry();
        self.state
    }

    pub fn entry_count(&self) -> u32 {
        self.entries.len() as u32
    }

    pub fn changes(&self) -> &[BalanceChange] {
        self.changes.all()
    }

    /// For a caller that makes no block: it gives up the entries so far, and forgets their balance changes.
    pub fn take_entries(&mut self) -> impl Iterator<Item = Entry> {
        self.changes.clear();
        self.entries.drain(..)
    }

    pub fn account(&self, key: &PublicKey) -> Option<&Account> {
        self.working_copy(key).or_else(|| self.state.account(key))
    }

    pub fn working_copy(&self, key: &PublicKey) -> Option<&Account> {
        self.places.get(key).map(|place| &self.touched[*place].1)
    }

    /// The working copy of an account, which must exist.
    pub fn touch(&mut self, key: &PublicKey) -> &mut Account {
        let place = *self.places.entry(*key).or_insert(self.touched.len());
        if place == self.touched.len() {
            let account = self.state.account(key).expect("callers have checked that the account exists");
            self.touched.push((*key, account.clone()));
        }
        &mut self.touched[place].1
    }

    pub fn reserve(&mut self, transfers: usize) {
        self.places.reserve(2 * transfers);
        self.touched.reserve(2 * transfers);
        self.entries.reserve(transfers);
        self.changes.reserve(transfers);
    }

    /// Prefetches accounts that are about to be touched, which is quicker for many at once.
    pub fn load(&mut self, keys: impl Iterator<Item = PublicKey>) {
        let (keys, state): (Vec<_>, _) =
            (keys.filter(|key| !self.places.contains_key(key)).collect(), self.state.clone());
        for (key, account) in keys.iter().zip(state.accounts_of(&keys)) {
            if let (Some(account), hash_map::Entry::Vacant(place)) = (account, self.places.entry(*key)) {
                place.insert(self.touched.len());
                self.touched.push((*key, account.clone()));
            }
        }
    }

    pub fn load_parties<'a>(&mut self, transactions: impl Iterator<Item = &'a Arc<Transaction>>) {
        self.load(transactions.flat_map(|transaction| {
            let (actor, action) = transaction.effective_action();
            let legs = if let Action::Transfer(legs) = action { &legs[..] } else { &[] };
            legs.iter().flat_map(|leg| [*actor, leg.to])
        }));
    }

    /// Adds a transfer of the commuting part to the block, and pays its recipients. The sender must have been
    /// [`put`](Self::put) with its nonce used and its debits made.
    pub fn enter_debited(&mut self, transaction: Arc<Transaction>, changes: &[BalanceChange]) {
        for credit in changes.iter().filter(|change| change.available.gain() > 0) {
            self.touch(&credit.account).apply(credit);
        }
        self.changes.record(self.next_entry(transaction.id()), changes);
        self.entries.push(Entry { transaction, outcome: Outcome::Succeeded });
    }

    /// Applies balance changes and reports them. The rules of actions change no balance in any other way.
    pub fn post(&mut self, cause: Cause, changes: &[BalanceChange]) {
        changes.iter().for_each(|change| self.touch(&change.account).apply(change));
        self.changes.record(cause, changes);
    }

    fn next_entry(&self, id: Hash) -> Cause {
        Cause::Transaction { index: self.entries.len() as u32, id }
    }

    /// Sets the working copy of an account that has none yet.
    pub fn put(&mut self, key: PublicKey, account: Account) {
        self.places.insert(key, self.touched.len());
        self.touched.push((key, account));
    }

    /// Whether the transaction's turn has come. Its expiry and its rules version are the caller's to check.
    pub fn may_run(&self, transaction: &Transaction) -> bool {
        if transaction.is_universal() {
            self.state.takes_universal(transaction) && !self.anchored.contains_key(&transaction.id())
        } else {
            self.account(&transaction.intent().sender).is_some_and(|sender| sender.may_run(transaction))
        }
    }

    /// Runs a transaction for which [`Self::may_run`] holds, and adds it to the block.
    pub fn execute(&mut self, transaction: &Arc<Transaction>) -> Outcome {
        let intent = transaction.intent();
        if !transaction.is_universal() {
            self.touch(&intent.sender).use_nonce(intent.nonce);
        }
        let done = self.run_action_of(transaction);
        let outcome = done.map_or_else(Outcome::Failed, |()| Outcome::Succeeded);
        self.entries.push(Entry { transaction: transaction.clone(), outcome });
        outcome
    }

    /// Whether the commuting part may hold the transaction, if it succeeds. There only a hold's recipient closes it,
    /// since the payer's capture could take away the recipient's.
    pub fn may_commute(&self, transaction: &Transaction) -> bool {
        let hold = transaction.closed_hold().and_then(|hold| self.state.records.hold(hold));
        self.rules.may_commute(transaction)
            && hold.is_none_or(|hold| hold.to == *transaction.effective_action().0)
    }

    /// Like [`Self::execute`], for a transaction that may commute. One that fails uses no nonce, and is left out.
    pub fn execute_unless_it_fails(&mut self, transaction: &Arc<Transaction>) -> RuleResult {
        let intent = transaction.intent();
        self.run_action_of(transaction)?;
        self.touch(&intent.sender).use_nonce(intent.nonce);
        self.entries.push(Entry { transaction: transaction.clone(), outcome: Outcome::Succeeded });
        Ok(())
    }

    fn run_action_of(&mut self, transaction: &Transaction) -> RuleResult {
        let intent = transaction.intent();
        self.check_sender(intent)?;
        self.act(&intent.sender, &intent.action, transaction.id())
    }

    /// Runs one action. `actor` is the sender, or the account that a wrapper has been authorised for. `id` is the
    /// transaction's.
    pub fn act(&mut self, actor: &PublicKey, action: &Action, id: Hash) -> RuleResult {
        match action {
            Action::Transfer(legs) => self.check_transfer(actor, legs)?,
            Action::Hold { leg, lapses_at } => self.place_hold(actor, leg, *lapses_at, id)?,
            Action::Capture { hold, amount } => self.capture(actor, hold, *amount)?,
            Action::CapturePart { hold, amount } => self.capture_part(actor, hold, *amount)?,
            Action::Release { hold } => self.release(actor, hold)?,
            Action::Swap { terms, signatures } => self.swap(actor, terms, signatures, Settlement::Gross)?,
            Action::NetSwap { terms, signatures } => self.swap(actor, terms, signatures, Settlement::Net)?,
            Action::BackOut { terms } => self.back_out(actor, terms)?,
            Action::OpenAccounts(accounts) => self.open_accounts(actor, accounts)?,
            Action::OpenJointAccount { name, signers } => {
                self.open_joint_account(actor, name.as_deref(), signers, &id)?
            }
            Action::OpenKeylessAccounts { custodian, names } => {
                self.open_keyless_accounts(actor, custodian, names, &id)?
            }
            Action::Rename { account, name } => self.rename(actor, account, name)?,
            Action::ActFor { account, action } => self.act_for(actor, account, action, id)?,
            Action::Referenced { reference, checked_height, action } => {
                self.act_once(actor, reference, *checked_height, action, id)?
            }
            Action::ReplaceKey { account, new_key } => self.replace_key(actor, account, new_key.key)?,
            Action::SetRecovery(recovery) => self.set_recovery(actor, *recovery)?,
            Action::SetSigners(signers) => self.set_signers(actor, signers)?,
            Action::Joint { order, signatures } => self.run_order(order, signatures, id)?,
            Action::Mint(leg) => self.mint(actor, leg)?,
            Action::Burn { asset, amount } => self.burn(actor, asset, *amount)?,
            Action::Freeze { account, asset } => self.set_freeze(actor, account, asset, Freeze::All)?,
            Action::FreezeOutgoing { account, asset } => {
                self.set_freeze(actor, account, asset, Freeze::Outgoing)?
            }
            Action::Unfreeze { account, asset } => self.set_freeze(actor, account, asset, Freeze::None)?,
            Action::SetApproval { asset, holders, approved } => {
                self.set_approval(actor, asset, holders, *approved)?
            }
            Action::Seize(seizure) => self.seize(actor, seizure)?,
            Action::ConsentToIssuer { asset, issuer } => self.consent_to_issuer(actor, asset, *issuer)?,
            Action::Propose { changes, lapses_at } => self.propose(actor, changes, *lapses_at, id)?,
            Action::Approve { proposal } => self.approve(actor, proposal)?,
            Action::Withdraw { proposal } => self.withdraw(actor, proposal)?,
            Action::Cancel => {}
            Action::Anchor(_) => drop(self.anchored.insert(id, ())),
            Action::Evidence(evidence) => {
                let offence =
                    Offence { accused: *actor, height: self.height, evidence: (**evidence).clone() };
                self.state.records.put(id, Record::Offence(Arc::new(offence)));
            }
        }
        // A hold that has just been closed is still among the records.
        let hold = action.closed_hold().and_then(|hold| self.state.records.hold(hold));
        let changes = action.effects(actor, hold, &self.state);
        self.post(self.next_entry(id), &changes);
        Ok(())
    }

    /// Ends the commuting part: moves on to the block's time, forgets old references, and clears the records whose time
    /// is up, to a limit for each block.
    pub fn lapse_at(&mut self, time_ms: u64) {
        self.time_ms = time_ms;
        self.state.records.forget_references(self.height);
        for _ in 0..MAX_LAPSES_PER_BLOCK {
            let Some(id) = self.state.records.lapsed_by(self.time_ms) else { return };
            match self.state.records.get(&id).cloned() {
                Some(Record::Hold(hold)) => self.lapse_hold(id, &hold),
                Some(Record::DrawnHold(drawn)) => self.lapse_hold(id, &drawn.0),
                Some(Record::Proposal(proposal)) => self.lapse_proposal(id, &proposal),
                Some(Record::Swap(swap)) => self.forget_swap(&id, &swap),
                Some(Record::PendingKey(due)) => self.end_recovery(&due),
                Some(Record::PendingIssuer(due)) => self.install_issuer(due.asset, due.issuer),
                Some(_) | None => unreachable!("no other record has a time"),
            }
        }
    }
}
