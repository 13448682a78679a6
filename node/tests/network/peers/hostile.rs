//! A member with a listed key that sends what no correct node would.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use paxledger_consensus::{BatchRequest, Hello, Message, Request, Suspicion};
use paxledger_ledger::{Signed, Tip, decode_exact, encode};
use paxledger_p2p::{Command, Event};

use crate::harness::{Network, eventually, transfer};
use crate::mock::{Mock, genesis, public_key, secret};

// The allowances of `docs/limits.md`, at the default view timeout.
const HELLOS_PER_SECOND: f64 = 40.0;
const FETCHES_PER_SECOND: f64 = 160.0;
const BURST_SECONDS: f64 = 15.0;
/// A flood that has not passed its allowance by then is too slow to do so.
const LONGEST_FLOOD: Duration = Duration::from_secs(10);

/// Joins as `v3`. The counts are of `v0`'s answers to its Hellos and to its fetches.
fn join_and_count_answers(network: &Network) -> (Mock, Arc<[AtomicU64; 2]>) {
    let (genesis, v0, answers) = (genesis(network), public_key(0), Arc::<[AtomicU64; 2]>::default());
    let counts = answers.clone();
    let mock = Mock::join(network, 3, &[0, 1, 2], move |event| {
        let Event::Message { from, bytes } = event else { return None };
        let count = match decode_exact(&bytes, &genesis) {
            Ok(Message::Witness(_)) => &counts[0],
            Ok(Message::Batches(_)) => &counts[1],
            _ => return None,
        };
        count.fetch_add(u64::from(from == v0), Ordering::Relaxed);
        None
    });
    (mock, answers)
}

/// On a busy machine a flood may stay within its allowance. So this holds the node to the allowance, and expects a name
/// in the log only for junk. The tests of `runtime`'s peer scoring pass each allowance, with a clock of their own.
#[test]
fn a_member_that_floods_is_throttled_and_named_and_consensus_goes_on() {
    let mut network = Network::prepare(4, |_| {});
    network.start_all(0..3);
    let joined = Instant::now();
    let ((mock, answers), genesis) = (join_and_count_answers(&network), genesis(&network));
    let broadcast = |message: Message| {
        let bytes = encode(&message);
        move |_| Command::Broadcast { bytes: bytes.clone(), relay: false }
    };
    let hello = Signed::new(Hello { start: 1, wants_height: 0 }, &genesis, 1, 3, &secret(3));
    let suspicion = |view, signer| {
        Message::Suspicion(Arc::new(Signed::new(Suspicion { view }, &genesis, 1, signer, &secret(3))))
    };
    let fetch = |n: u64| {
        let request = BatchRequest { lane: 0, tip: Tip { number: n, digest: genesis }, above: 0 };
        Command::Fetch { from: public_key(0), request: encode(&Request::Batches(request)) }
    };
    let junk = |n: u64| match n % 2 {
        0 => Command::Broadcast { bytes: vec![0xff; 1_000], relay: false },
        _ => broadcast(suspicion(n, 1))(n),
    };
    let floods: [(&str, &dyn Fn(u64) -> Command); 4] = [
        ("floods this node with Hellos", &broadcast(Message::Hello(Arc::new(hello)))),
        ("sends the same messages without end", &broadcast(suspicion(0, 3))),
        ("fetches batches without end", &fetch),
        ("keeps sending invalid messages", &junk),
    ];
    let is_named =
        |offence: &str| network.log(0).lines().any(|line| line.contains(offence) && line.contains("\"v3\""));
    for (nonce, (offence, flood)) in (0..).zip(floods) {
        let (began, mut sent) = (Instant::now(), 0);
        let mut send_more = || {
            (sent..sent + 16).for_each(|n| mock.order(flood(n)));
            std::thread::sleep(Duration::from_millis(1));
            sent += 16;
        };
        while began.elapsed() < LONGEST_FLOOD && !is_named(offence) {
            send_more();
        }
        println!("{offence}: named {}, answers so far {answers:?}", is_named(offence));
        std::thread::scope(|scope| {
            // Without v3, the quorum needs each of the others.
            let payment = scope.spawn(|| network.submit(0, &transfer("a0", nonce, "a1", 1), "block"));
            while !payment.is_finished() {
                send_more();
            }
            assert_eq!(payment.join().unwrap()["status"], "succeeded");
        });
        for (count, per_second) in answers.iter().zip([HELLOS_PER_SECOND, FETCHES_PER_SECOND]) {
            let answered = count.load(Ordering::Relaxed) as f64;
            let allowed = per_second * (BURST_SECONDS + joined.elapsed().as_secs_f64());
            assert!(answered <= allowed, "{offence}: {answered} answers, where {allowed} are allowed");
        }
    }
    eventually("v3 is named for its junk", || is_named("keeps sending invalid messages"));
    eventually("some of each flood was answered", || {
        answers.iter().all(|count| count.load(Ordering::Relaxed) > 0)
    });
    for log in [0, 1, 2].map(|node| network.log(node)) {
        assert!(
            log.lines().filter(|line| line.contains("throttling")).all(|line| line.contains("\"v3\"")),
            "{log}"
        );
    }
}

#[test]
fn what_a_member_has_relayed_is_not_held_against_it() {
    let mut network = Network::prepare(4, |_| {});
    network.start_all(0..3);
    let mock = Mock::join(&network, 3, &[1], |_| None);
    (0..100).for_each(|n| mock.order(Command::Send { to: public_key(0), bytes: vec![100, n], relay: true }));
    network.wait_for_log(1, "keeps sending invalid messages");
    // It needs the votes of v1, which come behind the junk.
    assert_eq!(network.submit(0, &transfer("a0", 0, "a1", 1), "block")["status"], "succeeded");
    assert!(!network.log(0).contains("invalid message"), "{}", network.log(0));
}
