//! What the node's threads share so that queries never wait for consensus.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use paxledger_consensus::{Consensus, RuleCounts, Voice};
use paxledger_crypto::{Hash, LookupMap, PublicKey};
use paxledger_ledger::{Height, Snapshot, View};
use paxledger_p2p::Greeting;
use paxledger_replica::{Books, Update};
use paxledger_store::Archive;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Notify, watch};

use super::activity::Activity;
use super::blocks::BlockTimes;
use super::indexes::Indexes;
use super::limits::MAX_DISK_READERS;
use super::meters::Meters;

pub struct Reports {
    pub archive: Archive,
    /// For the pages of a history, each of whose transactions may be in another part of the disk.
    pub readers: ThreadPool,
    pub indexes: Indexes,
    pub block_times: BlockTimes,
    pub activity: Mutex<Activity>,
    pub meters: Meters,
    pub rules: Mutex<RuleCounts>,
    pub links: Mutex<BTreeSet<PublicKey>>,
    pub greetings: Mutex<BTreeMap<PublicKey, Greeting>>,
    books: RwLock<Books>,
    watched: Mutex<LookupMap<Hash, Arc<Notify>>>,
    /// The last block's height.
    height: watch::Sender<Height>,
    /// What each peer has last claimed.
    peer_heights: Mutex<BTreeMap<PublicKey, Height>>,
    view: AtomicU64,
    network_height: AtomicU64,
    is_caught_up: AtomicBool,
    voice: Mutex<Voice>,
}

/// Is told of each change to one receipt, for as long as it lives.
pub struct Watch<'a> {
    reports: &'a Reports,
    id: Hash,
    changes: Option<Arc<Notify>>,
}

impl Reports {
    pub fn new(stored: Snapshot, archive: Archive) -> anyhow::Result<Self> {
        let readers =
            ThreadPoolBuilder::new().num_threads(MAX_DISK_READERS).thread_name(|_| "reader".to_owned());
        Ok(Self {
            archive,
            readers: readers.build()?,
            indexes: Indexes::after(stored.clone()),
            block_times: BlockTimes::default(),
            activity: Mutex::default(),
            meters: Meters::default(),
            rules: Mutex::default(),
            links: Mutex::default(),
            greetings: Mutex::default(),
            height: watch::Sender::new(stored.header.height),
            peer_heights: Mutex::default(),
            books: RwLock::new(Books::after(stored)),
            watched: Mutex::default(),
            view: AtomicU64::new(0),
            network_height: AtomicU64::new(0),
            is_caught_up: AtomicBool::new(false),
            voice: Mutex::new(Voice::Asking),
        })
    }

