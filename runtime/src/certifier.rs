//! Receipt certificates: signing final statuses and other claims for peers, and gathering their signatures for a client.
//!
//! It is no part of consensus. It reads what the node has reported, and nothing here can hold up a vote.

mod claims;
mod limits;
mod statuses;
mod wire;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use paxledger_api::service::limits::ITEM_CHARGE_BYTES;
use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
use paxledger_ledger::{FinalReceipt, ReceiptSignature, ValidatorSet, decode_exact};
use paxledger_p2p::{Command, Commands, Event};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};

pub use self::claims::Claim;
use self::limits::{
    MAX_RECEIPTS, MAX_REQUEST_BYTES, MAX_SERVED_BYTES, MAX_UNANSWERED_BYTES, REQUEST_CHARGE_BYTES,
    SIGNATURE_TIMEOUT, SIGNER_TIMEOUT,
};
use self::statuses::StatusReader;
pub use self::statuses::{Final, Status};
use self::wire::Request;
use crate::peers::Links;
use crate::view::{ChainView, Subject};

type Deliver = Box<dyn FnMut(Event) + Send>;

pub struct Certifier {
    key: SecretKey,
    genesis: Hash,
    chain: Arc<ChainView>,
    links: Arc<Links>,
    network: Commands,
    reader: StatusReader,
    api_turn: tokio::sync::Mutex<()>,
    last_number: AtomicU64,
    peers: Mutex<BTreeMap<PublicKey, Arc<Peer>>>,
}

struct Peer {
    /// Bytes that this node may still send it in requests, until it answers some.
    sent: Arc<Semaphore>,
    /// The requests that it has yet to answer, by number.
    open: Mutex<HashMap<u64, oneshot::Sender<ReceiptSignature>>>,
    /// Bytes of its own requests that this node may still take on.
    served: Arc<Semaphore>,
    /// Lets its requests read the disk only one at a time.
    turn: tokio::sync::Mutex<()>,
}

fn charge(request: &[u8]) -> u32 {
    request.len().clamp(REQUEST_CHARGE_BYTES, MAX_REQUEST_BYTES) as u32
}

impl Certifier {
    pub fn new(key: SecretKey, chain: Arc<ChainView>, links: Arc<Links>, network: Commands) -> Arc<Self> {
        let (genesis, reader) = (chain.genesis, StatusReader::new(chain.clone()));
        let (api_turn, last_number, peers) = Default::default();
        Arc::new(Self { key, genesis, chain, links, network, reader, api_turn, last_number, peers })
    }

    /// Takes what is about receipts out of the events, and passes the rest on. The work runs on the caller's runtime.
    pub fn intercept(self: &Arc<Self>, mut deliver: Deliver) -> Deliver {
        let (this, runtime) = (self.clone(), Handle::current());
        Box::new(move |event| match event {
            Event::Message { from, bytes } if bytes.first() == Some(&wire::REQUEST) => {
                let room = this.peer(from).served.clone().try_acquire_many_owned(charge(&bytes));
                if let Some(room) = room.ok().filter(|_| bytes.len() <= MAX_REQUEST_BYTES) {
                    let this = this.clone();
                    runtime.spawn(async move { drop((this.serve(from, bytes).await, room)) });
                }
            }
            Event::Message { from, bytes } if bytes.first() == Some(&wire::ANSWER) => {
                if bytes.len() <= MAX_REQUEST_BYTES
                    && let Some((number, signature)) = wire::decode_answer(&bytes)
                    && let Some(waiting) = this.peer(from).open.lock().remove(&number)
                {
                    let _ = waiting.send(signature);
                }
            }
            event => deliver(event),
        })
    }

    /// This node's own status for each subject, once all are final or `until` has come.
    pub async fn final_statuses(&self, subjects: &[Subject], until: Instant) -> Vec<Status> {
        self.reader.statuses(subjects, until, &self.api_turn).await
    }

    /// The receipts of `finals` and then of `claims`, which this node must know to be true. With them come signatures of
    /// `validators`, by ascending signer: f+1 on each receipt, unless too few have answered in time.
    pub async fn gather(
        self: &Arc<Self>,
        finals: &[Final],
        claims: Vec<Claim>,
        validators: &ValidatorSet,
    ) -> (Vec<FinalReceipt>, Vec<ReceiptSignature>) {
        let request =
            Request::new(self.last_number.fetch_add(1, Ordering::Relaxed), validators.epoch, finals, claims);
        let (deadline, receipts) = (Instant::now() + SIGNATURE_TIMEOUT, request.all_receipts());
        let mut lacking = vec![validators.tolerated_faults() + 1; receipts.len()];
        let mut signatures = Vec::new();
        // True once no receipt lacks a signature.
        let mut add = |signature: Option<ReceiptSignature>| {
            let mut is_needed = false;
            for (lacks, place) in lacking.iter_mut().zip(0..).filter(|(lacks, _)| **lacks > 0) {
                if signature
                    .as_ref()
                    .is_some_and(|signature| signature.skipped.binary_search(&place).is_err())
                {
                    (*lacks, is_needed) = (*lacks - 1, true);
                }
            }
            signatures.extend(signature.filter(|_| is_needed));
            lacking.iter().all(|lacks| *lacks == 0)
        };
        if !add(self.sign(&receipts, Vec::new(), validators)) {
            let mut answers = self.ask_all(&request, validators);
            while let Ok(Some(answer)) = timeout_at(deadline, answers.join_next()).await {
                let is_genuine = |(peer, signature): &(PublicKey, ReceiptSignature)| {
                    validators.key(signature.signer) == Some(peer)
                        && validators
                            .certified_receipts(&receipts, std::slice::from_ref(signature), &self.genesis)
                            .is_ok()
                };
                if add(answer.ok().flatten().filter(is_genuine).map(|(_, signature)| signature)) {
                    break;
                }
            }
        }
        signatures.sort_by_key(|signature| signature.signer);
        (receipts, signatures)
    }

