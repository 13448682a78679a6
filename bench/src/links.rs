//! Loopback links that delay and count what passes. They use threads, since tokio's timers round up to a millisecond.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;

const READ_BYTES: usize = 64 << 10;
/// How many reads one link may hold back. Past that, the sender waits.
const MAX_HELD: usize = 4_096;

/// Starts a proxy for `node`, and returns its address. `bytes` counts the traffic in both directions.
pub fn start_proxy(node: SocketAddr, delay: Duration, bytes: Arc<AtomicU64>) -> Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let address = listener.local_addr()?;
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let Ok(far) = TcpStream::connect(node) else { continue };
            let (near, far) = (Arc::new(near), Arc::new(far));
            carry(near.clone(), far.clone(), delay, bytes.clone());
            carry(far, near, delay, bytes.clone());
        }
    });
    Ok(address)
}

fn carry(source: Arc<TcpStream>, sink: Arc<TcpStream>, delay: Duration, bytes: Arc<AtomicU64>) {
    let (held, due) = std::sync::mpsc::sync_channel::<(Instant, Vec<u8>)>(MAX_HELD);
    std::thread::spawn(move || {
        let mut buffer = vec![0; READ_BYTES];
        while let Ok(length @ 1..) = (&*source).read(&mut buffer)
            && held.send((Instant::now() + delay, buffer[..length].to_vec())).is_ok()
        {
            bytes.fetch_add(length as u64, Ordering::Relaxed);
        }
    });
    std::thread::spawn(move || {
        let _ = sink.set_nodelay(true);
        let _ = due.iter().try_for_each(|(at, piece)| {
            std::thread::sleep(at.saturating_duration_since(Instant::now()));
            (&*sink).write_all(&piece)
        });
        let _ = sink.shutdown(Shutdown::Both);
    });
}
