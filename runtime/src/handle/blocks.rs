//! A subscription to blocks.

use std::sync::{Arc, Weak};

use paxledger_api::service::Failure;
use paxledger_api::{Block, BlockId};
use paxledger_ledger::Height;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::Service;
use crate::view::stopping;

/// The blocks of a node, in order. It holds no queue, so a slow reader costs the node nothing and misses nothing.
///
/// [`ListBlockTransactions`](paxledger_api::query::ListBlockTransactions) gives a block's transactions.
pub struct Blocks {
    /// Weak, so that a forgotten subscription does not keep the data folder locked.
    service: Weak<Service>,
    heights: watch::Receiver<Height>,
    stop: CancellationToken,
    next: Height,
}

impl Blocks {
    pub(super) fn new(service: &Arc<Service>, next: Height) -> Self {
        Self {
            service: Arc::downgrade(service),
            heights: service.chain.heights(),
            stop: service.chain.stop.clone(),
            next,
        }
    }

    /// Waits for the next block. `None` once the node stops.
    ///
    /// It fails if the node lacks that block, as it may for a while after a start from a snapshot. After a failure,
    /// and if the future is dropped, the next call tries the same block.
    pub async fn next(&mut self) -> Option<Result<Block, Failure>> {
        let height = self.next;
        let read = async {
            self.heights.wait_for(|last| *last >= height).await.map_err(|_| stopping())?;
            self.service.upgrade().ok_or_else(stopping)?.block(BlockId::Height(height)).await
        };
        let block = self.stop.run_until_cancelled(read).await?;
        self.next += Height::from(block.is_ok());
        Some(block)
    }
}
