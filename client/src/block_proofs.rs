//! Proof of outcomes from blocks alone, for nodes of a release that signs no receipts.

use std::collections::{HashMap, hash_map};
use std::time::{Duration, Instant};

use paxledger_api::proof::CertifiedReceipts;
use paxledger_api::query::{Limit, ListAccountTransactions};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    Entry, Fact, FinalReceipt, LeftOutReason, Proven, Slot, Transaction, TransactionStatus,
};

use crate::client::AsyncClient;
use crate::proving::Subject;

/// How far back a sender's history is searched for the transaction that took a nonce.
const MAX_HISTORY_PAGES: usize = 100;

/// A search for proofs at one node. Each sender's account and history are fetched once.
struct Search<'a> {
    node: &'a AsyncClient,
    genesis: &'a Hash,
    deadline: Instant,
    accounts: HashMap<PublicKey, Option<Proven>>,
    histories: HashMap<PublicKey, History>,
}

struct History {
    /// The id that the node names for each of the sender's nonces so far.
    ids: HashMap<u64, Hash>,
    /// `None` after the last page.
    next_page: Option<ListAccountTransactions>,
}

impl AsyncClient {
    /// As many of the outcomes as the current node proves within `time`.
    pub(crate) async fn outcomes_by_blocks(
        &self,
        genesis: &Hash,
        subjects: &[Subject],
        time: Duration,
    ) -> Vec<CertifiedReceipts> {
        let deadline = Instant::now() + time;
        let mut search =
            Search { node: self, genesis, deadline, accounts: HashMap::new(), histories: HashMap::new() };
        let mut outcomes = Vec::new();
        for subject in subjects {
            if Instant::now() >= deadline {
                break;
            }
            outcomes.extend(search.outcome(subject).await);
        }
        outcomes
    }
}

fn shown(id: Hash, standing: TransactionStatus, proven: Proven) -> CertifiedReceipts {
    let receipts = Vec::from_iter(FinalReceipt::of(id, standing));
    CertifiedReceipts::new(proven.validator_sets, receipts)
}

impl Search<'_> {
    async fn outcome(&mut self, Subject { id, transaction }: &Subject) -> Option<CertifiedReceipts> {
        if let Some((entry, proven)) = self.stored(id).await {
            let standing = TransactionStatus::Stored {
                height: proven.header.height,
                commuting: false,
                outcome: entry.outcome,
            };
            return Some(shown(*id, standing, proven));
        }
        let proven = self.exclusion(transaction.as_ref().filter(|it| !it.is_universal())?).await?;
        Some(shown(*id, TransactionStatus::LeftOut(LeftOutReason::Superseded), proven))
    }

    async fn stored(&self, id: &Hash) -> Option<(Entry, Proven)> {
        let (_, proven) = self.node.fetch_block_proof(self.genesis, id).await.ok()?;
        let Fact::Transaction(entry) = proven.fact.clone() else { return None };
        Some((entry, proven))
    }

    /// A proof that its nonce was still unused after a block past its expiry, or that a rival has used the nonce.
    async fn exclusion(&mut self, transaction: &Transaction) -> Option<Proven> {
        let slot = transaction.slot();
        if let hash_map::Entry::Vacant(vacant) = self.accounts.entry(slot.sender) {
            let fetched = self.node.fetch_account_proof(self.genesis, &slot.sender.to_string()).await;
            vacant.insert(fetched.ok().map(|(_, proven)| proven));
        }
        let proven = self.accounts[&slot.sender].as_ref()?;
        let Fact::Account(_, account) = &proven.fact else { return None };
        if !account.as_ref().is_some_and(|account| account.has_used(slot.nonce)) {
            return transaction.is_expired_at(proven.header.time_ms).then(|| proven.clone());
        }
        let named = self.holder_of(slot).await?;
        let (Entry { transaction: rival, .. }, proven) = self.stored(&named).await?;
        (rival.slot() == slot && !rival.is_universal() && rival.id() != transaction.id()).then_some(proven)
    }

    async fn holder_of(&mut self, Slot { sender, nonce }: Slot) -> Option<Hash> {
        let history = self.histories.entry(sender).or_insert_with(|| History {
            ids: HashMap::new(),
            next_page: Some(ListAccountTransactions::new(sender.to_string())),
        });
        for _ in 0..MAX_HISTORY_PAGES {
            if history.ids.contains_key(&nonce) || Instant::now() >= self.deadline {
                break;
            }
            let mut query = history.next_page.take()?;
            let page = self.node.query(&query).await.ok()?;
            history.ids.extend(page.items.iter().filter_map(|receipt| {
                let sent = receipt.transaction.as_ref()?;
                (sent.sender == sender && !sent.action.is_universal()).then_some((sent.nonce, receipt.id))
            }));
            // The rival is most often among the newest, so only the first page is a small one.
            (query.cursor, query.limit) = (page.next, Limit::MAX);
            history.next_page = query.cursor.is_some().then_some(query);
        }
        history.ids.get(&nonce).copied()
    }
}
