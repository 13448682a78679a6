//! A member whose messages a test writes by hand.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use paxledger_crypto::{Hash, PublicKey, SecretKey};
use paxledger_p2p::{Command, Commands, Config, Event, Peer};

use crate::harness::{Network, eventually, public, secret_key};

pub struct Mock {
    commands: Commands,
    _runtime: tokio::runtime::Runtime,
}

pub fn secret(node: usize) -> SecretKey {
    secret_key(&format!("v{node}"))
}

pub fn public_key(node: usize) -> PublicKey {
    public(&format!("v{node}")).parse().unwrap()
}

pub fn genesis(network: &Network) -> Hash {
    network.genesis_hash.parse().unwrap()
}

impl Mock {
    /// Takes the place of `v{node}`, and returns once it is linked to `peers`, who alone may connect.
    pub fn join(
        network: &Network,
        node: usize,
        peers: &[usize],
        mut react: impl FnMut(Event) -> Option<Command> + Send + 'static,
    ) -> Self {
        let peer = |node: &usize| Peer {
            name: format!("v{node}"),
            key: public_key(*node),
            addresses: vec![network.peer_address(*node).parse().unwrap()],
            is_validator: true,
        };
        let config = Config {
            genesis: genesis(network),
            key: secret(node),
            peers: peers.iter().map(peer).collect(),
            listen: network.peer_address(node).parse().unwrap(),
            advertise: Vec::new(),
            seeds: Vec::new(),
            max_message_bytes: 2 << 20,
            max_answer_bytes: 2 << 20,
            newest_rules: paxledger_ledger::NEWEST_RULES,
        };
        let ((commands, queue), links) = (Commands::with_queue(), Arc::new(AtomicUsize::new(0)));
        let (count, reactions) = (links.clone(), commands.clone());
        let deliver = move |event| {
            count.fetch_add(usize::from(matches!(event, Event::LinkUp(..))), Ordering::Relaxed);
            if let Some(command) = react(event) {
                reactions.offer(command);
            }
        };
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        runtime.spawn(async {
            paxledger_p2p::Network::new(config, Box::new(deliver)).unwrap().run(queue).await
        });
        eventually("the mock has its links", || links.load(Ordering::Relaxed) >= peers.len());
        Self { commands, _runtime: runtime }
    }

    pub fn order(&self, command: Command) {
        // A flood must go at the pace of the mock's links, or it spends all its time on messages that it drops.
        while self.commands.waiting() >= 16 && !self.commands.is_closed() {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        assert!(self.commands.offer(command));
    }
}
