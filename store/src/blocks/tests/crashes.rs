//! A kill or a full disk at each step of migrating, closing, converting, merging and deleting.

use std::cell::{Cell, RefCell};
use std::io::ErrorKind;
use std::process::Command;
use std::rc::Rc;

use super::*;
use crate::faults::at_each_step;

const FORMAT_1_HEIGHT: Height = 7;
const BLOCKS_IN_A_RANGE: u64 = 3;
const HEIGHT: Height = 12;
const MENDED: Height = 8;
const OLDEST_KEPT: Height = 7;

/// What the store has promised so far.
#[derive(Clone, Copy)]
struct Promise {
    oldest: Height,
    synced: Height,
    has_mended: bool,
}

const AT_FIRST: Promise = Promise { oldest: 1, synced: FORMAT_1_HEIGHT, has_mended: false };

/// Another copy of the block, which can be told from the first.
fn mended(chain: &Chain) -> BlockBytes {
    BlockBytes { body: b"mended".to_vec(), ..chain.bytes(MENDED) }
}

fn open(chain: &Chain, folder: &DataFolder, promise: Promise) -> Result<Blocks, StoreError> {
    Blocks::open(folder, &chain.ranges_of(BLOCKS_IN_A_RANGE), Some((promise.synced, &Heights::default())))
}

fn again_if_full<T>(mut call: impl FnMut() -> Result<T, StoreError>) -> T {
    call().or_else(|cause| if cause.is_out_of_room() { call() } else { Err(cause) }).unwrap()
}

/// Takes a folder of format 1 through all that the store does with blocks.
fn live(chain: &Chain, folder: &DataFolder, promise: &Cell<Promise>) -> Blocks {
    let blocks = again_if_full(|| open(chain, folder, promise.get()));
    let append = |heights: std::ops::RangeInclusive<Height>| {
        heights.clone().for_each(|height| blocks.put(height, &chain.bytes(height), Some(height)).unwrap());
        again_if_full(|| blocks.sync());
        promise.update(|promise| Promise { synced: *heights.end(), ..promise });
    };
    append(8..=10);
    again_if_full(|| blocks.finish_conversion());
    blocks.put(MENDED, &mended(chain), None).unwrap();
    blocks.put(MENDED + 1, &chain.bytes(MENDED + 1), None).unwrap();
    append(11..=HEIGHT);
    promise.update(|promise| Promise { has_mended: true, ..promise });
    again_if_full(|| blocks.finish_conversion());
    promise.update(|promise| Promise { oldest: OLDEST_KEPT, ..promise });
    again_if_full(|| blocks.drop_below(OLDEST_KEPT));
    blocks
}

fn assert_keeps(chain: &Chain, blocks: &Blocks, promise: Promise) {
    for height in promise.oldest..=promise.synced {
        let block = read(blocks, height).unwrap();
        let is_mended = height == MENDED && block == mended(chain);
        assert!(is_mended || (block == chain.bytes(height) && !(height == MENDED && promise.has_mended)));
    }
    assert!(blocks.take_damaged().is_empty());
}

/// It keeps the promise before and after it has finished its work, and leaves nothing behind.
fn assert_recovers(chain: &Chain, path: &Path, promise: Promise) {
    let folder = chain.folder(path);
    let blocks = open(chain, &folder, promise).unwrap();
    assert_keeps(chain, &blocks, promise);
    blocks.finish_conversion().unwrap();
    assert_keeps(chain, &blocks, promise);
    let listed = blocks.ranges().into_iter().map(|range| path.join(ARCHIVE).join(range.name));
    assert_eq!((archive_files(path), count_databases(path)), (listed.collect(), 1));
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-a").args([from, to]).status().unwrap().success());
}

