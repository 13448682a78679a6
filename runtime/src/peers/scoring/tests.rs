//! The allowances, by a clock that stands still until a test moves it.

use std::time::Duration;

use paxledger_consensus::{Hello, Suspicion};
use paxledger_crypto::{SecretKey, Signer};
use paxledger_ledger::{Signed, encode};

use super::*;

/// Offers one message of a flood, and says whether it was let through.
type Offer = Box<dyn Fn(&PeerScores, Route) -> bool>;

fn key(peer: u8) -> SecretKey {
    SecretKey::from_seed(&[peer; 32])
}

fn direct(peer: u8) -> Route {
    Route { peer: key(peer).public_key(), is_relayed: false }
}

/// For four validators with the default view timeout.
fn scores() -> (PeerScores, Arc<Mutex<Instant>>) {
    let now = Arc::new(Mutex::new(Instant::now()));
    let clock = now.clone();
    let scores = PeerScores {
        clock: Box::new(move || *clock.lock()),
        name_of: Box::new(PublicKey::to_string),
        on_invalid: Box::new(|_| {}),
        scale: Mutex::new(Scale { ticks_per_second: 10.0, validators: 4, largest_message_bytes: 1 << 20 }),
        records: Mutex::default(),
        complained_at: Mutex::default(),
    };
    (scores, now)
}

fn suspicion(view: u64) -> Message {
    Message::Suspicion(Arc::new(Signed::new(Suspicion { view }, &Hash::ZERO, 1, 0, &key(0))))
}

fn sending(message: Message) -> Offer {
    let bytes = encode(&message);
    Box::new(move |scores, route| scores.allows(route, &message, &bytes))
}

/// Each flood's complaint, how many of its messages pass at once, and how many in each further second.
fn floods() -> [(&'static str, Offer, usize, usize); 4] {
    let hello = Signed::new(Hello { start: 1, wants_height: 0 }, &Hash::ZERO, 1, 0, &key(0));
    let junk = |scores: &PeerScores, route| {
        scores.is_heard(route).then(|| scores.note_invalid(route, b"junk", &"junk")).is_some()
    };
    [
        (HELLOS, sending(Message::Hello(Arc::new(hello))), 600, 40),
        // The first copy is no repeat.
        (REPEATS, sending(suspicion(0)), 1 + 9_600, 640),
        (FETCHES, Box::new(|scores, route| scores.may_fetch(route.peer)), 2_400, 160),
        (JUNK, Box::new(junk), 15, 1),
    ]
}

/// How many pass before the first is refused.
fn passing(scores: &PeerScores, route: Route, offer: &Offer) -> usize {
    (0..100_000).take_while(|_| offer(scores, route)).count()
}

fn complaints(scores: &PeerScores) -> Vec<(PublicKey, &'static str)> {
    scores.complained_at.lock().keys().copied().filter(|(_, offence)| *offence != INVALID).collect()
}

#[test]
fn a_flood_is_cut_off_after_its_burst_and_its_sender_alone_is_named() {
    for (offence, offer, burst, _) in floods() {
        let (scores, _) = scores();
        assert!((0..burst).all(|_| offer(&scores, direct(1))), "{offence}");
        assert_eq!(complaints(&scores), []);
        assert!(!offer(&scores, direct(1)), "{offence}");
        assert!(offer(&scores, direct(2)), "{offence}");
        assert_eq!(complaints(&scores), [(direct(1).peer, offence)]);
    }
}

#[test]
fn an_allowance_comes_back_with_time_but_no_further_than_the_burst() {
    for (offence, offer, _, per_second) in floods() {
        let (scores, now) = scores();
        passing(&scores, direct(1), &offer);
        for (seconds, expected) in [(1, per_second), (3_600, 15 * per_second)] {
            *now.lock() += Duration::from_secs(seconds);
            assert_eq!(passing(&scores, direct(1), &offer), expected, "{offence}");
        }
    }
}

#[test]
fn a_peer_that_is_throttled_for_repeats_can_still_say_something_new() {
    let (scores, _) = scores();
    assert_eq!(passing(&scores, direct(1), &sending(suspicion(0))), 1 + 9_600);
    assert!(sending(suspicion(1))(&scores, direct(1)));
}

#[test]
fn a_relayed_flood_is_cut_off_but_not_held_against_the_peer_that_relays_it() {
    let ((scores, _), offer) = (scores(), sending(suspicion(0)));
    assert_eq!(passing(&scores, Route { is_relayed: true, ..direct(1) }, &offer), 1 + 4 * 9_600);
    assert!(offer(&scores, direct(1)) && offer(&scores, direct(1)));
    assert_eq!(complaints(&scores), []);
}
