//! Sending questions to peers, and remembering which of them have failed to answer well.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Snapshot, decode_exact};
use paxledger_p2p::{Commands, Download, Event};
use tokio::sync::oneshot;

use super::wire::{self, Answer, Question};
use crate::limits::{
    ANSWER_STEP_BYTES, ANSWER_TIMEOUT, LIAR_PAUSE, MAX_SAVED_STEPS, MAX_TIMEOUT_DOUBLINGS, UNHELPFUL_PAUSE,
};

const SMALL_ANSWER_BYTES: usize = 1 << 10;

/// Why a fetch from a peer has failed.
pub enum FetchError {
    /// The answer did not come, or came too slowly.
    Stalled,
    /// The peer does not have what was asked for.
    Unavailable,
    /// The answer is wrong, in the way that the text says.
    Invalid(String),
}

impl FetchError {
    pub fn invalid(how: impl Display) -> Self {
        Self::Invalid(format!("{how:#}"))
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
    /// The questions that it has yet to answer, by number.
    open: BTreeMap<u64, oneshot::Sender<Vec<u8>>>,
}

pub struct Requester {
    network: Commands,
    peers: Mutex<BTreeMap<PublicKey, Peer>>,
    last_number: AtomicU64,
    me: PublicKey,
    has_seeds: bool,
}

impl Requester {
    pub fn new(me: PublicKey, has_seeds: bool, last: &Snapshot, network: Commands) -> Self {
        let requester =
            Self { network, peers: Mutex::default(), last_number: AtomicU64::new(0), me, has_seeds };
        requester.follow(last);
        requester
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

    /// Takes the answers to its own questions out of the events, and hands every other event back.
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

    /// The peers that may be asked now. The one that has failed most recently comes last.
    pub fn candidates(&self) -> Vec<PublicKey> {
        let (peers, now) = (self.peers.lock(), Instant::now());
        let mut keys: Vec<_> = peers.keys().copied().collect();
        keys.retain(|key| peers[key].is_linked && peers[key].dropped_until < Some(now));
        keys.sort_by_key(|key| peers[key].dropped_until);
        keys
    }

    pub async fn ask(&self, key: PublicKey, question: Question, genesis: Hash) -> Result<Answer, FetchError> {
        let number = self.last_number.fetch_add(1, Ordering::Relaxed);
        let (sender, answer) = oneshot::channel();
        // The link may just be slow, so each stall earns the peer more time.
        let time_limit = self.with_peer(&key, |peer| {
            peer.open.retain(|_, waiting| !waiting.is_closed());
            peer.open.insert(number, sender);
            ANSWER_TIMEOUT * (1 << peer.stalls.min(MAX_TIMEOUT_DOUBLINGS))
        });
        let (download, start) = Download::new(key, question.encode(number));
        self.network.send(start).await;
        let bytes = tokio::select! {
            biased;
            answer = answer => answer.map_err(|_| FetchError::Stalled)?,
            () = stall_of(download, time_limit) => return Err(FetchError::Stalled),
        };
        // Only old blocks and state take long to read.
        let decode = || decode_exact(&bytes, &genesis);
        match if bytes.len() <= SMALL_ANSWER_BYTES { decode() } else { tokio::task::block_in_place(decode) } {
            Ok(Answer::Unavailable) => Err(FetchError::Unavailable),
            answer => answer.map_err(FetchError::invalid),
        }
    }

    /// Asks this peer nothing for a while, and logs why. `source_of` names what it was asked for.
    pub fn drop_peer(&self, key: &PublicKey, source_of: &str, error: FetchError) {
        let (pause, cause) = match &error {
            FetchError::Stalled => (UNHELPFUL_PAUSE, "it does not answer in time".to_owned()),
            FetchError::Unavailable => (UNHELPFUL_PAUSE, "it does not have what was asked for".to_owned()),
            FetchError::Invalid(how) => (LIAR_PAUSE, format!("what it sent is wrong: {how}")),
        };
        tracing::warn!(peer = ?self.name(key), "dropped a peer as a source of {source_of}, since {cause}");
        self.with_peer(key, |peer| {
            peer.dropped_until = Some(Instant::now() + pause);
            peer.stalls = peer.stalls.saturating_add(matches!(error, FetchError::Stalled).into());
        });
    }

    fn with_peer<T>(&self, key: &PublicKey, act: impl FnOnce(&mut Peer) -> T) -> T {
        act(self.peers.lock().entry(*key).or_default())
    }
}

/// Returns once a fetch has failed, or has taken too long for a step of its answer.
async fn stall_of(mut download: Download, time_limit: Duration) {
    let (mut steps, mut deadline) = (0, tokio::time::Instant::now() + time_limit);
    while tokio::time::timeout_at(deadline, download.changed()).await.is_ok() {
        match download.progress() {
            (0, true) => return,
            // The answer is about to be handed over, unless it bears the wrong number.
            (_, true) => return tokio::time::sleep(time_limit).await,
            (bytes, false) if bytes / ANSWER_STEP_BYTES > steps => {
                steps = bytes / ANSWER_STEP_BYTES;
                // Time that a step has left over is kept up to a point, so that a hiccup does not waste all that has come.
                deadline =
                    (deadline + time_limit).min(tokio::time::Instant::now() + MAX_SAVED_STEPS * time_limit);
            }
            _ => {}
        }
    }
}
