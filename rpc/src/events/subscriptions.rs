//! The streams of final receipts and of postings.

use futures::stream::{self, Stream, StreamExt};
use paxledger_api::service::{Batches, StreamEvent};
use tokio::time::{Instant, timeout_at};

use super::KEEP_ALIVE;
use crate::limits::{KEEP_ALIVE_INTERVAL, PROGRESS_INTERVAL};
use crate::response::to_json;

struct Follower {
    batches: Batches<StreamEvent>,
    /// An id to resume from that has not been sent. On a quiet stream it waits, so that not every block costs an event.
    progress: Option<String>,
    /// Whether the client would get events again if it resumed now, or has no id yet.
    needs_progress: bool,
}

pub(super) fn chunks(batches: Batches<StreamEvent>) -> impl Stream<Item = String> {
    let follower = Follower { batches, progress: None, needs_progress: true };
    stream::unfold(follower, async |mut follower| Some((follower.next_chunk().await?, follower)))
}

impl Follower {
    async fn next_chunk(&mut self) -> Option<String> {
        let (mut chunk, began) = (String::new(), Instant::now());
        while chunk.is_empty() {
            let patience = if self.progress.is_some() { PROGRESS_INTERVAL } else { KEEP_ALIVE_INTERVAL };
            match timeout_at(began + patience, self.batches.next()).await {
                Ok(batch) => batch?.ok()?.into_iter().for_each(|event| self.write(event, &mut chunk)),
                Err(_) => chunk = self.take_progress().unwrap_or_else(|| KEEP_ALIVE.to_owned()),
            }
        }
        Some(chunk)
    }

    fn write(&mut self, event: StreamEvent, chunk: &mut String) {
        let (name, data) = match event {
            StreamEvent::Receipt(receipt) => ("receipt", to_json(&receipt)),
            StreamEvent::Lapse(posting) => ("lapse", to_json(&posting)),
            StreamEvent::Posting(posting) => {
                self.progress = None;
                return *chunk +=
                    &format!("id: {}\nevent: posting\ndata: {}\n\n", posting.id, to_json(&posting));
            }
            StreamEvent::Progress(id) => {
                self.progress = Some(id);
                if std::mem::take(&mut self.needs_progress) {
                    chunk.extend(self.take_progress());
                }
                return;
            }
            _ => return,
        };
        self.needs_progress = true;
        *chunk += &format!("event: {name}\ndata: {data}\n\n");
    }

    fn take_progress(&mut self) -> Option<String> {
        self.progress.take().map(|id| format!("id: {id}\nevent: progress\ndata: {{}}\n\n"))
    }
}
