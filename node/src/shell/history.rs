//! Old blocks and snapshots between nodes: serving them, and fetching what this node lacks.

mod asker;
mod backfill;
pub mod bootstrap;
mod catching_up;
mod server;
mod throttle;
mod wire;

use std::sync::Arc;

use anyhow::Result;
use paxledger_consensus::Request;
use paxledger_crypto::PublicKey;

use paxledger_p2p::{Commands, Event};

pub use self::asker::Asker;
use self::server::{Server, Wanted};
use self::wire::Question;
use super::reports::Reports;

type Deliver = Box<dyn FnMut(Event) + Send>;

pub struct History {
    asker: Arc<Asker>,
    server: Arc<Server>,
    reports: Arc<Reports>,
}

impl History {
    pub fn start(me: PublicKey, has_seeds: bool, reports: Arc<Reports>, network: Commands) -> Result<Self> {
        let asker = Arc::new(Asker::new(me, has_seeds, reports.books().last(), network.clone()));
        Ok(Self { asker, server: Server::start(reports.clone(), network)?, reports })
    }

    pub fn asker(&self) -> Arc<Asker> {
        self.asker.clone()
    }

    /// Takes what is about old blocks and snapshots out of the events, and passes the rest on.
    pub fn intercept(&self, mut deliver: Deliver) -> Deliver {
        let (asker, server) = (self.asker.clone(), self.server.clone());
        Box::new(move |event| match asker.intercept(event) {
            Some(Event::Request { from, bytes, responder }) if wire::is_ours(&bytes) => {
                if let Some((number, question)) = Question::decode(&bytes) {
                    server.enqueue(from, Wanted::Answer(number, question), responder);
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

    /// Fetches missing blocks and reports progress. It ends only when the node must stop.
    pub async fn run(self) -> anyhow::Error {
        tokio::select! {
            cause = backfill::run(&self.reports, &self.asker) => cause,
            never = catching_up::run(&self.reports, &self.asker) => match never {},
        }
    }
}
