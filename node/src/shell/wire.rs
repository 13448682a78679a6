//! Between the replica's messages and the network's bytes.

use paxledger_consensus::{Message, Recipient};
use paxledger_ledger::encode;
use paxledger_p2p::Command;

pub fn command_to_send(recipient: Recipient, message: &Message) -> Command {
    // A status and a forward mean something only when they come straight from their sender.
    let relay = !matches!(message, Message::Status(_) | Message::Forward(_));
    let bytes = encode(message);
    match recipient {
        Recipient::All => Command::Broadcast { bytes, relay },
        Recipient::One(to) => Command::Send { to, bytes, relay },
    }
}
