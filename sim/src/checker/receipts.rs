//! A final receipt never changes, is the same on all correct nodes, and matches the chain.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{Block, Height, LeftOutReason, Outcome, Transaction, TransactionStatus};

use super::batches::Batches;
use super::blocks::Blocks;
use crate::host::Host;

/// A receipt in its last form.
pub fn is_settled(standing: TransactionStatus) -> bool {
    matches!(standing, TransactionStatus::Stored { .. } | TransactionStatus::LeftOut(_))
}

#[derive(Clone)]
pub struct Receipts {
    /// What each transaction's receipt must come to, by the first node that called it final.
    promised: BTreeMap<Hash, TransactionStatus>,
    /// What each node has last said. Even `pending` means that it is on that node's disk.
    reported: Vec<BTreeMap<Hash, (Arc<Transaction>, TransactionStatus)>>,
    /// The anchors and evidence that some node has called final.
    final_universals: BTreeSet<Hash>,
    /// Each with a node that has called it pending, and so must see it through.
    inherited: BTreeSet<(Hash, usize)>,
}

fn stored_on_the_fast_path(height: Height) -> TransactionStatus {
    TransactionStatus::Stored { height, commuting: true, outcome: Outcome::Succeeded }
}

impl Receipts {
    pub fn new(nodes: usize) -> Self {
        Self {
            promised: BTreeMap::new(),
            reported: vec![BTreeMap::new(); nodes],
            final_universals: BTreeSet::new(),
            inherited: BTreeSet::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.promised.len() + self.final_universals.len()
    }

    pub fn promised_height(&self) -> Height {
        let height = |standing: &TransactionStatus| match standing {
            TransactionStatus::Stored { height, .. } => *height,
            _ => 0,
        };
        self.promised.values().map(height).max().unwrap_or(0)
    }

    pub fn observe(&mut self, node: usize, host: &Host, id: &Hash, blocks: &Blocks, batches: &Batches) {
        let before = self.reported[node].get(id).map(|(_, standing)| *standing);
        let Some(found) = host.find(id) else {
            panic!("node {node} has lost {id:?}, which it had reported as {before:?}")
        };
        let may_follow = |before| match before {
            TransactionStatus::Pending => true,
            TransactionStatus::Learned => found.standing != TransactionStatus::Pending,
            settled => settled == found.standing,
        };
        assert!(
            before.is_none_or(may_follow),
            "node {node} changed the receipt of {id:?} from {before:?} to {:?}",
            found.standing
        );
        self.reported[node].insert(*id, (found.transaction.clone(), found.standing));
        if found.transaction.is_universal() {
            return self.observe_universal(node, id, found.standing, blocks, batches);
        }

        let last_form = match found.standing {
            TransactionStatus::Pending => return,
            TransactionStatus::Learned => stored_on_the_fast_path(host.reported_height().unwrap_or(0) + 1),
            settled => settled,
        };
        let slot = found.transaction.slot();
        let promised = *self.promised.entry(*id).or_insert(last_form);
        assert_eq!(
            last_form, promised,
            "node {node} gives {id:?} another final receipt than was given before"
        );
        let agrees_with_chain = match (last_form, blocks.taker(&slot)) {
            (TransactionStatus::LeftOut(_), Some((taker, _))) => taker != *id,
            // The rival is final, and in no block yet.
            (TransactionStatus::LeftOut(LeftOutReason::Superseded), None) => {
                blocks.height() == host.reported_height().unwrap_or(0)
            }
            (TransactionStatus::LeftOut(LeftOutReason::Expired), None) => blocks
                .header(blocks.height())
                .is_some_and(|last| found.transaction.is_expired_at(last.time_ms)),
            (TransactionStatus::Stored { height, .. }, None) => height > blocks.height(),
            (_, taker) => taker == Some((*id, last_form)),
        };
        assert!(
            agrees_with_chain,
            "node {node} gives {id:?} the receipt {last_form:?}, which the chain does not bear out"
        );
    }

    fn observe_universal(
        &mut self,
        node: usize,
        id: &Hash,
        standing: TransactionStatus,
        blocks: &Blocks,
        batches: &Batches,
    ) {
        match standing {
            TransactionStatus::Pending => drop(self.inherited.insert((*id, node))),
            TransactionStatus::Learned if self.final_universals.insert(*id) => assert!(
                batches.voters_for(id).any(|(epoch, voters)| voters > blocks.set_at(epoch).faults()),
                "node {node} calls {id:?} final without f+1 votes"
            ),
            TransactionStatus::Learned => {}
            settled => {
                assert_eq!(
                    Some(settled),
                    blocks.universal(id),
                    "node {node} does not give the first place of {id:?}"
                );
                self.final_universals.insert(*id);
            }
        }
    }

    /// An anchor or evidence that is in no block, though it is final or a correct node has taken it in.
    pub fn unplaced_universal(&self, blocks: &Blocks) -> Option<&Hash> {
        self.final_universals
            .iter()
            .chain(self.inherited.iter().map(|(id, _)| id))
            .find(|id| blocks.universal(id).is_none())
    }

    /// Lets a node off the receipts that it has dropped. That can never be one of a transaction that has run.
    pub fn forget_unless_run(&mut self, node: usize, is_dropped: impl Fn(&Transaction) -> bool) {
        self.reported[node].retain(|_, (transaction, standing)| {
            matches!(standing, TransactionStatus::Learned | TransactionStatus::Stored { .. })
                || !is_dropped(transaction)
        });
    }

    pub fn forget_reports_of(&mut self, node: usize) {
        self.inherited.retain(|(_, heir)| *heir != node);
        self.reported[node].clear();
    }

    pub fn observe_all_again(&mut self, node: usize, host: &Host, blocks: &Blocks, batches: &Batches) {
        let ids: Vec<_> = self.reported[node].keys().copied().collect();
        ids.iter().for_each(|id| self.observe(node, host, id, blocks, batches));
    }

    /// A new block must hold all that was reported final at its height, and nothing that was ruled out.
    pub fn check_against(&self, block: &Block) {
        let height = block.header.height;
        let stored =
            block.entries.iter().zip(0..).map(|(entry, place)| {
                (entry.transaction.id(), entry.found_at(&block.header, place).standing)
            });
        let stored: BTreeMap<_, _> = stored.collect();
        for (id, promised) in &self.promised {
            let expected = (*promised == stored_on_the_fast_path(height)).then_some(promised);
            assert_eq!(stored.get(id), expected, "block {height} goes against the final receipt of {id:?}");
        }
    }
}
