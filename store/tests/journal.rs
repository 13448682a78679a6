#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

use std::fs;
use std::path::Path;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_store::{Archive, DataFolder, Framing, Journal, StoreError};

const WRITES: [&[u8]; 3] = [b"first", b"second write", b"third"];

fn folder(path: &Path) -> DataFolder {
    DataFolder::open_for(path, Hash::ZERO, PublicKey([1; 32])).unwrap()
}

fn open(folder: &DataFolder) -> Result<(Journal, Vec<Vec<u8>>), StoreError> {
    let mut writes = Vec::new();
    let journal = Journal::open(folder, |write| {
        writes.push(write.to_vec());
        Ok(())
    })?;
    Ok((journal, writes))
}

/// The segment's bytes with a little of the room after them, and where each write ends.
fn written(dir: &Path, folder: &DataFolder) -> (Vec<u8>, [usize; 3]) {
    let (mut journal, _) = open(folder).unwrap();
    let read = || fs::read(dir.join("journal/000000000000.log")).unwrap();
    let ends = WRITES.map(|write| {
        journal.append(write).unwrap();
        Framing::scan(&read()).unwrap().last_frame.end
    });
    (read()[..ends[2] + 100].to_vec(), ends)
}

#[test]
fn a_torn_write_is_cut_off_wherever_it_is_torn() {
    let dir = tempfile::tempdir().unwrap();
    let folder = folder(dir.path());
    let (bytes, ends) = written(dir.path(), &folder);
    for torn_at in ends[1]..ends[2] {
        let cut_short = bytes[..torn_at].to_vec();
        let with_a_hole = [&bytes[..torn_at], &[!bytes[torn_at]], &bytes[torn_at + 1..]].concat();
        let with_zeros = |range: std::ops::Range<usize>| {
            let mut bytes = bytes.clone();
            bytes[range].fill(0);
            bytes
        };
        for torn in [cut_short, with_a_hole, with_zeros(torn_at..ends[2]), with_zeros(ends[1]..torn_at + 1)] {
            fs::write(dir.path().join("journal/000000000000.log"), torn).unwrap();
            let (mut journal, writes) = open(&folder).unwrap();
            assert_eq!(writes, WRITES[..2]);
            journal.append(b"again").unwrap();
            assert_eq!(open(&folder).unwrap().1, [WRITES[0], WRITES[1], b"again"]);
        }
    }
}

#[test]
fn a_changed_byte_before_the_last_write_is_damage_and_is_left_as_it_is() {
    let dir = tempfile::tempdir().unwrap();
    let (folder, file) = (folder(dir.path()), dir.path().join("journal/000000000000.log"));
    let (bytes, ends) = written(dir.path(), &folder);
    for place in 0..ends[1] {
        let mut damaged = bytes.clone();
        damaged[place] ^= 4;
        fs::write(&file, &damaged).unwrap();
        assert!(matches!(open(&folder), Err(StoreError::Damaged { .. })), "byte {place}");
        assert_eq!(fs::read(&file).unwrap(), damaged);
    }
}

#[test]
fn room_for_later_writes_is_no_torn_write_but_zeros_in_an_older_segment_are_damage() {
    let dir = tempfile::tempdir().unwrap();
    let (folder, file) = (folder(dir.path()), dir.path().join("journal/000000000000.log"));
    let (mut journal, _) = open(&folder).unwrap();
    let lengths = WRITES.map(|write| journal.append(write).map(|()| fs::read(&file).unwrap().len()).unwrap());
    assert_eq!(lengths, [lengths[0]; 3]);
    assert_eq!(Journal::read(&folder, |_| Ok(())).unwrap(), 0);
    let mut torn = fs::read(&file).unwrap();
    let end = Framing::scan(&torn).unwrap().last_frame.end;
    torn[end + 9] = 1;
    fs::write(&file, torn).unwrap();
    assert_eq!(Journal::read(&folder, |_| Ok(())).unwrap(), 10);

    let _trim = journal.compact(b"all of them").unwrap();
    let mut bytes = fs::read(&file).unwrap();
    let last_frame = Framing::scan(&bytes).unwrap().last_frame;
    bytes[last_frame].fill(0);
    fs::write(&file, bytes).unwrap();
    assert!(matches!(open(&folder), Err(StoreError::Damaged { .. })));
}

#[test]
fn old_segments_are_read_until_they_are_trimmed() {
    let dir = tempfile::tempdir().unwrap();
    let folder = folder(dir.path());
    let (mut journal, _) = open(&folder).unwrap();
    journal.append(WRITES[0]).unwrap();
    let trim = journal.compact(WRITES[1]).unwrap();
    journal.append(WRITES[2]).unwrap();
    assert_eq!(open(&folder).unwrap().1, WRITES);
    Archive::open(&folder).unwrap().sync_and_trim(trim).unwrap();
    assert_eq!(open(&folder).unwrap().1, WRITES[1..]);
}

#[test]
fn a_snapshot_that_sled_left_half_written_does_not_stop_the_next_start() {
    let dir = tempfile::tempdir().unwrap();
    let folder = folder(dir.path());
    Archive::open(&folder).unwrap().sync().unwrap();
    fs::write(dir.path().join("blocks/snap.FFFFFFFFFFFFFFFF.generating"), b"torn").unwrap();
    assert_eq!(Archive::open(&folder).unwrap().height(), 0);
}

#[test]
fn a_folder_from_a_newer_release_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("folder.json"), r#"{"format": 3}"#).unwrap();
    assert!(matches!(
        DataFolder::open_existing(dir.path(), Hash::ZERO),
        Err(StoreError::Format { found: 3, known: 2 })
    ));
}

#[test]
fn a_segments_bytes_are_pinned() {
    let framing = Framing::new([7; 32]);
    let head = framing.segment_head();
    assert_eq!(
        Hash::of(&[head.clone(), framing.frame(head.len(), b"write")].concat()).to_string(),
        "e58a41921e846f62eb1a5323c0c487dfe6b9baa93596de60be8bb8b702f6d5f6"
    );
}