    /// The driver waits for this lock, so no disk read happens under it.
    pub fn books(&self) -> RwLockReadGuard<'_, Books> {
        self.books.read()
    }

    pub fn publish(&self, updates: Vec<Update>) {
        let mut changed = Vec::new();
        let mut books = self.books.write();
        updates.into_iter().for_each(|update| books.apply(update, &mut |id| changed.push(*id)));
        let height = books.last().header.height;
        drop(books);
        self.height.send_if_modified(|known| std::mem::replace(known, height) != height);
        let watched = self.watched.lock();
        changed.iter().filter_map(|id| watched.get(id)).for_each(|changes| changes.notify_waiters());
    }

    /// Changes with each block.
    pub fn blocks(&self) -> watch::Receiver<Height> {
        self.height.subscribe()
    }

    /// With `me`, if it is one.
    pub fn validators_in_touch(&self, me: &PublicKey) -> usize {
        let links = self.links.lock().clone();
        let books = self.books();
        links.iter().chain([me]).filter(|node| books.last().validators().voter(node).is_some()).count()
    }

    pub fn height_claimed_by(&self, peer: &PublicKey) -> Option<Height> {
        self.peer_heights.lock().get(peer).copied()
    }

    pub fn archived(&self, height: Height) {
        self.books.write().archived(height);
    }

    pub fn watch(&self, id: Hash) -> Watch<'_> {
        Watch { reports: self, id, changes: Some(self.watched.lock().entry(id).or_default().clone()) }
    }

    pub fn note_consensus(&self, consensus: &Consensus) {
        self.note_voice(consensus.voice());
        self.rules.lock().clone_from(&consensus.rules);
        let mut peer_heights = self.peer_heights.lock();
        if *peer_heights != *consensus.peer_heights() {
            peer_heights.clone_from(consensus.peer_heights());
        }
        self.is_caught_up.store(consensus.is_caught_up(), Ordering::Relaxed);
        if self.view.swap(consensus.view(), Ordering::Relaxed) != consensus.view() {
            tracing::info!(view = consensus.view(), "entered a view");
        }
    }

    fn note_voice(&self, voice: Voice) {
        let before = std::mem::replace(&mut *self.voice.lock(), voice);
        match (before, voice) {
            _ if before == voice => {}
            (_, Voice::Lost { .. } | Voice::SilentUntil(_)) => {
                tracing::warn!("{}", self.silence().unwrap_or_default())
            }
            (Voice::Lost { .. } | Voice::SilentUntil(_), _) => tracing::info!("this validator votes again"),
            _ => {}
        }
    }

    /// Why this validator signs nothing, if so.
    pub fn silence(&self) -> Option<String> {
        let lost = "this validator's data folder lacks some of what it may have signed";
        let is_alone = self.books().last().validators().size() == 1;
        match *self.voice.lock() {
            Voice::Free => None,
            Voice::Lost { .. } if is_alone => Some(format!(
                "{lost}, and no other validator can tell it what; to give that up for good and go on from here, \
                 start it once with --force-rejoin"
            )),
            Voice::Asking => {
                Some("this validator has just started, and waits to hear from a quorum".to_owned())
            }
            Voice::Lost { answers_needed } => Some(format!(
                "{lost}, and it waits to hear from {answers_needed} more of the others; if they can never form a quorum \
                 without it, start it with --force-rejoin"
            )),
            Voice::SilentUntil(height) => {
                Some(format!("{lost}, so it votes again only after block {height}"))
            }
        }
    }

    pub fn note_network_height(&self, height: Height) {
        self.network_height.store(height, Ordering::Relaxed);
    }

    /// How far this node has come in catching up, if it is behind.
    pub fn lag(&self) -> Option<String> {
        let (height, target) =
            (self.books().last().header.height, self.network_height.load(Ordering::Relaxed));
        let progress =
            if target > height { format!(", and is at block {height} of {target}") } else { String::new() };
        (!self.is_caught_up()).then(|| format!("this node is catching up{progress}"))
    }

    /// Which older blocks this node lacks, if any.
    pub fn gaps(&self) -> Option<String> {
        let missing = self.archive.missing();
        let books = self.books();
        let cure = match books.last().validators().size() + books.last().state.registry().observers.len() {
            1 => "has no peer to fetch from; stop it, and run `paxledger repair` with --backup",
            _ => "is fetching from its peers",
        };
        (!missing.is_empty()).then(|| format!("this node lacks {missing}, and {cure}"))
    }

    pub fn view(&self) -> View {
        self.view.load(Ordering::Relaxed)
    }

    pub fn is_caught_up(&self) -> bool {
        self.is_caught_up.load(Ordering::Relaxed)
    }
}

impl Watch<'_> {
    /// Completes at the first change after this call, even if it is awaited later.
    pub fn changed(&self) -> impl Future<Output = ()> {
        let change = self.changes.as_ref().map(|changes| changes.notified());
        async {
            if let Some(change) = change {
                change.await;
            }
        }
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        // Under the lock, so that the last of several watchers sees that it is the last.
        let mut watched = self.reports.watched.lock();
        self.changes = None;
        if watched.get(&self.id).is_some_and(|changes| Arc::strong_count(changes) == 1) {
            watched.remove(&self.id);
        }
    }
}
