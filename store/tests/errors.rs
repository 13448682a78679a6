//! What sled reports is damage only if the files are wrong, since damage sends the operator to `repair`.

use std::io::{self, ErrorKind};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_store::{Archive, DataFolder, StoreError};
use rustix::io::Errno;

#[test]
fn a_block_store_that_is_open_already_is_not_damaged() {
    let dir = tempfile::tempdir().unwrap();
    let folder = DataFolder::open_for(dir.path(), Hash::ZERO, PublicKey([1; 32])).unwrap();
    let _first = Archive::open(&folder).unwrap();
    let refusal = Archive::open(&folder).err().unwrap();
    assert!(matches!(refusal, StoreError::Blocks(_)) && !refusal.is_damage(), "{refusal}");
}

#[test]
fn a_fault_of_the_system_is_no_damage_though_sled_has_dropped_its_code() {
    let is_damage = |cause: io::Error| {
        let original = sled::Error::Io(cause);
        [original.clone(), original].map(|cause| StoreError::from(cause).is_damage())
    };
    for code in [Errno::NOSPC, Errno::DQUOT, Errno::ROFS, Errno::ACCESS, Errno::NOMEM] {
        assert_eq!(is_damage(code.into()), [false; 2], "{code}");
    }
    assert_eq!(is_damage(Errno::IO.into()), [true; 2]);
    assert_eq!(is_damage(ErrorKind::UnexpectedEof.into()), [true; 2]);
}
