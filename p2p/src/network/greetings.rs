//! A connection becomes a link only once the two nodes have found a protocol version in common.

use libp2p::PeerId;
use libp2p::request_response::{Event, Message, OutboundFailure};

use super::Network;
use crate::Greeting;
use crate::codec::Request;

const NO_GREETING: &str =
    "it does not say which protocol versions it speaks; check that it runs a release of paxledger";

/// How far a connection has come towards being a link.
#[derive(Default)]
pub(super) struct LinkSetup {
    /// The peer's greeting, kept only if the two have a protocol version in common.
    pub greeting: Option<Greeting>,
    pub is_refused: bool,
    /// Whether the peer has this node's greeting. Until then, it would drop what it is sent.
    pub has_our_greeting: bool,
    /// Whether gossipsub has received the peer's subscriptions.
    pub has_topics: bool,
}

impl Network {
    /// Sends this node's greeting. That is done whenever a connection opens or closes, since the last greeting may
    /// have been lost with one.
    pub(super) fn greet(&mut self, peer: &PeerId) {
        if self.link_mut(peer).is_some_and(|link| !link.is_up) {
            self.swarm.behaviour_mut().greetings.send_request(peer, self.greeting.encode().into());
        }
    }

    pub(super) fn handle_greeting(&mut self, event: Event<Request, Vec<u8>>) {
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                // A node that is refused is answered too, so that its own log says why.
                let _ = self.swarm.behaviour_mut().greetings.send_response(channel, self.greeting.encode());
                self.receive_greeting(&peer, Greeting::decode(&request.bytes));
            }
            Event::Message { peer, message: Message::Response { response, .. }, .. } => {
                self.receive_greeting(&peer, Greeting::decode(&response));
                self.advance_setup(&peer, |setup| setup.has_our_greeting = true);
            }
            Event::OutboundFailure { peer, error: OutboundFailure::UnsupportedProtocols, .. } => {
                self.receive_greeting(&peer, None)
            }
            _ => {}
        }
    }

    /// The connection of a refused node is closed like any other that does not become a link.
    fn receive_greeting(&mut self, peer: &PeerId, greeting: Option<Greeting>) {
        // Or a member could take its link down and up without end, at no cost to itself.
        if self.link_mut(peer).is_some_and(|link| link.setup.is_refused) {
            return;
        }
        let incompatibility = match &greeting {
            Some(greeting) => self.greeting.incompatibility_with(greeting),
            None => Some(NO_GREETING.to_owned()),
        };
        let Some(incompatibility) = incompatibility else {
            return self.advance_setup(peer, |setup| setup.greeting = greeting);
        };
        self.set_link(peer, None);
        if let Some(link) = self.link_mut(peer) {
            link.setup = LinkSetup { is_refused: true, ..LinkSetup::default() };
            link.warn_once(&incompatibility);
        }
    }

    /// Notes one step, and makes the link if that was the last.
    pub(super) fn advance_setup(&mut self, peer: &PeerId, step: impl FnOnce(&mut LinkSetup)) {
        let Some(link) = self.link_mut(peer).filter(|link| !link.is_up) else { return };
        step(&mut link.setup);
        if let LinkSetup { greeting: Some(greeting), has_our_greeting: true, has_topics: true, .. } =
            &link.setup
        {
            let greeting = greeting.clone();
            self.set_link(peer, Some(greeting));
        }
    }
}
