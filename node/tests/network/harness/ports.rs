//! Ports for a test's nodes.

use std::net::TcpListener;

/// Ports `base..base + 20` and `base + 100..base + 120`, which no other test uses while this lives.
pub struct Ports {
    pub base: u16,
    /// The range's last port. Unlike a lock file under `target`, it also keeps out the tests of another checkout.
    _lock: TcpListener,
}

impl Ports {
    pub fn reserve() -> Self {
        let bind = |port: u16| TcpListener::bind(("127.0.0.1", port)).ok();
        let reserve = |base: u16| {
            let lock = bind(base + 199)?;
            (0..20)
                .all(|node| bind(base + node).is_some() && bind(base + 100 + node).is_some())
                .then_some(Self { base, _lock: lock })
        };
        (20_000..30_000).step_by(200).rev().find_map(reserve).unwrap()
    }
}
