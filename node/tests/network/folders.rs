//! What operators, and disks, do to a node's data folder.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use paxledger_genesis::Genesis;
use paxledger_store::{Archive, DataFolder};

use crate::harness::{Network, path, paxledger, printed};

pub fn genesis_of(network: &Network) -> Genesis {
    Genesis::from_bytes(&fs::read(network.file("genesis.json")).unwrap()).unwrap()
}

pub fn copy_folder(from: &Path, to: &Path) {
    if to.exists() {
        fs::remove_dir_all(to).unwrap();
    }
    printed(Command::new("cp").arg("-a").args([from, to]).output().unwrap());
}

/// At any depth, by their paths within `folder`.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let listed = Command::new("find").args([".", "-type", "f"]).current_dir(folder).output().unwrap();
    let mut files: Vec<_> = printed(listed).lines().map(PathBuf::from).collect();
    files.sort();
    files
}

pub fn place_of(part: &[u8], bytes: &[u8]) -> Option<usize> {
    bytes.windows(part.len()).position(|window| window == part)
}

/// Wherever it stands, since sled keeps old copies.
pub fn change_a_byte_of(part: &str, file: &Path) {
    let (mut bytes, mut from) = (fs::read(file).unwrap(), 0);
    while let Some(place) = place_of(part.as_bytes(), &bytes[from..]) {
        from += place;
        bytes[from] ^= 1;
    }
    assert!(from > 0);
    fs::write(file, bytes).unwrap();
}

impl Network {
    pub fn folder(&self, node: usize) -> PathBuf {
        self.file(&format!("v{node}"))
    }

    pub fn wipe(&self, node: usize) {
        fs::remove_dir_all(self.folder(node)).unwrap();
    }

    /// Drops a stopped node's blocks below `height`, as `--retain` would.
    pub fn prune(&self, node: usize, height: u64) {
        let genesis = genesis_of(self);
        let folder = DataFolder::open_existing(&self.folder(node), genesis.hash()).unwrap();
        let archive = Archive::open(&folder).unwrap();
        let saved = archive.load_state(genesis.block()).unwrap().unwrap().snapshot.header.height;
        assert!(archive.resume_after(saved, |_| ControlFlow::Continue(())).unwrap().is_continue());
        archive.prune_below(height).unwrap();
        assert_eq!(archive.oldest_height(), height);
    }

    pub fn back_up(&self, node: usize, backup: &str) -> Output {
        self.on_folder("backup", node, &["--out", path(&self.file(backup))])
    }

    pub fn restore(&self, node: usize, backup: &str) -> Output {
        let key = self.key_file(&format!("v{node}"));
        self.on_folder("restore", node, &["--key", path(&key), "--backup", path(&self.file(backup))])
    }

    pub fn repair(&self, node: usize, flags: &[&str]) -> Output {
        let key = self.key_file(&format!("v{node}"));
        self.on_folder("repair", node, &[&["--key", path(&key)], flags].concat())
    }

    fn on_folder(&self, command: &str, node: usize, flags: &[&str]) -> Output {
        let (genesis, data) = (self.file("genesis.json"), self.folder(node));
        paxledger(&[&[command, "--genesis", path(&genesis), "--data", path(&data)], flags].concat())
    }
}
