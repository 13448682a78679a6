//! Asking peers, and remembering which of them have let this node down.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Snapshot, decode_exact};
use paxledger_p2p::{Command, Commands, Event};
use tokio::sync::oneshot;

use super::wire::{self, Answer, Question};
use crate::shell::limits::{ANSWER_PATIENCE, LIAR_PAUSE, MAX_PATIENCE_DOUBLINGS, UNHELPFUL_PAUSE};

/// Why a peer is dropped for another.
pub enum Letdown {
    Stalled,
    Lacks,
    Lied(String),
}

impl Letdown {
    pub fn lied(how: impl Display) -> Self {
        Self::Lied(format!("{how:#}"))
    }
}

#[derive(Default)]
struct Peer {
    /// `None` for a node that is only known from a seed address.
    name: Option<String>,
    is_validator: bool,
    is_linked: bool,
    dropped_until: Option<Instant>,
    stalls: u32,
    /// By the question's number.
    open: BTreeMap<u64, oneshot::Sender<Vec<u8>>>,
}

pub struct Asker {
    network: Commands,
    peers: Mutex<BTreeMap<PublicKey, Peer>>,
    last_number: AtomicU64,
    me: PublicKey,
    has_seeds: bool,
}

impl Asker {
    pub fn new(me: PublicKey, has_seeds: bool, last: &Snapshot, network: Commands) -> Self {
        let asker = Self { network, peers: Mutex::default(), last_number: AtomicU64::new(0), me, has_seeds };
        asker.follow(last);
        asker
    }

    /// Takes the members from the state after a block.
    pub fn follow(&self, last: &Snapshot) {
        let (validators, mut peers) = (last.validators(), self.peers.lock());
        peers.values_mut().for_each(|peer| (peer.name, peer.is_validator) = (None, false));
        let members = validators.members().iter().chain(&last.state.registry().observers);
        for member in members.filter(|member| member.key != self.me) {
            let peer = peers.entry(member.key).or_default();
            (peer.name, peer.is_validator) =
                (Some(member.name.clone()), validators.voter(&member.key).is_some());
        }
    }

    /// Keeps answers for itself, and hands every other event back.
    pub fn intercept(&self, event: Event) -> Option<Event> {
        match &event {
            Event::Message { from, bytes } if wire::is_ours(bytes) => {
                let (number, answer) = Answer::split(bytes)?;
                let _ = self.with_peer(from, |peer| peer.open.remove(&number))?.send(answer.to_vec());
                return None;
            }
            Event::LinkUp(key, _) => self.with_peer(key, |peer| peer.is_linked = true),
            Event::LinkDown(key) => self.with_peer(key, |peer| {
                peer.is_linked = false;
                peer.open.clear();
            }),
            _ => {}
        }
        Some(event)
    }

    pub fn has_peers(&self) -> bool {
        self.has_seeds || self.peers.lock().values().any(|peer| peer.name.is_some())
    }

    pub fn name(&self, key: &PublicKey) -> String {
        self.with_peer(key, |peer| peer.name.clone()).unwrap_or_else(|| key.to_string())
    }

    pub fn is_validator(&self, key: &PublicKey) -> bool {
        self.with_peer(key, |peer| peer.is_validator)
    }

    /// Those that are linked and not dropped. Whoever was dropped most lately comes last.
    pub fn candidates(&self) -> Vec<PublicKey> {
        let (peers, now) = (self.peers.lock(), Instant::now());
        let mut keys: Vec<_> = peers.keys().copied().collect();
        keys.retain(|key| peers[key].is_linked && peers[key].dropped_until < Some(now));
        keys.sort_by_key(|key| peers[key].dropped_until);
        keys
    }

    pub async fn ask(&self, key: PublicKey, question: Question, genesis: Hash) -> Result<Answer, Letdown> {
        let number = self.last_number.fetch_add(1, Ordering::Relaxed);
        let (sender, answer) = oneshot::channel();
        // The link may just be slow, so each stall earns the peer more time.
        let patience = self.with_peer(&key, |peer| {
            peer.open.retain(|_, waiting| !waiting.is_closed());
            peer.open.insert(number, sender);
            ANSWER_PATIENCE * (1 << peer.stalls.min(MAX_PATIENCE_DOUBLINGS))
        });
        self.network.send(Command::Fetch { from: key, request: question.encode(number) }).await;
        let Ok(Ok(bytes)) = tokio::time::timeout(patience, answer).await else {
            return Err(Letdown::Stalled);
        };
        match tokio::task::block_in_place(|| decode_exact(&bytes, &genesis)) {
            Ok(Answer::Unavailable) => Err(Letdown::Lacks),
            answer => answer.map_err(Letdown::lied),
        }
    }

    /// `source_of` is what it was asked for.
    pub fn drop_peer(&self, key: &PublicKey, source_of: &str, letdown: Letdown) {
        let (pause, cause) = match &letdown {
            Letdown::Stalled => (UNHELPFUL_PAUSE, "it does not answer in time".to_owned()),
            Letdown::Lacks => (UNHELPFUL_PAUSE, "it does not have what was asked for".to_owned()),
            Letdown::Lied(how) => (LIAR_PAUSE, format!("what it sent is wrong: {how}")),
        };
        tracing::warn!(peer = ?self.name(key), "dropped a peer as a source of {source_of}, since {cause}");
        self.with_peer(key, |peer| {
            peer.dropped_until = Some(Instant::now() + pause);
            peer.stalls = peer.stalls.saturating_add(matches!(letdown, Letdown::Stalled).into());
        });
    }

    fn with_peer<T>(&self, key: &PublicKey, act: impl FnOnce(&mut Peer) -> T) -> T {
        act(self.peers.lock().entry(*key).or_default())
    }
}
