//! A connection becomes a link only once the two nodes have found a protocol version in common.

use libp2p::PeerId;
use libp2p::request_response::{Event, Message, OutboundFailure};

use super::Network;
use crate::Greeting;

const NO_GREETING: &str =
    "it does not say which protocol versions it speaks; check that it runs a release of paxledger";

/// How far a peer has come since it connected.
#[derive(Default)]
pub(super) struct Introduction {
    /// Kept only if the two can speak.
    pub greeting: Option<Greeting>,
    pub is_refused: bool,
    /// Until then, it would drop what it is sent.
    pub has_our_greeting: bool,
    pub has_topics: bool,
}

impl Network {
    /// On each connection that opens or closes, since the last greeting may have gone with one.
    pub(super) fn greet(&mut self, peer: &PeerId) {
        if self.link_mut(peer).is_some_and(|link| !link.is_up) {
            self.swarm.behaviour_mut().greetings.send_request(peer, self.greeting.encode());
        }
    }

    pub(super) fn handle_greeting(&mut self, event: Event<Vec<u8>, Vec<u8>>) {
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                // A node that is refused is answered too, so that its own log says why.
                let _ = self.swarm.behaviour_mut().greetings.send_response(channel, self.greeting.encode());
                self.hear(&peer, Greeting::decode(&request));
            }
            Event::Message { peer, message: Message::Response { response, .. }, .. } => {
                self.hear(&peer, Greeting::decode(&response));
                self.introduce(&peer, |introduction| introduction.has_our_greeting = true);
            }
            Event::OutboundFailure { peer, error: OutboundFailure::UnsupportedProtocols, .. } => {
                self.hear(&peer, None)
            }
            _ => {}
        }
    }

    /// The connection of a refused node is closed like any other that does not become a link.
    fn hear(&mut self, peer: &PeerId, greeting: Option<Greeting>) {
        // Or a member could take its link down and up without end, at no cost to itself.
        if self.link_mut(peer).is_some_and(|link| link.introduction.is_refused) {
            return;
        }
        let objection = match &greeting {
            Some(greeting) => self.greeting.objection_to(greeting),
            None => Some(NO_GREETING.to_owned()),
        };
        let Some(objection) = objection else {
            return self.introduce(peer, |introduction| introduction.greeting = greeting);
        };
        self.set_link(peer, None);
        if let Some(link) = self.link_mut(peer) {
            link.introduction = Introduction { is_refused: true, ..Introduction::default() };
            link.complain(&objection);
        }
    }

    /// Notes one step, and makes the link if that was the last.
    pub(super) fn introduce(&mut self, peer: &PeerId, step: impl FnOnce(&mut Introduction)) {
        let Some(link) = self.link_mut(peer).filter(|link| !link.is_up) else { return };
        step(&mut link.introduction);
        if let Introduction { greeting: Some(greeting), has_our_greeting: true, has_topics: true, .. } =
            &link.introduction
        {
            let greeting = greeting.clone();
            self.set_link(peer, Some(greeting));
        }
    }
}
