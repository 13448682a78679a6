//! The queue of commands for the network's loop, which is bounded by bytes.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::Command;
use crate::limits::{COMMAND_CHARGE_BYTES, MAX_COMMAND_BYTES};

/// The sending end of the network's queue. Clone it for each thread or task; the network stops when the last clone
/// is dropped.
#[derive(Clone)]
pub struct Commands {
    sender: mpsc::UnboundedSender<(Command, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
}

/// The receiving end, to be given to [`crate::Network::run`].
pub struct CommandQueue(mpsc::UnboundedReceiver<(Command, OwnedSemaphorePermit)>);

/// What a command counts against the queue. That is capped at half of the queue, so that even the largest can pass
/// beside others.
fn charge(command: &Command) -> u32 {
    let bytes = match command {
        Command::Broadcast { bytes, .. }
        | Command::Send { bytes, .. }
        | Command::Post { bytes, .. }
        | Command::Fetch { request: bytes, .. }
        | Command::Answer(_, bytes) => bytes.len(),
        Command::Download(download) => download.request.bytes.len(),
        Command::SetPeers(_) | Command::SetMaxAnswerBytes(_) | Command::AdmitUnlisted(_) => 0,
    };
    (bytes + COMMAND_CHARGE_BYTES).min(MAX_COMMAND_BYTES / 2) as u32
}

impl Commands {
    /// Makes both ends of a queue that holds 64 MiB of commands.
    pub fn with_queue() -> (Self, CommandQueue) {
        let (sender, receiver) = mpsc::unbounded_channel();
        (Self { sender, room: Arc::new(Semaphore::new(MAX_COMMAND_BYTES)) }, CommandQueue(receiver))
    }

    /// Queues the command without waiting. False if it is dropped, because the queue is full or the network has
    /// stopped.
    pub fn offer(&self, command: Command) -> bool {
        let room = self.room.clone().try_acquire_many_owned(charge(&command));
        room.is_ok_and(|room| self.sender.send((command, room)).is_ok())
    }

    /// Waits for room, and queues the command. It is dropped only if the network has stopped.
    pub async fn send(&self, command: Command) {
        if let Ok(room) = self.room.clone().acquire_many_owned(charge(&command)).await {
            let _ = self.sender.send((command, room));
        }
    }

    /// Whether the network has stopped, so that every command would be dropped.
    pub fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    /// How many commands the network has yet to take.
    pub fn waiting(&self) -> usize {
        // Each permit holds the semaphore, and so does each clone of this.
        Arc::strong_count(&self.room).saturating_sub(self.sender.strong_count())
    }
}

impl CommandQueue {
    pub(crate) async fn next(&mut self) -> Option<Command> {
        self.0.recv().await.map(|(command, _room)| command)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn it_holds_no_more_than_its_bytes_and_lets_the_largest_message_pass() {
        let message = |size: usize| Command::Broadcast { bytes: vec![0; size], relay: false };
        let (commands, mut queue) = Commands::with_queue();
        let taken = (0..100).take_while(|_| commands.offer(message(1 << 20))).count();
        assert_eq!(taken, (MAX_COMMAND_BYTES >> 20) - 1);
        assert_eq!(commands.clone().waiting(), taken);
        assert!(commands.send(message(1 << 20)).now_or_never().is_none());
        while queue.next().now_or_never().is_some() {}
        assert_eq!(commands.waiting(), 0);
        assert!(commands.offer(message(0)) && commands.offer(message(2 * MAX_COMMAND_BYTES)));
    }
}
