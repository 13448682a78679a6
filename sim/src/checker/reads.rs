//! A read of all balances is one consistent state: the node's last block, and the transfers that it has reported
//! final since. It adds up to the supply, and never goes back.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, TransactionStatus};

use crate::host::Process;

/// How far one node's last read had come.
#[derive(Clone, Default)]
pub struct Reads {
    height: Height,
    next_nonces: BTreeMap<PublicKey, u64>,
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
        }
        let assets = &state.registry().assets;
        let mut totals = vec![0; assets.len()];
        for (key, stored) in state.accounts() {
            let read = read_view.account(key).expect("an account can be read");
            for ((asset, id), total) in assets.iter().zip(0..).zip(&mut totals) {
                let (mut paid, mut received) = (0, 0);
                for transfer in learned {
                    for leg in transfer.legs().iter().filter(|leg| leg.asset == asset.code) {
                        paid += if transfer.intent().sender == *key { leg.amount } else { 0 };
                        received += if leg.to == *key { leg.amount } else { 0 };
                    }
                }
                assert_eq!(
                    read.balance(id) + paid,
                    stored.balance(id) + received,
                    "node {node} reads a balance that its receipts do not bear out"
                );
                *total += read.balance(id) + read.held(id);
            }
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
