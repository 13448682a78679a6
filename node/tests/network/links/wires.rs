//! A TCP proxy on loopback for each pair of nodes, so that links can be cut, one way or both.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};

use serde_json::{Value, json};

use crate::harness::{Network, path};

/// From which node to which no bytes pass. They are held back, as TCP would send them again.
#[derive(Default)]
struct Cuts {
    pairs: Mutex<BTreeSet<(usize, usize)>>,
    mended: Condvar,
}

pub struct Wires {
    cuts: Arc<Cuts>,
    /// The proxies end once they find this gone.
    alive: Option<Arc<()>>,
    proxies: Vec<SocketAddr>,
}

impl Wires {
    /// Gives each node a genesis file with its own proxies' addresses, which leaves the hash as it is.
    pub fn between(network: &mut Network, nodes: usize) -> Self {
        let mut wires = Self { cuts: Arc::default(), alive: Some(Arc::new(())), proxies: Vec::new() };
        let mut genesis: Value =
            serde_json::from_slice(&std::fs::read(network.file("genesis.json")).unwrap()).unwrap();
        for from in 0..nodes {
            for to in 0..nodes {
                let addresses = (from != to).then(|| wires.proxy(from, to, network.ports.base + to as u16));
                genesis["validators"][to]["addresses"] = json!(addresses.as_slice());
            }
            let file = network.file(&format!("genesis-v{from}.json"));
            std::fs::write(&file, genesis.to_string()).unwrap();
            let (listen, nowhere) = (network.peer_address(from), network.peer_address(19));
            network.variables.extend([
                (from, "PAXLEDGER_GENESIS", path(&file).to_owned()),
                (from, "PAXLEDGER_LISTEN", listen),
                (from, "PAXLEDGER_ADVERTISE", nowhere),
            ]);
        }
        wires
    }

    fn proxy(&mut self, from: usize, to: usize, port: u16) -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, cuts) = (listener.local_addr().unwrap(), self.cuts.clone());
        let alive = Arc::downgrade(self.alive.as_ref().unwrap());
        std::thread::spawn(move || {
            for near in listener.incoming().take_while(|_| alive.strong_count() > 0).flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", port)) else { continue };
                let (near, far) = (Arc::new(near), Arc::new(far));
                for (source, sink, pair) in [(near.clone(), far.clone(), (from, to)), (far, near, (to, from))]
                {
                    let cuts = cuts.clone();
                    std::thread::spawn(move || carry(&source, &sink, &cuts, pair));
                }
            }
        });
        self.proxies.push(address);
        address
    }

    pub fn cut(&self, from: &[usize], to: &[usize]) {
        let pairs = from.iter().flat_map(|from| to.iter().map(|to| (*from, *to)));
        self.cuts.pairs.lock().unwrap().extend(pairs);
    }

    pub fn mend(&self) {
        self.cuts.pairs.lock().unwrap().clear();
        self.cuts.mended.notify_all();
    }
}

fn carry(mut source: &TcpStream, mut sink: &TcpStream, cuts: &Cuts, pair: (usize, usize)) {
    let _ = sink.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    loop {
        let length = source.read(&mut buffer).unwrap_or(0);
        drop(cuts.mended.wait_while(cuts.pairs.lock().unwrap(), |pairs| pairs.contains(&pair)));
        if length == 0 || sink.write_all(&buffer[..length]).is_err() {
            let _ = sink.shutdown(Shutdown::Both);
            return;
        }
    }
}

impl Drop for Wires {
    fn drop(&mut self) {
        self.mend();
        self.alive = None;
        self.proxies.iter().for_each(|proxy| drop(TcpStream::connect(proxy)));
    }
}
