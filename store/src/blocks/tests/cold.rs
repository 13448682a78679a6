//! The block store with its old files in a bucket in memory.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering;

use object_store::memory::InMemory;
use tempfile::{TempDir, tempdir};

use super::*;
use crate::blocks::shelf::Shelf;
use crate::cold::tests::{URL, delete, keys, open};
use crate::faults;
use crate::folder::COLD;

const BLOCKS_IN_A_RANGE: u64 = 2;

fn chain() -> Chain {
    Chain::new(13, 1, 1_000)
}

/// An archive that reads `bucket`. Its files move only when the test says so.
fn resumed(chain: &Chain, path: &Path, bucket: &Arc<InMemory>) -> (Archive, Arc<Layers>, DataFolder) {
    let mut folder = chain.folder(path);
    let shelf = Shelf::with(&folder, open(&folder.join(COLD), bucket, Some(URL))).unwrap();
    folder.archive_files = Some(Arc::new(Files::on(shelf, chain.genesis).unwrap()));
    let archive = chain.resumed(&folder, &chain.ranges_of(BLOCKS_IN_A_RANGE));
    let layers = archive.blocks().layers.clone();
    layers.saved_height.store(chain.height(), Ordering::SeqCst);
    (archive, layers, folder)
}

fn stored(chain: &Chain) -> (TempDir, Arc<InMemory>) {
    let dir = tempdir().unwrap();
    drop(chain.stored(&chain.folder(dir.path()), &chain.ranges_of(BLOCKS_IN_A_RANGE)));
    (dir, Arc::default())
}

fn move_all(layers: &Layers) {
    while uploader::step(layers).unwrap() {}
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for path in entries(from).unwrap() {
        let target = to.join(path.file_name().unwrap());
        if path.is_dir() { copy(&path, &target) } else { drop(fs::copy(path, target)) }
    }
}

#[test]
fn files_move_but_for_the_newest_and_those_that_a_start_reads_and_pruning_deletes_their_objects() {
    let chain = chain();
    let (dir, bucket) = stored(&chain);
    let (archive, layers, _folder) = resumed(&chain, dir.path(), &bucket);
    layers.saved_height.store(4, Ordering::SeqCst);
    move_all(&layers);
    assert_eq!((file_heights(dir.path())[0], archive.height_to_save_for_uploads()), ((3, 4), 9));
    layers.saved_height.store(9, Ordering::SeqCst);
    move_all(&layers);
    assert_eq!((file_heights(dir.path()), keys(&bucket).len()), (vec![(9, 10), (11, 12)], 4));
    let status = archive.cold_status();
    assert!(status.files == 4 && status.bytes > 0 && status.waiting_files == 0);
    chain.assert_served_by(&archive);

    archive.blocks().drop_below(5).unwrap();
    move_all(&layers);
    assert_eq!((keys(&bucket).len(), archive.block(5).unwrap().as_ref()), (2, Some(chain.block(5))));
}

#[test]
fn a_kill_at_any_step_of_moving_or_pruning_loses_nothing_and_leaves_no_object_behind() {
    let chain = chain();
    let (dir, bucket) = stored(&chain);
    let (archive, layers, _folder) = resumed(&chain, dir.path(), &bucket);
    let kills = Rc::new(RefCell::new(Vec::new()));
    let (noted, path, watched) = (kills.clone(), dir.path().to_owned(), bucket.clone());
    let note = move || {
        let kept = tempdir().unwrap();
        copy(&path, kept.path());
        noted.borrow_mut().push((kept, Arc::new(watched.fork())));
        Ok(())
    };
    faults::at_each_step(note, || {
        assert!(uploader::step(&layers).unwrap());
        layers.saved_height.store(0, Ordering::SeqCst);
        archive.blocks().drop_below(3).unwrap();
        move_all(&layers);
    });
    assert!(kills.borrow().len() >= 8);
    let mut pruned = 0;
    for (dir, bucket) in kills.take() {
        let (archive, layers, _folder) = resumed(&chain, dir.path(), &bucket);
        let first = archive.blocks().ranges()[0].first;
        // Pruning takes the last five steps at most.
        pruned += usize::from(first > 1);
        assert!(pruned <= 5 && first <= 3);
        move_all(&layers);
        for height in first..=chain.height() {
            assert_eq!(archive.block(height).unwrap().as_ref(), Some(chain.block(height)));
        }
        assert_eq!(keys(&bucket).len(), archive.blocks().ranges().len() - 2);
    }
}

#[test]
fn an_outage_marks_nothing_missing_and_a_lost_object_is_found_unasked_and_replaced() {
    let chain = chain();
    let (dir, bucket) = stored(&chain);
    move_all(&resumed(&chain, dir.path(), &bucket).1);
    {
        let (archive, _, _folder) = resumed(&chain, dir.path(), &Arc::default());
        let id = chain.block(1).certified.block.entries[0].transaction.id();
        assert!(matches!(archive.block(1), Err(StoreError::ColdStorage(_))));
        assert!(matches!(archive.find(&id), Err(StoreError::ColdStorage(_))));
        assert!(archive.holds(&id).unwrap() && archive.missing().is_empty());
    }

    delete(&bucket, keys(&bucket).iter().min().unwrap());
    fs::remove_file(dir.path().join(BLOCKS).join("scrubbed")).ok();
    let (archive, layers, _folder) = resumed(&chain, dir.path(), &bucket);
    archive.start_upkeep().unwrap();
    wait_until(|| archive.missing() == Heights::of(1..=2));
    [2, 1].into_iter().for_each(|height| archive.mend(chain.block(height)).unwrap());
    archive.finish_conversion().unwrap();
    move_all(&layers);
    assert_eq!(keys(&bucket).len(), archive.blocks().ranges().len() - 2);
    chain.assert_served_by(&archive);
}
