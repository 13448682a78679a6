//! A TCP proxy on loopback for each pair of nodes, so that links can be cut, one way or both, and slowed down.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::harness::{Network, path};

#[derive(Default)]
struct Faults {
    /// From which node to which no bytes pass. They are held back, as TCP would send them again.
    cuts: Mutex<BTreeSet<(usize, usize)>>,
    mended: Condvar,
    downlinks: Mutex<BTreeMap<usize, Downlink>>,
}

/// What all the connections to one node share.
#[derive(Default)]
struct Downlink {
    bits_per_second: Option<u64>,
    busy_until: Option<Instant>,
    bytes: u64,
}

impl Downlink {
    /// Returns how long these bytes take, behind those that came before them.
    fn take(&mut self, bytes: usize) -> Duration {
        self.bytes += bytes as u64;
        let (Some(rate), now) = (self.bits_per_second, Instant::now()) else { return Duration::ZERO };
        let time = Duration::from_secs_f64(8.0 * bytes as f64 / rate as f64);
        *self.busy_until.insert(self.busy_until.map_or(now, |until| until.max(now)) + time) - now
    }
}

pub struct Wires {
    faults: Arc<Faults>,
    /// The proxies end once they find this gone.
    alive: Option<Arc<()>>,
    proxies: Vec<SocketAddr>,
}

impl Wires {
    /// Gives each node a genesis file with its own proxies' addresses, which leaves the hash as it is.
    pub fn between(network: &mut Network, nodes: usize) -> Self {
        let mut wires = Self { faults: Arc::default(), alive: Some(Arc::new(())), proxies: Vec::new() };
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
        let (address, faults) = (listener.local_addr().unwrap(), self.faults.clone());
        let alive = Arc::downgrade(self.alive.as_ref().unwrap());
        std::thread::spawn(move || {
            for near in listener.incoming().take_while(|_| alive.strong_count() > 0).flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", port)) else { continue };
                let (near, far) = (Arc::new(near), Arc::new(far));
                for (source, sink, pair) in [(near.clone(), far.clone(), (from, to)), (far, near, (to, from))]
                {
                    let faults = faults.clone();
                    std::thread::spawn(move || carry(&source, &sink, &faults, pair));
                }
            }
        });
        self.proxies.push(address);
        address
    }

    pub fn cut(&self, from: &[usize], to: &[usize]) {
        let pairs = from.iter().flat_map(|from| to.iter().map(|to| (*from, *to)));
        self.faults.cuts.lock().unwrap().extend(pairs);
    }

    /// Limits all that comes to `node`, from all its peers together.
    pub fn throttle(&self, node: usize, bits_per_second: u64) {
        self.faults.downlinks.lock().unwrap().entry(node).or_default().bits_per_second =
            Some(bits_per_second);
    }

    /// All that has come to `node` so far.
    pub fn bytes_to(&self, node: usize) -> u64 {
        self.faults.downlinks.lock().unwrap().entry(node).or_default().bytes
    }

    pub fn mend(&self) {
        self.faults
            .downlinks
            .lock()
            .unwrap()
            .values_mut()
            .for_each(|downlink| downlink.bits_per_second = None);
        self.faults.cuts.lock().unwrap().clear();
        self.faults.mended.notify_all();
    }
}

fn carry(mut source: &TcpStream, mut sink: &TcpStream, faults: &Faults, pair: (usize, usize)) {
    let _ = sink.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    loop {
        let length = source.read(&mut buffer).unwrap_or(0);
        drop(faults.mended.wait_while(faults.cuts.lock().unwrap(), |pairs| pairs.contains(&pair)));
        let time = faults.downlinks.lock().unwrap().entry(pair.1).or_default().take(length);
        std::thread::sleep(time);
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