#[test]
fn a_kill_at_any_step_loses_nothing() {
    let (chain, dir) = (Chain::new(HEIGHT, 2, 1), folder_in_memory());
    let (path, promise) = (dir.path().join("data"), Rc::new(Cell::new(AT_FIRST)));
    chain.write_format_1(&path, FORMAT_1_HEIGHT);
    let (folder, copies) = (chain.folder(&path), Rc::new(RefCell::new(Vec::new())));
    let take_copy = {
        let (path, promise, copies) = (path.clone(), promise.clone(), copies.clone());
        move || {
            let to = path.with_extension(copies.borrow().len().to_string());
            copy(&path, &to);
            copies.borrow_mut().push((to, promise.get()));
            Ok(())
        }
    };
    drop(at_each_step(take_copy, || live(&chain, &folder, &promise)));
    assert_eq!(file_heights(&path), [(7, 7), (8, 10), (11, 12)]);
    assert!(copies.borrow().len() > 40);
    for (path, promise) in copies.take() {
        println!("{}", path.display());
        let is_format_1 = fs::read_to_string(path.join(LABEL)).unwrap().contains(r#""format": 1"#);
        assert!(
            !is_format_1 || !entries(&path.join(BLOCKS)).unwrap().iter().any(|it| it.ends_with("000000"))
        );
        assert_recovers(&chain, &path, promise);
    }
}

#[test]
fn a_full_disk_at_any_step_loses_nothing_and_the_step_can_be_done_again() {
    let (chain, dir) = (Chain::new(HEIGHT, 2, 1), folder_in_memory());
    let original = dir.path().join("data");
    chain.write_format_1(&original, FORMAT_1_HEIGHT);
    for failing in 1.. {
        let (path, steps) = (original.with_extension(failing.to_string()), Rc::new(Cell::new(0)));
        copy(&original, &path);
        let (folder, promise, counted) = (chain.folder(&path), Cell::new(AT_FIRST), steps.clone());
        let fail_once = move || {
            counted.update(|steps| steps + 1);
            if counted.get() == failing { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
        };
        println!("step {failing}");
        let blocks = at_each_step(fail_once, || live(&chain, &folder, &promise));
        assert_keeps(&chain, &blocks, promise.get());
        drop((blocks, folder));
        assert_recovers(&chain, &path, promise.get());
        fs::remove_dir_all(&path).unwrap();
        if steps.get() < failing {
            return assert!(failing > 40);
        }
    }
}

#[test]
fn blocks_that_were_not_synced_are_found_if_they_have_survived() {
    let (chain, dir) = (Chain::new(2, 2, 1), folder_in_memory());
    let folder = chain.folder(dir.path());
    let archive = Archive::open(&folder).unwrap();
    archive.append(chain.block(1)).and_then(|()| archive.sync()).unwrap();
    archive.append(chain.block(2)).unwrap();
    drop(archive);
    let archive = Archive::open(&folder).unwrap();
    assert_eq!(std::iter::from_fn(|| archive.load_next().unwrap()).collect_vec(), chain.blocks);
}

/// The lock on sled's file stands for a database that takes minutes to open.
#[test]
fn a_huge_database_of_format_1_does_not_hold_up_the_start() {
    let (chain, dir) = (Chain::new(9, 2, 1), folder_in_memory());
    chain.write_format_1(dir.path(), FORMAT_1_HEIGHT);
    let data = fs::File::options().write(true).open(dir.path().join("blocks/db")).unwrap();
    data.set_len(1_100 << 20).unwrap();
    data.lock().unwrap();
    let folder = chain.folder(dir.path());
    let blocks = open(&chain, &folder, AT_FIRST).unwrap();
    (8..=9).for_each(|height| blocks.put(height, &chain.bytes(height), Some(height)).unwrap());
    blocks.sync().unwrap();
    assert_eq!(read(&blocks, 9).unwrap(), chain.bytes(9));
    assert!(blocks.has(1).unwrap() && matches!(read(&blocks, 1), Err(StoreError::Missing(_))));
    assert!(!convert::step(&blocks.layers).unwrap());

    data.unlock().unwrap();
    blocks.finish_conversion().unwrap();
    assert_keeps(&chain, &blocks, Promise { synced: 9, ..AT_FIRST });
    assert_eq!(count_databases(dir.path()), 1);
}

#[test]
fn a_database_of_format_1_is_searched_if_nothing_says_what_it_holds() {
    let (chain, dir) = (Chain::new(FORMAT_1_HEIGHT, 2, 1), folder_in_memory());
    chain.write_format_1(dir.path(), FORMAT_1_HEIGHT);
    let folder = chain.folder(dir.path());
    let archive = chain.resumed(&folder, &StoreOptions::default());
    wait_until(|| count_databases(dir.path()) == 1);
    chain.assert_served_by(&archive);
    assert_eq!(file_heights(dir.path()), [(1, FORMAT_1_HEIGHT)]);
}

#[test]
fn conversion_leaves_the_last_of_the_disk_to_the_journal() {
    let (chain, dir) = (Chain::new(FORMAT_1_HEIGHT, 2, 1), folder_in_memory());
    chain.write_format_1(dir.path(), FORMAT_1_HEIGHT);
    let folder = chain.folder(dir.path());
    let larger_than_any_disk = StoreOptions { range_bytes: u64::MAX, ..StoreOptions::default() };
    let blocks =
        Blocks::open(&folder, &larger_than_any_disk, Some((FORMAT_1_HEIGHT, &Heights::default()))).unwrap();
    let data = fs::File::options().write(true).open(dir.path().join("blocks/000000/db")).unwrap();
    data.set_len(8 << 40).unwrap();
    assert!(blocks.finish_conversion().unwrap_err().is_out_of_room());
    assert!(blocks.status().conversion_failure.unwrap().contains("MiB to finish"));
    assert_keeps(&chain, &blocks, AT_FIRST);
}

#[test]
fn deleting_a_database_does_not_shorten_a_linked_copy_of_it() {
    let dir = folder_in_memory();
    let [path, copy] = ["db", "copy"].map(|name| dir.path().join(name));
    let file = fs::File::create(&path).unwrap();
    file.set_len(1 << 30).unwrap();
    fs::hard_link(&path, &copy).unwrap();
    convert::shrink(&path).unwrap();
    assert_eq!(file.metadata().unwrap().len(), 1 << 30);
    fs::remove_file(copy).unwrap();
    convert::shrink(&path).unwrap();
    assert!(file.metadata().unwrap().len() < 1 << 30);
}
