//! Which files the blocks end up in, how large they are, and that they can be read all the while.

use std::sync::atomic::{AtomicBool, Ordering};

use super::*;

#[test]
fn every_block_and_transaction_is_read_back_from_files_after_a_restart() {
    let (chain, dir) = (Chain::new(10, 150, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(3));
    drop(chain.stored(&folder, &options));
    assert_eq!((file_heights(dir.path()), count_databases(dir.path())), (vec![(1, 3), (4, 6), (7, 9)], 1));

    let archive = chain.resumed(&folder, &options);
    chain.assert_served_by(&archive);
    for block in &chain.blocks {
        let (head, all) = (archive.head(block.height()).unwrap().unwrap(), block.found().collect_vec());
        assert_eq!(archive.page(&head, 70, 100).unwrap(), all[70..]);
        all.into_iter().for_each(|it| assert_eq!(archive.find(&it.transaction.id()).unwrap(), Some(it)));
    }
    let status = archive.block_store_status();
    let on_disk: u64 = archive_files(dir.path()).iter().map(|file| file.metadata().unwrap().len()).sum();
    assert_eq!((status.files, status.file_bytes, status.closed_databases), (3, on_disk, 0));
}

#[test]
fn a_transfer_and_a_small_block_take_little_more_than_their_keys_hashes_and_signatures() {
    let bytes_of = |chain: Chain| {
        let dir = folder_in_memory();
        let folder = chain.folder(dir.path());
        chain.stored(&folder, &chain.ranges_of(chain.height())).block_store_status().file_bytes
    };
    let (transfer, block) = (bytes_of(Chain::new(4, 500, 1)) / 2_000, bytes_of(Chain::new(200, 1, 1)) / 200);
    assert!((128..150).contains(&transfer) && (450..600).contains(&block), "{transfer} and {block}");
}

#[test]
fn a_slow_chain_gets_a_file_for_each_day() {
    let (chain, dir) = (Chain::new(10, 1, RANGE_MS / 2), folder_in_memory());
    let folder = chain.folder(dir.path());
    drop(chain.stored(&folder, &StoreOptions::default()));
    let blocks = Blocks::open(&folder, &StoreOptions::default(), None).unwrap();
    let ranges = blocks.ranges().into_iter().map(|it| (it.first, it.last, it.last_time_ms / (RANGE_MS / 2)));
    assert_eq!(ranges.collect_vec(), [(1, 3, 3), (4, 6, 6), (7, 9, 9)]);
}

#[test]
fn a_backfill_beside_new_blocks_leaves_no_tiny_files() {
    // Either the old blocks come much faster than the new, or much more slowly.
    for (snapshot, old_in_a_round, new_in_a_round) in [(42, 7, 1), (6, 1, 7)] {
        let (chain, dir) = (Chain::new(48, 2, 1), folder_in_memory());
        let folder = chain.folder(dir.path());
        let archive = Archive::open_with(&folder, &chain.ranges_of(8)).unwrap();
        archive.skip_to(snapshot);
        let (old, new) = chain.blocks.split_at(snapshot as usize);
        for (old, new) in old.rchunks(old_in_a_round).zip(new.chunks(new_in_a_round)) {
            old.iter().rev().for_each(|block| archive.mend(block).unwrap());
            new.iter().for_each(|block| archive.append(block).unwrap());
            archive.finish_conversion().unwrap();
        }
        chain.assert_served_by(&archive);
        let files = file_heights(dir.path());
        assert!(files.len() <= 8 && count_databases(dir.path()) == 1, "{files:?}");
    }
}

#[test]
fn readers_miss_nothing_while_blocks_move() {
    let (chain, dir) = (Chain::new(30, 2, 1), folder_in_memory());
    let (folder, is_over) = (chain.folder(dir.path()), AtomicBool::new(false));
    let archive = Archive::open_with(&folder, &chain.ranges_of(4)).unwrap();
    let read_all = || {
        (1..=archive.height())
            .for_each(|it| assert_eq!(archive.block(it).unwrap().as_ref(), Some(chain.block(it))));
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                read_all();
            }
        });
        // Mending makes it replace the first file again and again.
        let store = |block| archive.append(block).and_then(|()| archive.mend(chain.block(1)));
        let stored = chain.blocks.iter().try_for_each(store).and_then(|()| archive.finish_conversion());
        is_over.store(true, Ordering::Relaxed);
        stored.unwrap();
    });
    chain.assert_served_by(&archive);
    assert!(!archive.has_found_damage());
}

#[test]
fn while_conversion_fails_blocks_are_stored_and_served_from_a_few_databases() {
    let (chain, dir) = (Chain::new(30, 2, 1), folder_in_memory());
    let folder = chain.folder(dir.path());
    let archive = Archive::open_with(&folder, &chain.ranges_of(2)).unwrap();
    let obstacle = dir.path().join("archive/next.draft");
    fs::create_dir(&obstacle).unwrap();
    chain.blocks.iter().for_each(|block| archive.append(block).unwrap());
    wait_until(|| {
        archive.block_store_status().conversion_failure.is_some_and(|why| why.contains("next.draft"))
    });
    assert_eq!(archive.block_store_status().closed_databases, MAX_WAITING_DATABASES);
    assert_eq!(count_databases(dir.path()), MAX_WAITING_DATABASES + 1);
    chain.assert_served_by(&archive);

    fs::remove_dir(&obstacle).unwrap();
    wait_until(|| archive.block_store_status().closed_databases == 0);
    archive.finish_conversion().unwrap();
    assert_eq!((count_databases(dir.path()), archive.block_store_status().conversion_failure), (1, None));
    assert!(file_heights(dir.path()).iter().all(|(first, last)| last - first < 4));
    chain.assert_served_by(&archive);
}

#[test]
fn dropping_takes_whole_files_and_spares_conversion_what_is_below() {
    let (chain, dir) = (Chain::new(12, 2, 1), folder_in_memory());
    chain.write_format_1(dir.path(), 12);
    let folder = chain.folder(dir.path());
    let blocks = Blocks::open(&folder, &chain.ranges_of(2), None).unwrap();
    blocks.drop_below(3).and_then(|()| blocks.finish_conversion()).unwrap();
    assert_eq!(file_heights(dir.path()), [(3, 6), (7, 10), (11, 12)]);
    for _ in 0..2 {
        blocks.drop_below(10).unwrap();
        assert_eq!(file_heights(dir.path()), [(7, 10), (11, 12)]);
    }
    assert!(read(&blocks, 6).is_err() && read(&blocks, 7).unwrap() == chain.bytes(7));
}

#[test]
fn other_files_in_the_folder_are_left_alone() {
    let (chain, dir) = (Chain::new(2, 2, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(2));
    drop(chain.stored(&folder, &options));
    let strangers = [
        "notes.txt",
        "1-2-3-4-5.blocks",
        "000000000009-000000000003-1-1-1.blocks",
        "000000000003-18446744073709551615-1-1-1.blocks",
        "000000000002-000000000003-1-1-9.blocks",
    ];
    strangers.iter().for_each(|name| fs::write(dir.path().join(ARCHIVE).join(name), "?").unwrap());
    let archive = chain.resumed(&folder, &options);
    chain.assert_served_by(&archive);
    assert_eq!((archive.block_store_status().files, archive_files(dir.path()).len()), (1, 6));
}
