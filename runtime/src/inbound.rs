//! Routes the network's events: messages to the verifiers, and fetches and link changes to the driver.
//!
//! It runs on the network thread, so nothing here blocks. What finds no room is dropped, as a link might lose it.

use std::collections::HashMap;
use std::sync::Arc;

use crossbeam_channel::Sender;
use paxledger_consensus::Request;
use paxledger_p2p::Event;
use tokio::sync::Semaphore;

use crate::admission::{Queue, Unchecked};
use crate::driver::Input;
use crate::limits::{MAX_INBOX_BYTES, MESSAGE_CHARGE_BYTES};
use crate::peers::{Links, PeerScores, Route};

pub fn router(
    links: Arc<Links>,
    scores: Arc<PeerScores>,
    verifiers: Arc<Queue>,
    driver: Sender<Input>,
) -> Box<dyn FnMut(Event) + Send> {
    let mut inboxes = HashMap::new();
    let mut take_in = move |route, bytes: Vec<u8>, scores: &PeerScores| {
        let inbox = inboxes.entry(route).or_insert_with(|| Arc::new(Semaphore::new(MAX_INBOX_BYTES))).clone();
        let charge = (bytes.len() + MESSAGE_CHARGE_BYTES).min(MAX_INBOX_BYTES / 2);
        if scores.is_heard(route)
            && scores.may_be_as_large(route, &bytes)
            && let Ok(inbox) = inbox.try_acquire_many_owned(charge as u32)
        {
            verifiers.push_message(Unchecked { route, bytes, inbox });
        }
    };
    Box::new(move |event| match event {
        Event::Message { from, bytes } => take_in(Route { peer: from, is_relayed: false }, bytes, &scores),
        Event::Relayed { through, bytes } => {
            take_in(Route { peer: through, is_relayed: true }, bytes, &scores)
        }
        Event::Request { from, bytes, responder } => {
            if let Ok(Request::Batches(request)) = borsh::from_slice(&bytes)
                && scores.may_fetch(from)
            {
                let _ = driver.try_send(Input::Serve(request, responder));
            }
        }
        Event::LinkUp(peer, greeting) => {
            links.note_up(peer, greeting);
            let _ = driver.try_send(Input::LinkUp);
        }
        Event::LinkDown(peer) => {
            links.note_down(&peer);
            let _ = driver.try_send(Input::LinkDown(peer));
        }
    })
}
