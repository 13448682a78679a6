//! Block sync and state sync: serving old blocks and snapshots to peers, and fetching what this node lacks.
//!
//! It is no part of consensus, which fetches the blocks after its last one by itself.

mod backfill;
pub mod bootstrap;
pub mod compact;
mod heights;
mod pruned;
mod requester;
mod server;
mod speeds;
mod throttle;
mod wire;

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Result;
use paxledger_consensus::Request;
use paxledger_crypto::PublicKey;
use paxledger_ledger::Snapshot;
use paxledger_p2p::{Command, Commands, Event};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use self::compact::CompactRequest;
pub use self::pruned::too_far_behind;
use self::requester::Requester;
use self::server::{Server, Wanted};
use self::wire::{Answer, Question};
use crate::peers::Links;
use crate::threads::Threads;
use crate::view::{ChainView, Freshness};

type Deliver = Box<dyn FnMut(Event) + Send>;

pub struct BlockSync {
    requester: Arc<Requester>,
    server: Arc<Server>,
    chain: Arc<ChainView>,
    network: Commands,
}

impl BlockSync {
    pub fn new(me: PublicKey, has_seeds: bool, chain: Arc<ChainView>, network: Commands) -> Self {
        let requester = Arc::new(Requester::new(me, has_seeds, &chain.last(), network.clone()));
        Self { requester, server: Arc::default(), chain, network }
    }

    /// Starts the thread that answers peers, which runs until [`Self::close_server`].
    pub fn start_server(&self, threads: &mut Threads) -> Result<()> {
        let (server, chain, network) = (self.server.clone(), self.chain.clone(), self.network.clone());
        threads.spawn("sync-server", move || {
            server.run(chain, &network);
            Ok(())
        })
    }

    pub fn close_server(&self) {
        self.server.close();
    }

    /// Takes the members from the state after block `last`.
    pub fn follow(&self, last: &Snapshot) {
        self.requester.follow(last);
    }

    /// Takes what is about old blocks and snapshots out of the events, and passes the rest on.
    pub fn intercept(&self, mut deliver: Deliver) -> Deliver {
        let (requester, server) = (self.requester.clone(), self.server.clone());
        let (height, network) = (self.chain.heights(), self.network.clone());
        Box::new(move |event| match requester.intercept(event) {
            Some(Event::Request { from, bytes, responder }) if wire::is_ours(&bytes) => {
                match Question::decode(&bytes) {
                    // A peer judges by this whether it is level, so it must not wait behind large answers.
                    Some((number, Question::Height)) => {
                        let answer = Answer::Height(*height.borrow()).encode(number);
                        network.offer(Command::Answer(responder, answer));
                    }
                    Some((number, question)) => {
                        server.enqueue(from, Wanted::Answer(number, question), responder)
                    }
                    None => {
                        if let Some(request) = CompactRequest::decode(&bytes) {
                            server.enqueue(from, Wanted::CompactBlocks(request), responder)
                        }
                    }
                }
            }
            Some(Event::Request { from, bytes, responder }) => match borsh::from_slice(&bytes) {
                Ok(Request::Blocks { from: first }) => {
                    server.enqueue(from, Wanted::BlocksFrom(first), responder)
                }
                _ => deliver(Event::Request { from, bytes, responder }),
            },
            Some(Event::LinkDown(peer)) => {
                server.forget_what_was_sent(&peer);
                deliver(Event::LinkDown(peer));
            }
            Some(event) => deliver(event),
            None => {}
        })
    }

    /// Starts the task that fetches missing blocks. It ends at `stop`, or cancels that when it fails. It blocks on the
    /// disk, so it cannot be aborted: await it before its runtime shuts down.
    pub fn start_backfill(&self, stop: CancellationToken) -> JoinHandle<Result<()>> {
        let (chain, requester) = (self.chain.clone(), self.requester.clone());
        tokio::spawn(async move {
            let _stop_at_end = stop.drop_guard_ref();
            stop.run_until_cancelled(backfill::run(&chain, &requester)).await.map_or(Ok(()), Err)
        })
    }

    /// Keeps `freshness` up to date, by asking the validators for their heights, and for what they have pruned.
    pub async fn track_heights(&self, freshness: &Freshness, links: &Links) -> Infallible {
        tokio::select! {
            never = heights::run(&self.chain, freshness, links, &self.requester) => never,
            never = pruned::run(&self.chain, freshness, links, &self.requester) => never,
        }
    }
}
