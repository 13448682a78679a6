//! Where each thing that comes from a peer goes. Nothing here blocks: what finds no room is dropped.

mod conduct;
mod limits;

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender};
use paxledger_consensus::{Message, Request};
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Height, encode};
use paxledger_p2p::{Command, Event, Responder};
use tokio::sync::{Semaphore, mpsc};

pub use self::conduct::Conduct;
use super::driver::Input;
use super::limits::{
    MAX_INBOX_BYTES, MAX_WAITING_FETCHES, MESSAGE_CHARGE_BYTES, max_answer_bytes, max_message_bytes,
};
use super::reports::Reports;
use super::verifier::{Unchecked, Verifiers};

/// What a peer passes on is kept apart from its own messages, so that it cannot crowd out that peer's votes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route {
    pub peer: PublicKey,
    pub is_relayed: bool,
}

pub fn receiver(
    genesis: &Genesis,
    reports: Arc<Reports>,
    verifiers: Verifiers,
    driver: Sender<Input>,
    network: mpsc::Sender<Command>,
) -> Result<Box<dyn FnMut(Event) + Send>> {
    let (block_fetches, queue) = crossbeam_channel::bounded(MAX_WAITING_FETCHES);
    let served = reports.clone();
    std::thread::Builder::new()
        .name("block-server".into())
        .spawn(move || serve_blocks(&served, &queue, &network))?;
    let registry = genesis.registry();
    let inbox_bytes = MAX_INBOX_BYTES.max(max_answer_bytes(registry)).max(max_message_bytes(registry))
        + MESSAGE_CHARGE_BYTES;
    let mut inboxes = HashMap::new();
    let conduct = verifiers.conduct.clone();
    let mut take_in = move |route, bytes: Vec<u8>| {
        let inbox = inboxes.entry(route).or_insert_with(|| Arc::new(Semaphore::new(inbox_bytes))).clone();
        if verifiers.conduct.is_heard(route)
            && let Ok(inbox) = inbox.try_acquire_many_owned((bytes.len() + MESSAGE_CHARGE_BYTES) as u32)
        {
            verifiers.queue.push_message(Unchecked { route, bytes, inbox });
        }
    };
    Ok(Box::new(move |event| match event {
        Event::Message { from, bytes } => take_in(Route { peer: from, is_relayed: false }, bytes),
        Event::Relayed { through, bytes } => take_in(Route { peer: through, is_relayed: true }, bytes),
        Event::Request { from, bytes, responder } => match borsh::from_slice(&bytes) {
            Ok(Request::Batches(request)) => {
                if conduct.may_fetch(from) {
                    let _ = driver.try_send(Input::Serve(request, responder));
                }
            }
            Ok(Request::Blocks { from }) => drop(block_fetches.try_send((from, responder))),
            Err(_) => {}
        },
        Event::LinkUp(peer) => {
            reports.links.lock().insert(peer);
            let _ = driver.try_send(Input::LinkUp);
        }
        Event::LinkDown(peer) => drop(reports.links.lock().remove(&peer)),
    }))
}

fn serve_blocks(reports: &Reports, fetches: &Receiver<(Height, Responder)>, network: &mpsc::Sender<Command>) {
    for (from, responder) in fetches {
        match reports.blocks_from(from) {
            Ok(blocks) => {
                drop(network.try_send(Command::Answer(responder, encode(&Message::Blocks(blocks)))))
            }
            Err(cause) => tracing::error!(%cause, "cannot serve a block to a peer"),
        }
    }
}
