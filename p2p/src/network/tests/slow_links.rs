//! Long answers and messages on a link that takes its time.

use std::io::Read;
use std::net::{TcpListener, TcpStream};

use super::*;
use crate::Download;
use crate::limits::{HEARTBEAT, LARGE_MESSAGE_BYTES, LONGEST_SILENCE, MAX_FETCH_REQUEST_BYTES};

const BYTES_PER_SECOND: usize = 100_000;

/// Node 1 has dialled node 2 through a relay, which slows down what comes back.
fn slow_pair() -> [Node; 2] {
    let far = Node::start(2, validators(&[1]), &[]);
    let (relay, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), socket_of(&far.address).unwrap());
    let address = format!("/ip4/127.0.0.1/tcp/{}", relay.local_addr().unwrap().port()).parse().unwrap();
    std::thread::spawn(move || -> std::io::Result<()> {
        let (mut near, mut far) = (relay.accept()?.0, TcpStream::connect(target)?);
        let (mut source, mut sink) = (near.try_clone()?, far.try_clone()?);
        std::thread::spawn(move || std::io::copy(&mut source, &mut sink));
        let mut buffer = [0; 4 << 10];
        while let length @ 1.. = far.read(&mut buffer)? {
            std::thread::sleep(Duration::from_secs_f64(length as f64 / BYTES_PER_SECOND as f64));
            near.write_all(&buffer[..length])?;
        }
        Ok(())
    });
    let near = Node::start(1, vec![validator(2, &[&address])], &[]);
    near.expect_links(&[2]);
    far.expect_links(&[1]);
    [near, far]
}

fn wait_for(download: &mut Download, holds: impl Fn((u64, bool)) -> bool) -> (u64, bool) {
    let started = Instant::now();
    while !holds(download.progress()) {
        assert!(started.elapsed() < PATIENCE);
        futures::executor::block_on(download.changed());
    }
    download.progress()
}

#[test]
fn a_link_that_is_busy_with_one_long_message_is_not_taken_for_silent() {
    let [near, far] = slow_pair();
    let message = vec![1; BYTES_PER_SECOND * (LONGEST_SILENCE + HEARTBEAT).as_secs() as usize];
    far.send(1, &message, false);
    near.expect_message(2, &message);
}

#[test]
fn a_download_shows_its_answer_arriving_and_ends_with_it() {
    let ([near, far], answer) = (slow_pair(), vec![1; 2 * BYTES_PER_SECOND]);
    let (mut download, start) = Download::new(key(2), b"blocks?".to_vec());
    near.order(start);
    let Event::Request { responder, .. } = far.next() else { panic!("no request came") };
    far.order(Command::Answer(responder, answer.clone()));
    assert!(wait_for(&mut download, |(bytes, _)| bytes > 0).0 < answer.len() as u64);
    near.expect_message(2, &answer);
    assert_eq!(download.progress(), (answer.len() as u64, true));
}

#[test]
fn a_download_hands_over_what_its_decoder_makes_of_the_answer_or_fails_with_it() {
    let [near, far] = slow_pair();
    let twice = |answer: &[u8]| match answer {
        b"junk" => Err(std::io::Error::other("junk")),
        _ => Ok(answer.repeat(2)),
    };
    for (answer, progress) in [(b"junk", (0, true)), (b"half", (8, true))] {
        let (mut download, start) = Download::with_decoder(key(2), b"blocks?".to_vec(), twice);
        near.order(start);
        let Event::Request { responder, .. } = far.next() else { panic!("no request came") };
        far.order(Command::Answer(responder, answer.to_vec()));
        assert_eq!(wait_for(&mut download, |(_, has_ended)| has_ended), progress);
    }
    near.expect_message(2, b"halfhalf");
}

#[test]
fn a_request_past_the_limit_is_not_handed_over() {
    let [near, far] = slow_pair();
    let (mut download, start) = Download::new(key(2), vec![0; MAX_FETCH_REQUEST_BYTES + 1]);
    near.order(start);
    assert_eq!(wait_for(&mut download, |(_, has_ended)| has_ended), (0, true));
    near.order(Command::Fetch { from: key(2), request: vec![0; MAX_FETCH_REQUEST_BYTES] });
    assert!(matches!(far.next(), Event::Request { bytes, .. } if bytes.len() == MAX_FETCH_REQUEST_BYTES));
}

#[test]
fn a_download_that_is_refused_or_has_no_link_ends_with_nothing() {
    let [near, far] = slow_pair();
    let downloads = [2, 9].map(|node| {
        let (download, start) = Download::new(key(node), b"blocks?".to_vec());
        near.order(start);
        download
    });
    drop(far.next());
    for mut download in downloads {
        assert_eq!(wait_for(&mut download, |(_, has_ended)| has_ended), (0, true));
    }
}

#[test]
fn a_large_message_is_not_queued_again_while_a_copy_is_on_its_way() {
    let [frozen, hub, _other] = chain(|_| {});
    let (ice, message) = (frozen.frozen.lock().unwrap(), vec![0; LARGE_MESSAGE_BYTES]);
    let post = |bytes: &[u8]| {
        let (except, bytes) = (vec![key(3)], bytes.to_vec());
        hub.order(Command::Post { to: None, except, bytes, relay: false, may_repeat: true })
    };
    [&message[..], &message, &message, b"small", b"small", b"end"].into_iter().for_each(post);
    drop(ice);
    [&message[..], b"small", b"small", b"end"].iter().for_each(|sent| frozen.expect_message(2, sent));
}