    fn ask_all(
        self: &Arc<Self>,
        request: &Request,
        validators: &ValidatorSet,
    ) -> JoinSet<Option<(PublicKey, ReceiptSignature)>> {
        let (bytes, greetings) = (Arc::<[u8]>::from(request.encode()), self.links.greetings());
        let signers = greetings.iter().filter(|(peer, greeting)| {
            validators.voter(peer).is_some() && greeting.newest_protocol() >= wire::FIRST_PROTOCOL_VERSION
        });
        signers.map(|(peer, _)| self.clone().ask(*peer, request.number, bytes.clone())).collect()
    }

    async fn ask(
        self: Arc<Self>,
        key: PublicKey,
        number: u64,
        bytes: Arc<[u8]>,
    ) -> Option<(PublicKey, ReceiptSignature)> {
        let (peer, (waiting, answer)) = (self.peer(key), oneshot::channel());
        let room = peer
            .sent
            .clone()
            .acquire_many_owned(charge(&bytes).min(MAX_UNANSWERED_BYTES as u32))
            .await
            .ok()?;
        peer.open.lock().insert(number, waiting);
        self.network.offer(Command::Send { to: key, bytes: bytes.to_vec(), relay: false });
        // In a task of its own, so that the request counts against this peer even after quicker peers have sufficed.
        let answered = tokio::spawn(async move {
            let signature = timeout(SIGNATURE_TIMEOUT, answer).await;
            drop((peer.open.lock().remove(&number), room));
            Some((key, signature.ok()?.ok()?))
        });
        answered.await.ok()?
    }

    async fn serve(&self, from: PublicKey, bytes: Vec<u8>) -> Option<()> {
        let request: Request = decode_exact(&bytes, &self.genesis).ok()?;
        let count =
            Some(request.receipts.len() + request.claims.len()).filter(|count| *count <= MAX_RECEIPTS)?;
        let more = (count * ITEM_CHARGE_BYTES).saturating_sub(charge(&bytes) as usize);
        let peer = self.peer(from);
        let _room = peer.served.clone().try_acquire_many_owned(more as u32).ok()?;
        let (receipts, Request { number, epoch, receipts: claimed, transactions, claims }) =
            (request.all_receipts(), request);
        let transactions: HashMap<_, _> = transactions.into_iter().map(|each| (each.id(), each)).collect();
        let subjects: Vec<_> =
            claimed.iter().map(|claim| (claim.id, transactions.get(&claim.id).cloned())).collect();
        let until = Instant::now() + SIGNER_TIMEOUT;
        let own = self.reader.statuses(&subjects, until, &peer.turn).await;
        let agrees = |(own, claim): (&Status, _)| matches!(own, Ok(Some((own, _))) if own == claim);
        let are_true =
            own.iter().zip(&claimed).map(agrees).chain(self.reader.are_true(claims, until, &peer.turn).await);
        let skipped = (0..).zip(are_true).filter(|(_, is_true)| !is_true).map(|(place, _)| place).collect();
        // A true receipt is true in any epoch, so the requester's is taken, though this node may be a block ahead.
        let validators = self.chain.recent().last().state.registry().validators.of(epoch)?.clone();
        let answer = wire::encode_answer(number, &self.sign(&receipts, skipped, &validators)?);
        self.network.offer(Command::Send { to: from, bytes: answer, relay: false }).then_some(())
    }

    /// Signs all receipts but those `skipped`. `None` if this node is not one of `validators`.
    fn sign(
        &self,
        receipts: &[FinalReceipt],
        skipped: Vec<u32>,
        validators: &ValidatorSet,
    ) -> Option<ReceiptSignature> {
        let seat = validators.voter(&self.key.public_key())?;
        Some(ReceiptSignature::new(receipts, skipped, &self.genesis, validators.epoch, seat, &self.key))
    }

    fn peer(&self, key: PublicKey) -> Arc<Peer> {
        let new = || {
            let [sent, served] =
                [MAX_UNANSWERED_BYTES, MAX_SERVED_BYTES].map(|bytes| Arc::new(Semaphore::new(bytes)));
            Arc::new(Peer { sent, served, open: Mutex::default(), turn: tokio::sync::Mutex::default() })
        };
        self.peers.lock().entry(key).or_insert_with(new).clone()
    }
}
