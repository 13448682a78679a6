//! Real swarms on loopback.

mod slow_links;

use std::io::Write;
use std::sync::{Arc, Mutex, mpsc as std_mpsc};
use std::time::Duration;

use paxledger_crypto::{Hash, SecretKey, Signer};

use super::*;
use crate::clocks::system_clock_ms;
use crate::limits::MAX_UNREAD_BYTES;
use crate::{Commands, Peer};

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(60);
const MEGABYTE: usize = 1 << 20;

fn secret(node: u8) -> SecretKey {
    SecretKey::from_seed(&[node; 32])
}

fn key(node: u8) -> PublicKey {
    secret(node).public_key()
}

fn validator(node: u8, addresses: &[&Multiaddr]) -> Peer {
    let addresses = addresses.iter().copied().cloned().collect();
    Peer { name: format!("n{node}"), key: key(node), addresses, is_validator: true }
}

fn validators(nodes: &[u8]) -> Vec<Peer> {
    nodes.iter().map(|node| validator(*node, &[])).collect()
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// A network on a thread of its own, which a blocked `deliver` freezes whole.
struct Node {
    address: Multiaddr,
    commands: Commands,
    events: std_mpsc::Receiver<Event>,
    frozen: Arc<Mutex<()>>,
    log: Log,
}

impl Node {
    fn start(node: u8, peers: Vec<Peer>, seeds: &[&Multiaddr]) -> Self {
        Self::start_with(node, peers, seeds, |_| {})
    }

    /// It advertises an address at which nobody listens, so only those that are told find it.
    fn start_with(node: u8, peers: Vec<Peer>, seeds: &[&Multiaddr], edit: fn(&mut Network)) -> Self {
        let config = Config {
            genesis: Hash::of(b"test"),
            key: secret(node),
            peers,
            listen: "/ip4/127.0.0.1/tcp/0".parse().unwrap(),
            advertise: vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()],
            seeds: seeds.iter().copied().cloned().collect(),
            max_message_bytes: 2 * MEGABYTE,
            max_answer_bytes: MEGABYTE,
            newest_rules: node.into(),
        };
        let ((commands, queue), (deliver, events)) = (Commands::with_queue(), std_mpsc::channel());
        let (frozen, log) = (Arc::new(Mutex::new(())), Log::default());
        let (gate, writer, (tell_address, address)) = (frozen.clone(), log.clone(), std_mpsc::channel());
        let run = async move {
            let deliver = move |event| {
                drop(gate.lock());
                let _ = deliver.send(event);
            };
            let mut network = Network::new(config, Box::new(deliver)).unwrap();
            edit(&mut network);
            let SwarmEvent::NewListenAddr { address, .. } = network.swarm.select_next_some().await else {
                panic!("it does not listen")
            };
            tell_address.send(address).unwrap();
            network.run(queue).await;
        };
        std::thread::spawn(move || {
            let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
            let _log = tracing::subscriber::set_default(subscriber);
            tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(run);
        });
        Self { address: address.recv().unwrap(), commands, events, frozen, log }
    }

    fn order(&self, command: Command) {
        while self.commands.waiting() > 0 && !self.commands.is_closed() {
            std::thread::yield_now();
        }
        assert!(self.commands.offer(command));
    }

    fn send(&self, to: u8, bytes: &[u8], relay: bool) {
        self.order(Command::Send { to: key(to), bytes: bytes.to_vec(), relay });
    }

    fn next(&self) -> Event {
        self.events.recv_timeout(PATIENCE).unwrap()
    }

    fn expect_links(&self, nodes: &[u8]) {
        let linked = nodes.iter().map(|_| match self.next() {
            Event::LinkUp(peer, _) => peer,
            _ => panic!("no link came up"),
        });
        assert_eq!(linked.collect::<BTreeSet<_>>(), nodes.iter().map(|node| key(*node)).collect());
    }

    fn expect_message(&self, node: u8, text: &[u8]) {
        assert!(matches!(self.next(), Event::Message { from, bytes } if from == key(node) && bytes == text));
    }

    fn expect_in_log(&self, text: &str) {
        let started = Instant::now();
        let log = || String::from_utf8(self.log.0.lock().unwrap().clone()).unwrap();
        while !log().contains(text) {
            assert!(started.elapsed() < PATIENCE, "{text:?} is not in: {}", log());
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

/// Nodes 1 and 3 have links to node 2 alone.
fn chain(edit_hub: fn(&mut Network)) -> [Node; 3] {
    let hub = Node::start_with(2, validators(&[1, 3]), &[], edit_hub);
    let [first, last] = [(1, 3), (3, 1)].map(|(node, other)| {
        Node::start(node, vec![validator(2, &[&hub.address]), validator(other, &[])], &[])
    });
    hub.expect_links(&[1, 3]);
    [&first, &last].iter().for_each(|node| node.expect_links(&[2]));
    [first, hub, last]
}

#[test]
fn the_members_can_be_replaced_while_the_node_runs() {
    let old = Node::start(2, validators(&[1]), &[]);
    let node = Node::start(1, vec![validator(2, &[&old.address])], &[]);
    node.expect_links(&[2]);
    let dialling = Node::start(3, vec![validator(1, &[&node.address])], &[]);
    let dialled = Node::start(4, validators(&[1]), &[]);
    dialling.expect_in_log("does not list this node's key");

    node.order(Command::SetPeers(vec![
        validator(1, &[]),
        validator(3, &[]),
        validator(4, &[&dialled.address]),
    ]));
    assert!(matches!(node.next(), Event::LinkDown(peer) if peer == key(2)));
    node.expect_links(&[3, 4]);
    node.order(Command::Broadcast { bytes: b"news".to_vec(), relay: false });
    for new in [&dialling, &dialled] {
        new.expect_links(&[1]);
        new.expect_message(1, b"news");
    }
    old.order(Command::SetPeers(vec![validator(1, &[&node.address])]));
    old.expect_in_log("does not list this node's key");
    assert!(old.events.try_iter().all(|event| matches!(event, Event::LinkUp(..) | Event::LinkDown(_))));
    assert!(node.events.try_recv().is_err());
}

#[test]
fn an_unlisted_node_at_a_seed_address_gets_a_link_until_it_is_listed_and_removed() {
    let member = Node::start(2, validators(&[1]), &[]);
    let newcomer = Node::start(1, validators(&[9]), &[&member.address]);
    newcomer.expect_links(&[2]);
    member.expect_links(&[1]);
    newcomer.order(Command::SetPeers(validators(&[8])));
    newcomer.order(Command::Fetch { from: key(2), request: b"blocks?".to_vec() });
    let Event::Request { responder, .. } = member.next() else { panic!("no request came") };
    member.order(Command::Answer(responder, b"blocks".to_vec()));
    newcomer.expect_message(2, b"blocks");
    member.send(1, b"status", false);
    newcomer.expect_message(2, b"status");

    newcomer.order(Command::SetPeers(validators(&[2])));
    newcomer.order(Command::SetPeers(validators(&[8])));
    assert!(matches!(newcomer.next(), Event::LinkDown(peer) if peer == key(2)));
}

#[test]
fn only_validators_messages_are_relayed_and_never_as_the_relayers_own() {
    let [first, hub, last] = chain(|_| {});
    let pass = |text: &[u8]| {
        first.send(3, text, true);
        hub.expect_message(1, text);
    };
    pass(&vec![0; MAX_RELAYED_MESSAGE_BYTES + 1]);
    pass(b"vote");
    assert!(
        matches!(last.next(), Event::Relayed { through, bytes } if through == key(2) && bytes == b"vote")
    );

    hub.order(Command::SetPeers(vec![Peer { is_validator: false, ..validator(1, &[]) }, validator(3, &[])]));
    hub.send(1, b"demoted", false);
    first.expect_message(2, b"demoted");
    pass(b"an observer's");
    hub.send(3, b"end", false);
    last.expect_message(2, b"end");
}

#[test]
fn no_more_is_relayed_between_two_heartbeats_than_the_budget() {
    let [first, hub, last] = chain(|hub| hub.next_heartbeat += PATIENCE);
    let message = vec![0; MEGABYTE - RELAY_CHARGE_BYTES];
    for sent in 0..RELAY_BYTES_PER_HEARTBEAT / MEGABYTE + 2 {
        first.send(3, &message, true);
        hub.expect_message(1, &message);
        hub.send(3, b"next", false);
        if sent < RELAY_BYTES_PER_HEARTBEAT / MEGABYTE {
            assert!(matches!(last.next(), Event::Relayed { .. }));
        }
        last.expect_message(2, b"next");
        // With no heartbeat from the hub, this keeps its link alive.
        hub.send(1, b"alive", false);
        first.expect_message(2, b"alive");
    }
}

#[test]
fn a_frozen_peer_has_a_bounded_queue_and_holds_up_nobody() {
    let [frozen, hub, healthy] = chain(|_| {});
    let (ice, message) = (frozen.frozen.lock().unwrap(), vec![0; MEGABYTE]);
    let most = MAX_UNREAD_BYTES as usize / MEGABYTE;
    for _ in 0..most + 8 {
        hub.order(Command::Broadcast { bytes: message.clone(), relay: false });
        healthy.expect_message(2, &message);
    }
    drop(ice);
    let mut queued = 0;
    loop {
        hub.send(1, b"end", false);
        match frozen.events.recv_timeout(Duration::from_millis(100)) {
            Ok(Event::Message { bytes, .. }) if bytes == b"end" => break,
            Ok(Event::Message { .. }) => queued += 1,
            _ => {}
        }
    }
    assert!((1..=most).contains(&queued), "{queued} MiB were queued");
}

#[test]
fn a_clock_that_is_far_off_is_named_on_both_sides() {
    let [first, hub, _last] = chain(|hub| hub.clock = Arc::new(|| system_clock_ms() + 3_600_900));
    hub.expect_in_log("s ahead of most of its peers'");
    hub.expect_in_log("NTP");
    first.expect_in_log("the clock of \"n2\" is 3");
    assert_eq!(crate::clocks::lead_seconds(0, 50_000, 100_000), 0, "a slow answer is no wrong clock");
    assert_eq!(crate::clocks::complaint(vec![(0, "a"), (0, "b")]), None);
}

#[test]
fn nodes_with_no_protocol_version_in_common_both_say_so_and_hear_nothing_of_each_other() {
    let old = Node::start_with(1, validators(&[2]), &[], |old| old.greeting.protocol_versions = 1..=1);
    let later = Node::start_with(2, vec![validator(1, &[&old.address])], &[], |later| {
        (later.greeting.protocol_versions, later.greeting.release) = (2..=3, "9.0.0".into())
    });
    old.expect_in_log(
        "it speaks protocol versions 2 to 3 (release 9.0.0), and this node speaks protocol version 1",
    );
    old.expect_in_log("upgrade this node");
    later.expect_in_log("it speaks protocol version 1");
    later.expect_in_log("upgrade that node");
    later.order(Command::Broadcast { bytes: b"unreadable".to_vec(), relay: false });

    let upgraded = Node::start_with(3, validators(&[2]), &[&later.address], |upgraded| {
        upgraded.greeting.protocol_versions = 1..=2
    });
    later.order(Command::SetPeers(vec![validator(1, &[&old.address]), validator(3, &[])]));
    upgraded.expect_links(&[2]);
    later.expect_links(&[3]);
    assert!(old.events.try_recv().is_err(), "a refused node was heard");
}

#[test]
fn a_later_release_that_still_speaks_this_version_gets_a_link() {
    let old = Node::start_with(1, validators(&[2]), &[], |old| old.greeting.protocol_versions = 1..=1);
    let later = Node::start_with(2, vec![validator(1, &[&old.address])], &[], |later| {
        later.greeting.protocol_versions = 1..=2
    });
    let Event::LinkUp(_, greeting) = old.next() else { panic!("no link came up") };
    assert_eq!((greeting.protocol_versions, greeting.newest_rules), (1..=2, 2));
    later.expect_links(&[1]);
    later.send(1, b"news", false);
    old.expect_message(2, b"news");
}

#[test]
fn a_greetings_bytes_are_pinned_and_may_grow_at_the_end() {
    let greeting = Greeting { protocol_versions: 1..=2, newest_rules: 3, release: "0.1".into() };
    let bytes = b"\x01\0\0\0\x02\0\0\0\x03\0\0\0\x03\0\0\x000.1";
    assert_eq!(greeting.encode(), bytes);
    assert_eq!(Greeting::decode(&[bytes, &b"a later field"[..]].concat()).as_ref(), Some(&greeting));
    assert_eq!(Greeting::decode(&bytes[..bytes.len() - 1]), None);
    let unprintable = Greeting { release: "0\n.\u{1b}1".into(), ..greeting.clone() };
    assert_eq!(Greeting::decode(&unprintable.encode()), Some(greeting));
}
