//! A plain ledger, written from `docs/protocol.md` and sharing no code with the real one.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Block, Failure, Outcome, Snapshot, Transaction};

use crate::Chain;
use crate::chain::{ACCOUNTS, ASSETS, OPENING_BALANCE};

#[derive(Clone)]
pub struct Reference {
    time_ms: u64,
    nonces: BTreeMap<PublicKey, u64>,
    balances: BTreeMap<PublicKey, [u128; ASSETS.len()]>,
}

impl Reference {
    pub fn new(chain: &Chain) -> Self {
        let keys = || chain.clients[..ACCOUNTS].iter().map(|client| client.public_key());
        Self {
            time_ms: chain.genesis.header.time_ms,
            nonces: keys().map(|key| (key, 0)).collect(),
            balances: keys().map(|key| (key, [OPENING_BALANCE; ASSETS.len()])).collect(),
        }
    }

    pub fn next_nonce(&self, sender: &PublicKey) -> u64 {
        self.nonces.get(sender).copied().unwrap_or(0)
    }

    pub fn after(&self, block: &Block) -> Self {
        let height = block.header.height;
        assert!(block.header.time_ms > self.time_ms, "block {height} is not later than its parent");
        let (commuting, ordered) = block.entries.split_at(block.header.commuting_count as usize);
        assert!(
            commuting.is_sorted_by_key(|entry| entry.transaction.slot()),
            "block {height}: the commuting part is not sorted"
        );
        let mut without_credits = self.clone();
        let mut next = self.clone();
        for entry in commuting {
            let outcome = without_credits.run(&entry.transaction, false);
            assert_eq!(
                [outcome, entry.outcome],
                [Outcome::Succeeded; 2],
                "block {height}: a transfer in the commuting part does not commute"
            );
            next.run(&entry.transaction, true);
        }
        next.time_ms = block.header.time_ms;
        for entry in ordered {
            assert_eq!(
                next.run(&entry.transaction, true),
                entry.outcome,
                "block {height}: an outcome differs from the reference ledger's"
            );
        }
        next
    }

    fn run(&mut self, transaction: &Transaction, credit: bool) -> Outcome {
        let intent = transaction.intent();
        assert!(intent.expires_at == 0 || intent.expires_at > self.time_ms, "an expired transaction ran");
        assert_eq!(
            self.nonces.insert(intent.sender, intent.nonce + 1),
            Some(intent.nonce),
            "a transaction ran out of turn"
        );
        let mut payments = Vec::new();
        for leg in transaction.legs() {
            match ASSETS.iter().position(|code| *code == leg.asset) {
                _ if !self.balances.contains_key(&leg.to) => {
                    return Outcome::Failed(Failure::UnknownRecipient);
                }
                None => return Outcome::Failed(Failure::UnknownAsset),
                Some(asset) => payments.push((leg.to, asset, leg.amount)),
            }
        }
        let mut left = self.balances[&intent.sender];
        for &(_, asset, amount) in &payments {
            if amount > left[asset] {
                return Outcome::Failed(Failure::InsufficientFunds);
            }
            left[asset] -= amount;
        }
        self.balances.insert(intent.sender, left);
        for (to, asset, amount) in payments.into_iter().filter(|_| credit) {
            self.balances.entry(to).and_modify(|balances| balances[asset] += amount);
        }
        Outcome::Succeeded
    }

    pub fn check_state(&self, Snapshot { state, header, .. }: &Snapshot) {
        let mut sums = [0; ASSETS.len()];
        for (key, account) in state.accounts() {
            let balances: [u128; ASSETS.len()] = std::array::from_fn(|asset| account.balance(asset as u32));
            assert_eq!(
                (account.next_nonce, balances),
                (self.nonces[key], self.balances[key]),
                "an account differs after block {}",
                header.height
            );
            sums.iter_mut().zip(balances).for_each(|(sum, balance)| *sum += balance);
        }
        assert_eq!(
            sums,
            [OPENING_BALANCE * ACCOUNTS as u128; ASSETS.len()],
            "money is not conserved in block {}",
            header.height
        );
    }
}
