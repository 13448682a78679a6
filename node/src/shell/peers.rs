//! Where each thing that comes from a peer goes. Nothing here blocks: what finds no room is dropped.

mod conduct;
mod limits;

use std::collections::HashMap;
use std::sync::Arc;

use crossbeam_channel::Sender;
use paxledger_consensus::Request;
use paxledger_crypto::PublicKey;
use paxledger_p2p::Event;
use tokio::sync::Semaphore;

pub use self::conduct::Conduct;
use super::driver::Input;
use super::limits::{MAX_INBOX_BYTES, MESSAGE_CHARGE_BYTES};
use super::reports::Reports;
use super::verifier::{Unchecked, Verifiers};

/// What a peer passes on is kept apart from its own messages, so that it cannot crowd out that peer's votes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route {
    pub peer: PublicKey,
    pub is_relayed: bool,
}

pub fn receiver(
    reports: Arc<Reports>,
    verifiers: Verifiers,
    driver: Sender<Input>,
) -> Box<dyn FnMut(Event) + Send> {
    let mut inboxes = HashMap::new();
    let conduct = verifiers.conduct.clone();
    let mut take_in = move |route, bytes: Vec<u8>| {
        let inbox = inboxes.entry(route).or_insert_with(|| Arc::new(Semaphore::new(MAX_INBOX_BYTES))).clone();
        let charge = (bytes.len() + MESSAGE_CHARGE_BYTES).min(MAX_INBOX_BYTES / 2);
        if verifiers.conduct.is_heard(route)
            && verifiers.conduct.may_be_as_large(route, &bytes)
            && let Ok(inbox) = inbox.try_acquire_many_owned(charge as u32)
        {
            verifiers.queue.push_message(Unchecked { route, bytes, inbox });
        }
    };
    Box::new(move |event| match event {
        Event::Message { from, bytes } => take_in(Route { peer: from, is_relayed: false }, bytes),
        Event::Relayed { through, bytes } => take_in(Route { peer: through, is_relayed: true }, bytes),
        Event::Request { from, bytes, responder } => {
            if let Ok(Request::Batches(request)) = borsh::from_slice(&bytes)
                && conduct.may_fetch(from)
            {
                let _ = driver.try_send(Input::Serve(request, responder));
            }
        }
        Event::LinkUp(peer, greeting) => {
            reports.greetings.lock().insert(peer, greeting);
            reports.links.lock().insert(peer);
            let _ = driver.try_send(Input::LinkUp);
        }
        Event::LinkDown(peer) => {
            reports.links.lock().remove(&peer);
            reports.greetings.lock().remove(&peer);
            let _ = driver.try_send(Input::LinkDown(peer));
        }
    })
}
