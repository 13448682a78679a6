//! A read of all balances is one consistent state: the node's last block, and the transactions that it has reported
//! final since. It adds up to the supply, and never goes back.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, AssetId, Height, State, Transaction, TransactionStatus};

use super::reference::unwrapped;
use crate::host::Process;

/// How far one node's last read had come.
#[derive(Clone, Default)]
pub struct Reads {
    height: Height,
    next_nonces: BTreeMap<PublicKey, u64>,
}

/// The net changes, modulo 2^128, to what each account owns of each asset, and to the part of that which is held.
#[derive(Default)]
struct Moved(BTreeMap<(PublicKey, AssetId), [u128; 2]>);

impl Moved {
    fn by(transactions: &[Arc<Transaction>], state: &State) -> Self {
        let asset_of = |code: &str| state.asset_id(code).expect("a final transaction names known assets");
        let (mut moved, mut placed) = (Self::default(), BTreeMap::new());
        for transaction in transactions {
            let (sender, action) = unwrapped(transaction.intent().sender, &transaction.intent().action);
            let mut draw = |id: &Hash, paid: Option<u128>, closes: bool| {
                let stored = || state.records().hold(id).map(|hold| (hold.from, hold.asset, hold.amount));
                let (payer, asset, left) =
                    placed.remove(id).or_else(stored).expect("a final capture has a hold");
                let paid = paid.unwrap_or(left);
                let freed = if closes { left } else { paid };
                placed.insert(*id, (payer, asset, left - freed));
                moved.add(payer, asset, [paid.wrapping_neg(), freed.wrapping_neg()]);
                moved.add(sender, asset, [paid, 0]);
            };
            match action {
                Action::Capture { hold, amount } => draw(hold, *amount, true),
                Action::CapturePart { hold, amount } => draw(hold, Some(*amount), false),
                Action::Release { hold } => draw(hold, Some(0), true),
                Action::Transfer(legs) => {
                    for leg in legs {
                        moved.add(sender, asset_of(&leg.asset), [leg.amount.wrapping_neg(), 0]);
                        moved.add(leg.to, asset_of(&leg.asset), [leg.amount, 0]);
                    }
                }
                Action::Hold { leg, .. } => {
                    moved.add(sender, asset_of(&leg.asset), [0, leg.amount]);
                    placed.insert(transaction.id(), (sender, asset_of(&leg.asset), leg.amount));
                }
                Action::Mint(leg) => moved.add(leg.to, asset_of(&leg.asset), [leg.amount, 0]),
                Action::Burn { asset, amount } => {
                    moved.add(sender, asset_of(asset), [amount.wrapping_neg(), 0])
                }
                other => panic!("{other:?} is final before its block"),
            }
        }
        moved
    }

    fn add(&mut self, account: PublicKey, asset: AssetId, changes: [u128; 2]) {
        let sums = self.0.entry((account, asset)).or_default();
        *sums = [0, 1].map(|place| sums[place].wrapping_add(changes[place]));
    }
}

impl Reads {
    /// The block's own state has been compared with the reference ledger.
    pub fn check(&mut self, node: usize, Process { read_view, learned, .. }: &Process) {
        let (state, height) = (&read_view.last().state, read_view.last().header.height);
        assert!(
            height >= self.height,
            "node {node} reads at block {height}, after a read at {}",
            self.height
        );
        self.height = height;
        for transfer in learned {
            let standing = read_view.recent(&transfer.id()).map(|found| found.standing);
            assert_eq!(
                standing,
                Some(TransactionStatus::Learned),
                "node {node} has no receipt for what its reads include"
            );
            if let Some(used) = transfer.reference() {
                let read = read_view.overlay().records().used_reference(used.account, used.text);
                let read = read.map(|read| read.transaction);
                assert_eq!(read, Some(transfer.id()), "node {node} does not read a final reference as used");
            }
        }
        let (assets, moved) = (&read_view.overlay().registry().assets, Moved::by(learned, state));
        let mut totals = vec![0; assets.len()];
        for (key, stored) in state.accounts() {
            let read = read_view.account(key).expect("an account can be read");
            for (id, total) in (0..).zip(&mut totals) {
                let [owned, held] = moved.0.get(&(*key, id)).copied().unwrap_or_default();
                assert_eq!(
                    [read.balance(id) + read.held(id), read.held(id)],
                    [
                        (stored.balance(id) + stored.held(id)).wrapping_add(owned),
                        stored.held(id).wrapping_add(held)
                    ],
                    "node {node} reads a balance that its receipts do not bear out"
                );
                *total += read.balance(id) + read.held(id);
            }
        }
        let signing_keys = state.records().signing_keys().map(|signing| &signing.key);
        for key in state.accounts().map(|(key, _)| key).chain(signing_keys) {
            let (stored, read) =
                state.account(key).zip(read_view.account(key)).expect("a sender can be read");
            let is_used = |nonce: &u64| {
                stored.has_used(*nonce)
                    || learned
                        .iter()
                        .any(|transfer| (transfer.slot().sender, transfer.slot().nonce) == (*key, *nonce))
            };
            let next_nonce = (stored.next_nonce..).find(|nonce| !is_used(nonce));
            assert_eq!(Some(read.next_nonce), next_nonce, "node {node} reads a wrong next nonce");
            let before = self.next_nonces.insert(*key, read.next_nonce);
            assert!(before <= next_nonce, "node {node} reads an account as it was before an earlier read");
        }
        let supplies: Vec<_> = assets.iter().map(|asset| asset.supply).collect();
        assert_eq!(totals, supplies, "node {node} reads balances that do not add up to the supply");
    }
}
