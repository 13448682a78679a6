//! The stream of blocks, or of one account's.

use std::sync::Arc;

use futures::stream::{self, Stream};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;

use super::KEEP_ALIVE;
use crate::limits::KEEP_ALIVE_INTERVAL;
use crate::response::to_json;
use crate::{Backend, Failure};

struct Follower<B> {
    backend: Arc<B>,
    account: Option<PublicKey>,
    /// The height of the event that is being sent, or else the lowest height that the next one may have.
    height: Height,
    /// Set while an event is partly sent.
    cursor: Option<String>,
}

pub(super) async fn chunks<B: Backend>(
    backend: Arc<B>,
    from: Option<Height>,
    account: Option<&str>,
) -> Result<impl Stream<Item = String> + use<B>, Failure> {
    let (height, account) = backend.follow(from, account).await?;
    let follower = Follower { backend, account, height, cursor: None };
    Ok(stream::unfold(follower, async |mut follower| Some((follower.next_chunk().await.ok()?, follower))))
}

impl<B: Backend> Follower<B> {
    async fn next_chunk(&mut self) -> Result<String, Failure> {
        let mut chunk = ",".to_owned();
        if self.cursor.is_none() {
            let next = self.backend.next_block(self.height, self.account);
            let Ok(block) = tokio::time::timeout(KEEP_ALIVE_INTERVAL, next).await else {
                return Ok(KEEP_ALIVE.to_owned());
            };
            let block = block?;
            self.height = block.height;
            chunk = format!("id: {}\nevent: block\ndata: {}", block.height, to_json(&block));
            if self.account.is_some() {
                chunk.replace_range(chunk.len() - "}".len().., r#","transactions":["#);
            }
        }
        if let Some(account) = self.account {
            let page = self.backend.receipts_in(self.height, account, self.cursor.take()).await?;
            chunk += &page.items.iter().map(to_json).collect::<Vec<_>>().join(",");
            self.cursor = page.next;
            if self.cursor.is_some() {
                return Ok(chunk);
            }
            let lapses = self.backend.lapses_in(self.height, account).await?;
            chunk += &if lapses.is_empty() {
                "]}".to_owned()
            } else {
                format!(r#"],"lapses":{}}}"#, to_json(&lapses))
            };
        }
        self.height += 1;
        Ok(chunk + "\n\n")
    }
}
