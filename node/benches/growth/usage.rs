//! What a node takes of the machine, as Linux reports it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use crate::harness::Network;

pub fn memory_mb(network: &Network, node: usize, field: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", network.process(node).id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1_024 / 1_000_000
}

/// Sockets included.
pub fn open_files(network: &Network, node: usize) -> usize {
    fs::read_dir(format!("/proc/{}/fd", network.process(node).id())).unwrap().count()
}

/// Of all a node's threads. Linux counts it in ticks of 10 ms.
pub fn cpu_time(network: &Network, node: usize) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{}/stat", network.process(node).id())).unwrap();
    let ticks = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    ticks.map(|ticks| Duration::from_millis(10 * ticks.parse::<u64>().unwrap())).sum()
}

/// As `du` counts them. A file that the node deletes meanwhile counts as empty.
pub fn disk_bytes(path: &Path) -> u64 {
    let within = fs::read_dir(path).into_iter().flatten().flatten().map(|entry| disk_bytes(&entry.path()));
    fs::metadata(path).map_or(0, |file| file.blocks() * 512) + within.sum::<u64>()
}
