//! The HTTP server in front of a node that runs inside the test, as `docs/embedding.md` shows it.

use std::time::Duration;

use paxledger_runtime::{Genesis, Node, Settings};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::Network;
use crate::mock::secret;

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_is_never_finished_does_not_keep_the_folder_in_use() {
    let network = Network::prepare(1, |_| {});
    let genesis = Genesis::from_bytes(&std::fs::read(network.file("genesis.json")).unwrap()).unwrap();
    let node = Node::start(Settings::new(genesis, secret(0), network.file("embedded"))).await.unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let queries = node.query_table(paxledger_rpc::Queries::of);
    tokio::spawn(paxledger_rpc::serve(listener, queries, paxledger_rpc::Access::default(), node.stopping()));
    // The node says `100 Continue` once it waits for the body.
    let head =
        "POST /v1/transactions HTTP/1.1\r\nhost: x\r\nexpect: 100-continue\r\ncontent-length: 9\r\n\r\n";
    client.write_all(head.as_bytes()).await.unwrap();
    let mut answer = [0; 12];
    client.read_exact(&mut answer).await.unwrap();
    assert_eq!(&answer, b"HTTP/1.1 100");
    // The server's own wait for that body is twice as long.
    tokio::time::timeout(Duration::from_secs(30), node.shutdown()).await.unwrap().unwrap();
}
