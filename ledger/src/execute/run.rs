//! A block in the making. Each action checks all that can fail before it changes anything.

use std::collections::hash_map;
use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap, PublicKey};

use crate::limits::MAX_LAPSES_PER_BLOCK;
use crate::record::Record;
use crate::{
    Account, Action, AssetId, Entry, Failure, Height, Offence, Outcome, Snapshot, State, Transaction,
};

pub(super) type Done = Result<(), Failure>;

pub(super) struct Run {
    pub genesis: Hash,
    pub height: Height,
    pub time_ms: u64,
    /// Its accounts are still the parent's. Those that the block has changed are in `touched`.
    pub state: State,
    touched: Vec<(PublicKey, Account)>,
    places: LookupMap<PublicKey, usize>,
    anchored: LookupMap<Hash, ()>,
    entries: Vec<Entry>,
}

impl Run {
    pub fn after(parent: &Snapshot, time_ms: u64) -> Self {
        Self {
            genesis: parent.genesis,
            height: parent.header.height + 1,
            time_ms,
            state: parent.state.clone(),
            touched: Vec::new(),
            places: LookupMap::default(),
            anchored: LookupMap::default(),
            entries: Vec::new(),
        }
    }

    pub fn finish(mut self) -> (State, Vec<Entry>) {
        self.state.accounts = self.state.accounts.with(self.touched);
        self.state.hash_registry();
        (self.state, self.entries)
    }

    pub fn account(&self, key: &PublicKey) -> Option<&Account> {
        match self.places.get(key) {
            Some(&place) => Some(&self.touched[place].1),
            None => self.state.account(key),
        }
    }

    pub fn touch(&mut self, key: &PublicKey) -> &mut Account {
        let place = *self.places.entry(*key).or_insert(self.touched.len());
        if place == self.touched.len() {
            let account = self.state.account(key).expect("callers have checked that the account exists");
            self.touched.push((*key, account.clone()));
        }
        &mut self.touched[place].1
    }

    pub fn open(&mut self, key: PublicKey, account: Account) {
        self.state.directory.add(key, account.name.clone());
        self.put(key, account);
    }

    pub fn reserve(&mut self, transfers: usize) {
        self.places.reserve(2 * transfers);
        self.touched.reserve(2 * transfers);
    }

    /// Looks up accounts that are about to be touched, which is quicker for many at once.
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
            transaction.legs().iter().flat_map(|leg| [transaction.intent().sender, leg.to])
        }));
    }

    pub fn enter_as_succeeded(&mut self, transactions: Vec<Arc<Transaction>>) {
        let entry = |transaction| Entry { transaction, outcome: Outcome::Succeeded };
        self.entries.extend(transactions.into_iter().map(entry));
    }

    /// For an account that has not been touched.
    pub fn put(&mut self, key: PublicKey, account: Account) {
        self.places.insert(key, self.touched.len());
        self.touched.push((key, account));
    }

    pub fn require_unfrozen(&self, parties: &[&PublicKey], asset: AssetId) -> Done {
        let is_frozen = |key: &&PublicKey| self.account(key).is_some_and(|account| account.is_frozen(asset));
        Failure::Frozen.unless(!parties.iter().any(is_frozen))
    }

    /// Whether its turn has come, expiry aside.
    pub fn may_run(&self, transaction: &Transaction) -> bool {
        if transaction.is_universal() {
            self.state.takes_universal(transaction) && !self.anchored.contains_key(&transaction.id())
        } else {
            self.account(&transaction.intent().sender).is_some_and(|sender| sender.may_run(transaction))
        }
    }

    /// Runs a transaction that may run.
    pub fn execute(&mut self, transaction: &Arc<Transaction>) -> Outcome {
        let intent = transaction.intent();
        if !transaction.is_universal() {
            self.touch(&intent.sender).use_nonce(intent.nonce);
        }
        let done = self.act(&intent.sender, &intent.action, transaction.id());
        let outcome = done.map_or_else(Outcome::Failed, |()| Outcome::Succeeded);
        self.entries.push(Entry { transaction: transaction.clone(), outcome });
        outcome
    }

    /// `actor` is the sender, or the joint account whose order it brings. `id` is the transaction's.
    pub fn act(&mut self, actor: &PublicKey, action: &Action, id: Hash) -> Done {
        match action {
            Action::Transfer(legs) => self.transfer(actor, legs)?,
            Action::Hold { leg, lapses_at } => self.place_hold(actor, leg, *lapses_at, id)?,
            Action::Capture { hold, amount } => self.capture(actor, hold, *amount)?,
            Action::Release { hold } => self.release(actor, hold)?,
            Action::Swap { terms, signatures } => self.swap(actor, terms, signatures)?,
            Action::BackOut { terms } => self.back_out(actor, terms)?,
            Action::OpenAccounts(accounts) => self.open_accounts(actor, accounts)?,
            Action::OpenJointAccount { name, signers } => {
                self.open_joint_account(actor, name.as_deref(), signers, &id)?
            }
            Action::SetSigners(signers) => self.set_signers(actor, signers)?,
            Action::Joint { order, signatures } => self.obey(order, signatures, id)?,
            Action::Mint(leg) => self.mint(actor, leg)?,
            Action::Burn { asset, amount } => self.burn(actor, asset, *amount)?,
            Action::Freeze { account, asset } => self.set_frozen(actor, account, asset, true)?,
            Action::Unfreeze { account, asset } => self.set_frozen(actor, account, asset, false)?,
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
        Ok(())
    }

    /// Ends those whose time is up. It comes after the commuting part, which was judged on the parent state.
    pub fn lapse(&mut self) {
        for _ in 0..MAX_LAPSES_PER_BLOCK {
            let Some(id) = self.state.records.lapsed_by(self.time_ms) else { return };
            match self.state.records.get(&id).cloned() {
                Some(Record::Hold(hold)) => self.lapse_hold(id, hold),
                Some(Record::Proposal(proposal)) => self.lapse_proposal(id, &proposal),
                Some(Record::Swap(swap)) => self.forget_swap(&id, &swap),
                Some(Record::Offence(_)) | None => unreachable!("only holds, proposals and swaps lapse"),
            }
        }
    }
}
