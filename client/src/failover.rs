//! Asking one node after another, until one gives a fresh answer.

use paxledger_api::AsOf;

use crate::client::AsyncClient;
use crate::error::ClientError;

/// How many nodes must answer `not_found` before the rest go unasked.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NotFound {
    /// Two, because one may lie.
    FromTwoNodes,
    /// All, because a pending transaction may be known to a single node.
    FromAllNodes,
}

impl AsyncClient {
    /// Tries `call` with each node until it succeeds.
    pub(crate) async fn first_answer<T, F: Future<Output = Result<T, ClientError>>>(
        &self,
        not_found: NotFound,
        call: impl Fn(usize) -> F,
    ) -> Result<T, ClientError> {
        let call = &call;
        let fresh = move |node| async move { Ok(AsOf::new(call(node).await?, None, false)) };
        Ok(self.freshest(not_found, fresh).await?.answer)
    }

    /// The first answer that is not stale, or else the one from the highest block.
    ///
    /// After a refusal the next node is asked too, since the first may be lying, or run an older release.
    pub(crate) async fn freshest<T, F: Future<Output = Result<AsOf<T>, ClientError>>>(
        &self,
        not_found: NotFound,
        call: impl Fn(usize) -> F,
    ) -> Result<AsOf<T>, ClientError> {
        let (first, mut errors, mut denials) = (self.current_node(), Vec::new(), 0);
        let mut highest: Option<AsOf<T>> = None;
        for node in self.nodes_from(first) {
            let is_skipped = not_found == NotFound::FromTwoNodes
                && (denials > 1 || (denials == 1 && self.cache().is_unresponsive(self.url_of(node))));
            if is_skipped {
                continue;
            }
            match call(node).await {
                Ok(found) if !found.stale => {
                    self.switch_to(node);
                    return Ok(found);
                }
                Ok(found) => highest = highest.filter(|best| best.height >= found.height).or(Some(found)),
                Err(cause) => {
                    denials += usize::from(cause.reason() == Some("not_found"));
                    if cause.is_retryable() {
                        self.fail_over_from(node);
                    }
                    errors.push(cause);
                }
            }
        }
        highest.ok_or_else(|| ClientError::most_telling(errors))
    }
}
