//! Damage in archive files and closed databases is never served, takes few blocks, and can be mended.

use std::os::unix::fs::FileExt;

use super::*;
use crate::Repairing;

fn flip(file: &Path, place: u64) {
    let (file, mut byte) = (fs::File::options().read(true).write(true).open(file).unwrap(), [0]);
    file.read_exact_at(&mut byte, place).unwrap();
    file.write_all_at(&[byte[0] ^ (1 << (place % 8))], place).unwrap();
}

fn size(file: &Path) -> u64 {
    file.metadata().unwrap().len()
}

/// The blocks that cannot be read. The others must be right, and the scrub must find the same.
fn lost_blocks(originals: &[BlockBytes], blocks: &Blocks) -> Heights {
    let mut lost = Heights::default();
    for (original, height) in originals.iter().zip(1..) {
        match read(blocks, height) {
            Ok(block) => assert_eq!(block, *original),
            Err(StoreError::DamagedBlock(named)) if named == height => lost.insert(height..=height),
            Err(cause) => panic!("{cause}"),
        }
    }
    scrub::check_slice(&blocks.layers, &blocks.layers.files.covering(1).unwrap(), 1);
    assert_eq!(blocks.take_damaged(), lost);
    lost
}

#[test]
fn damage_anywhere_in_a_file_is_noticed_and_takes_only_the_blocks_near_it() {
    // Each block is a little larger than a frame.
    let (chain, dir) = (Chain::new(8, 50, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(8));
    drop(chain.stored(&folder, &options));
    let (blocks, file) = (Blocks::open(&folder, &options, None).unwrap(), &archive_files(dir.path())[0]);
    let (originals, size) = ((1..=8).map(|height| chain.bytes(height)).collect_vec(), size(file));
    // Every byte of the tables, and a sample of the frames. The last frame of a file ends it.
    for place in (file::MAGIC.len() as u64..400).chain((400..size).step_by(499)).chain([size - 1]) {
        flip(file, place);
        let lost = lost_blocks(&originals, &blocks);
        assert!((1..=3).contains(&lost.count()), "byte {place} takes {lost}");
        flip(file, place);
    }
    assert!(lost_blocks(&originals, &blocks).is_empty());

    fs::File::options().write(true).open(file).unwrap().set_len(size / 2).unwrap();
    assert_eq!(lost_blocks(&originals, &blocks), Heights::of(4..=8));
    fs::remove_file(file).unwrap();
    assert_eq!(lost_blocks(&originals, &blocks), Heights::of(1..=8));
}

#[test]
fn an_intact_file_under_another_files_name_is_not_served() {
    let (chain, dir) = (Chain::new(4, 2, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(2));
    let (archive, files) = (chain.stored(&folder, &options), archive_files(dir.path()));
    fs::copy(&files[0], &files[1]).unwrap();
    assert_eq!([1, 2, 3, 4].map(|height| archive.is_intact(height)), [true, true, false, false]);
}

/// Mends the missing blocks newest first, as a node does, and then fills the live database so that it is converted.
fn mend_and_convert(chain: &Chain, archive: &Archive, blocks_in_a_range: u64) {
    let missing = archive.missing().runs().flatten().collect_vec();
    missing.iter().rev().for_each(|height| archive.mend(chain.block(*height)).unwrap());
    chain.assert_served_by(archive);
    (0..blocks_in_a_range).for_each(|_| archive.mend(chain.block(chain.height())).unwrap());
    archive.finish_conversion().unwrap();
}

#[test]
fn the_scrub_finds_damage_that_nobody_reads_and_mending_makes_the_file_whole() {
    let (chain, dir) = (Chain::new(16, 50, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(8));
    drop(chain.stored(&folder, &options));
    let file = &archive_files(dir.path())[0];
    let intact = fs::read(file).unwrap();
    flip(file, size(file) / 2);
    let _ = fs::remove_file(dir.path().join("blocks/scrubbed"));

    let archive = chain.resumed(&folder, &options);
    wait_until(|| !archive.missing().is_empty());
    assert!(!archive.has_found_damage() && archive.missing().count() <= 2);
    mend_and_convert(&chain, &archive, 8);
    assert_eq!(file_heights(dir.path()), [(1, 8), (9, 16)]);
    assert!(fs::read(&archive_files(dir.path())[0]).unwrap() == intact);
}

#[test]
fn a_deleted_file_is_noticed_at_the_start_or_at_the_first_read_and_is_made_again() {
    let (chain, dir) = (Chain::new(12, 2, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(4));
    drop(chain.stored(&folder, &options));
    let files = archive_files(dir.path());
    fs::remove_file(&files[1]).unwrap();
    let archive = chain.resumed(&folder, &options);
    assert_eq!(archive.missing(), Heights::of(5..=8));

    fs::remove_file(&files[0]).unwrap();
    assert!(matches!(archive.block(2), Err(StoreError::Missing(_))));
    wait_until(|| archive.missing() == Heights::of(1..=8));
    mend_and_convert(&chain, &archive, 4);
    drop(archive);
    assert_eq!(Heights::of(1..=12), Files::open(&folder).unwrap().covered());
    chain.assert_served_by(&chain.resumed(&folder, &options));
}

#[test]
fn blocks_whose_files_come_back_are_served_again_with_no_peer() {
    let (chain, dir) = (Chain::new(8, 2, 1), folder_in_memory());
    let (folder, options) = (chain.folder(dir.path()), chain.ranges_of(4));
    drop(chain.stored(&folder, &options));
    let (mounted, away) = (dir.path().join(ARCHIVE), dir.path().join("away"));
    flip(&archive_files(dir.path())[1], file::MAGIC.len() as u64);
    fs::rename(&mounted, &away).unwrap();
    fs::remove_dir_all(dir.path().join("index")).unwrap();
    assert_eq!(chain.resumed(&folder, &options).missing(), Heights::of(1..=8));

    fs::rename(&away, &mounted).unwrap();
    let archive = chain.resumed(&folder, &options);
    assert_eq!([(); 2].map(|()| archive.reread_missing().unwrap()), [8, 0]);
    assert_eq!(archive.missing(), Heights::of(5..=5));
    let found = chain.block(2).found().next().unwrap();
    assert_eq!(archive.find(&found.transaction.id()).unwrap(), Some(found));
}

/// Leaves blocks 1 to 4 in a closed database, with a byte of block 2 changed.
fn damage_a_closed_database(chain: &Chain, folder: &DataFolder) {
    let blocks = Blocks::open(folder, &chain.ranges_of(4), None).unwrap();
    (1..=4).for_each(|height| blocks.put(height, &chain.bytes(height), Some(height)).unwrap());
    blocks.sync().unwrap();
    drop(blocks);
    let (data, body) = (folder.join("blocks/000001/db"), chain.bytes(2).body);
    let bytes = fs::read(&data).unwrap();
    bytes.windows(body.len()).positions(|window| window == body).for_each(|place| flip(&data, place as u64));
}

#[test]
fn a_damaged_database_is_kept_until_its_blocks_are_mended() {
    let (chain, dir) = (Chain::new(4, 2, 1), folder_in_memory());
    let folder = chain.folder(dir.path());
    damage_a_closed_database(&chain, &folder);
    let archive = chain.resumed(&folder, &StoreOptions::default());
    archive.finish_conversion().unwrap();
    assert!(archive.missing().contains(2) && dir.path().join("blocks/000001").exists());
    assert!(archive.block_store_status().conversion_failure.unwrap().contains("000001 has lost"));
    archive.missing().runs().flatten().for_each(|height| archive.mend(chain.block(height)).unwrap());
    archive.finish_conversion().unwrap();
    assert_eq!(archive.block_store_status().conversion_failure, None);
    assert_eq!(count_databases(dir.path()), 1);
    chain.assert_served_by(&archive);
}

fn found_by_repair(chain: &Chain, repairing: &Repairing) -> Vec<Height> {
    let found = |height: &Height| {
        let block = repairing.old_block(*height).unwrap();
        block.inspect(|block| assert_eq!(block, chain.block(*height))).is_some()
    };
    (1..=chain.height()).filter(found).collect()
}

#[test]
fn a_repair_searches_every_database_of_either_format() {
    let (chain, dir) = (Chain::new(6, 2, 1), folder_in_memory());
    let (old, new) = (dir.path().join("1"), dir.path().join("2"));
    chain.write_format_1(&old, 5);
    assert_eq!(
        found_by_repair(&chain, &Repairing::begin(&old, chain.genesis, NODE).unwrap()),
        [1, 2, 3, 4, 5]
    );

    damage_a_closed_database(&chain, &chain.folder(&new));
    let BlockBytes { head, body } = chain.bytes(6);
    Chunks::open(&new.join("blocks/000002")).unwrap().put(6, &body, &head).unwrap();
    assert_eq!(found_by_repair(&chain, &Repairing::begin(&new, chain.genesis, NODE).unwrap()), [1, 3, 4, 6]);
}

#[test]
fn a_repair_copies_only_what_no_file_has_intact() {
    let (chain, dir) = (Chain::new(14, 50, 1), folder_in_memory());
    let options = chain.ranges_of(4);
    drop(chain.stored(&chain.folder(dir.path()), &options));
    let files = archive_files(dir.path());
    flip(&files[1], file::MAGIC.len() as u64);

    let repairing = Repairing::begin(dir.path(), chain.genesis, NODE).unwrap();
    assert_eq!(found_by_repair(&chain, &repairing), (1..=4).chain(6..=14).collect_vec());
    let archive = chain.stored(&repairing.folder, &options);
    chain.assert_served_by(&archive);
    drop(archive);
    let live = Chunks::open(&dir.path().join("blocks/000001")).unwrap();
    assert_eq!(live.survey().unwrap().0.runs().collect_vec(), [5..=5, 13..=14]);
    assert_eq!(archive_files(dir.path()), files);
}

#[test]
fn a_read_that_fails_once_does_not_keep_a_database() {
    let (chain, dir) = (Chain::new(5, 2, 1), folder_in_memory());
    chain.write_format_1(dir.path(), 5);
    let folder = chain.folder(dir.path());
    let archive = Archive::open(&folder).unwrap();
    assert!(archive.resume_after(chain.height(), |_| ControlFlow::Continue(())).unwrap().is_continue());
    let layers = &archive.blocks().layers;
    // Before the converter starts, or it could be done with the database first.
    let converting = layers.converting.lock();
    archive.start_upkeep().unwrap();
    layers.closed()[0].note_unreadable(3);
    layers.report_damage(3, &layers.source(3));
    drop(converting);
    archive.finish_conversion().unwrap();
    assert_eq!((archive.missing(), count_databases(dir.path())), (Heights::of(3..=3), 2));

    assert_eq!(archive.reread_missing().unwrap(), 1);
    archive.finish_conversion().unwrap();
    assert_eq!(count_databases(dir.path()), 1);
    chain.assert_served_by(&archive);
}
