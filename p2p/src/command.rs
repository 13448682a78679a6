//! What the host tells the network, and what the network tells the host.

use libp2p::request_response::ResponseChannel;
use paxledger_crypto::PublicKey;

use crate::codec::Request;
use crate::{Greeting, Peer};

/// Something for the network to do. None is acknowledged: a message for a peer that has no link, or whose queue is
/// full, is dropped.
#[non_exhaustive]
pub enum Command {
    /// Sends a message to every linked peer.
    Broadcast {
        /// The message.
        bytes: Vec<u8>,
        /// Whether peers should pass it on to validators to which this node has no link. Set it only for a message
        /// that proves its own author, since those get it as [`Event::Relayed`].
        relay: bool,
    },
    /// Sends a message to one peer.
    Send {
        /// The peer's key.
        to: PublicKey,
        /// The message.
        bytes: Vec<u8>,
        /// Whether other peers should pass it on if there is no link to `to`. They can then read it.
        relay: bool,
    },
    /// Sends a request, whose answer comes as an [`Event::Message`]. It is dropped if the same one is in flight to
    /// that peer, and a failure is not reported. [`crate::Download`] gives more control.
    Fetch {
        /// The peer to ask.
        from: PublicKey,
        /// The peer gets this in an [`Event::Request`].
        request: Vec<u8>,
    },
    /// Answers an [`Event::Request`]. To the asker, an empty answer is a failed fetch.
    Answer(Responder, Vec<u8>),
    /// Replaces [`crate::Config::peers`], and disconnects the nodes that are no longer listed.
    SetPeers(Vec<Peer>),
    /// Replaces [`crate::Config::max_answer_bytes`].
    SetMaxAnswerBytes(usize),
    /// Sets whether a node that answers at a seed address gets a link although it is not listed. That is on at
    /// first, since a node that is behind may not know the present members.
    AdmitUnlisted(bool),
    /// Starts a fetch that [`crate::Download::new`] has made.
    Download(DownloadRequest),
    /// Like [`Command::Send`] or [`Command::Broadcast`], with two more settings that spare slow links.
    Post {
        /// The one recipient, or `None` for every linked peer.
        to: Option<PublicKey>,
        /// Peers to leave out.
        except: Vec<PublicKey>,
        /// The message.
        bytes: Vec<u8>,
        /// As in [`Command::Broadcast`].
        relay: bool,
        /// Set this if the host may post the same bytes again. A peer then gets no copy of a large message while
        /// the last is on its way, nor for a while after one that took long.
        may_repeat: bool,
    },
}

/// What has come from the peers. The sender's key is authenticated; the bytes are not checked in any way.
pub enum Event {
    /// A peer's message, or its answer to a fetch.
    Message {
        /// The peer that sent it.
        from: PublicKey,
        /// What it sent.
        bytes: Vec<u8>,
    },
    /// A peer's fetch.
    Request {
        /// The peer that asks.
        from: PublicKey,
        /// Its request.
        bytes: Vec<u8>,
        /// For the [`Command::Answer`]. To refuse the request, drop it.
        responder: Responder,
    },
    /// A message that a peer has passed on unread, so it is not to blame if the message is invalid. Accept it only
    /// if it proves its own author.
    Relayed {
        /// The peer that passed it on.
        through: PublicKey,
        /// The message.
        bytes: Vec<u8>,
    },
    /// Messages can now be sent to this peer. The greeting says which protocol version it speaks.
    LinkUp(PublicKey, Greeting),
    /// The link to this peer is gone, with all that was queued for it. The network dials it again while it is a
    /// peer.
    LinkDown(PublicKey),
}

/// The way back to the peer that sent an [`Event::Request`]. It serves for one [`Command::Answer`].
pub struct Responder(pub(crate) ResponseChannel<Vec<u8>>);

/// The network's end of a [`crate::Download`]. The host only passes it on.
pub struct DownloadRequest {
    pub(crate) from: PublicKey,
    pub(crate) request: Request,
}
