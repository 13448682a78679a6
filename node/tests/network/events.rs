//! Server-Sent Events.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use paxledger_rpc::limits::MAX_EVENT_STREAMS;
use serde_json::{Value, json};

use crate::governed::governed;
use crate::harness::{Network, PATIENCE, eventually, transfer};

/// Over HTTP/1.0, so that the body comes without chunks.
struct Stream(BufReader<TcpStream>);

impl Stream {
    /// With the status.
    fn open(network: &Network, query: &str, headers: &str) -> (u16, Self) {
        let mut socket = TcpStream::connect(network.url(0).trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(format!("GET /v1/events?{query} HTTP/1.0\r\n{headers}\r\n").as_bytes()).unwrap();
        let mut stream = Self(BufReader::new(socket));
        (stream.paragraph()[0].split(' ').nth(1).unwrap().parse().unwrap(), stream)
    }

    fn paragraph(&mut self) -> Vec<String> {
        (&mut self.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect()
    }

    /// The next event's data, or `None` at the end.
    fn event(&mut self) -> Option<Value> {
        let lines = self.paragraph();
        if lines.first()?.starts_with(':') {
            return self.event();
        }
        let data: Value = serde_json::from_str(lines[2].strip_prefix("data: ").unwrap()).unwrap();
        assert_eq!(lines[..2], [format!("id: {}", data["height"]), "event: block".to_owned()]);
        Some(data)
    }

    fn rest(&mut self) -> Vec<Value> {
        std::iter::from_fn(|| self.event()).collect()
    }
}

#[test]
fn events_resume_with_no_gap_or_repeat_and_end_when_the_node_stops() {
    let mut network = Network::running(1, governed);
    let many: Vec<_> = (0..700).map(|nonce| transfer("a0", nonce, "a1", 1)).collect();
    network.submit_all(0, &many, "block");
    network.submit(0, &transfer("a2", 0, "a3", 1), "block");
    let before = network.status(0)["height"].as_u64().unwrap() as usize;
    let cases = [
        ("from=0", "", 0),
        ("", "", before + 1),
        ("from=0", "Last-Event-ID: 1\r\n", 2),
        (&format!("from={}", before + 2), "", before + 2),
    ];
    let mut streams = cases.map(|(query, headers, first)| (Stream::open(&network, query, headers).1, first));
    let mut narrowed = Stream::open(&network, "from=0&account=a1", "").1;
    network.submit(0, &transfer("a2", 1, "a3", 1), "block");
    network.submit(0, &transfer("a1", 0, "a3", 1), "block");

    let mut blocks = network.list(0, "/v1/blocks?");
    blocks.reverse();
    for (stream, first) in &mut streams {
        blocks[*first..].iter().for_each(|block| assert_eq!(stream.event().as_ref(), Some(block)));
    }
    let mut history = network.list(0, "/v1/accounts/a1/transactions?limit=1000");
    history.reverse();
    assert_eq!(history.len(), 701);
    for own in history.chunk_by(|a, b| a["block"] == b["block"]) {
        let mut block = blocks[own[0]["block"].as_u64().unwrap() as usize].clone();
        block["transactions"] = json!(own);
        assert_eq!(narrowed.event(), Some(block));
    }
    network.stop(0);
    assert!(narrowed.rest().is_empty() && streams.iter_mut().all(|(stream, _)| stream.rest().is_empty()));
}

#[test]
fn a_stream_that_cannot_be_served_is_refused() {
    let network = Network::running(1, governed);
    for (query, headers, code) in
        [("account=nobody", "", 404), ("from=-1", "", 400), ("", "Last-Event-ID: x\r\n", 400)]
    {
        assert_eq!(Stream::open(&network, query, headers).0, code, "{query}{headers}");
    }
}

#[test]
fn one_caller_gets_half_of_the_streams_and_unread_ones_let_the_node_stop() {
    let mut network = Network::running(1, governed);
    let admitted = std::iter::repeat_with(|| Stream::open(&network, "", "")).take(MAX_EVENT_STREAMS);
    let mut unread: Vec<_> = admitted.take_while(|(code, _)| *code == 200).collect();
    assert_eq!(unread.len(), MAX_EVENT_STREAMS / 2, "one caller gets half");
    unread.pop();
    eventually("a closed stream gives up its place", || Stream::open(&network, "", "").0 == 200);
    network.stop(0);
}
