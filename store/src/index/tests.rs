//! The index against plain maps, and against the loss of or damage to its files.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use itertools::Itertools;
use paxledger_crypto::PublicKey;

use super::history::{EntryLocation, Holding, Row, RowPrefix};
use super::*;

const ACCOUNTS: u8 = 5;

fn hash(number: u64) -> Hash {
    Hash::of(&number.to_le_bytes())
}

fn nonces_of(available: u128) -> Option<u64> {
    available.is_multiple_of(2).then_some(available as u64)
}

fn wait_until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).sorted().collect()
}

fn bytes_in(folder: &Path) -> u64 {
    files_in(folder).iter().filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum()
}

/// What an index should hold.
#[derive(Default)]
struct Model {
    places: BTreeMap<Hash, Place>,
    anchors: BTreeSet<(Hash, Anchored)>,
    /// With the available balance.
    history: BTreeMap<RowKey, u128>,
    times: BTreeMap<Height, u64>,
}

impl Model {
    /// A block with `count` new ids, and one that every block has, whose newest place must hold.
    fn block(&mut self, height: Height, count: u32) -> (Rows, Vec<(RowPrefix, Row)>) {
        let kinds = [Kind::Block, Kind::Commuting, Kind::Ordered, Kind::LeftOut, Kind::Universal];
        let place =
            |n: u32| Place { height, kind: kinds[n as usize % 5], offset: n * 999, length: u32::MAX - n };
        let mut places: Vec<_> = (0..count).map(|n| (hash(height << 32 | u64::from(n)), place(n))).collect();
        places.push((hash(0), place(0)));
        let anchors = vec![(hash(height % 2), (height, hash(height)))];
        let holders = (0..ACCOUNTS).cartesian_product([None, Some(0), Some(300)]).zip(1..);
        let row = |((account, asset), period)| {
            let location = |offset| EntryLocation { height, offset, length: 9, commuting: true };
            let before = Holding { available: u128::MAX - u128::from(height * period), held: 0 };
            (
                RowPrefix::of(&PublicKey([account; 32]), asset),
                Row {
                    before,
                    locations: (0..40).map(location).collect(),
                    nonces: nonces_of(before.available),
                    ..Row::default()
                },
            )
        };
        let history: Vec<_> = holders.filter(|(_, period)| height.is_multiple_of(*period)).map(row).collect();
        self.places.extend(places.iter().copied());
        self.anchors.extend(&anchors);
        self.history.extend(history.iter().map(|(prefix, row)| ((*prefix, height), row.before.available)));
        self.times.insert(height, height << 33);
        (Rows { places, anchors, time: Some((height, height << 33)), ..Rows::default() }, history)
    }

    fn add(&mut self, index: &Index, height: Height, count: u32) {
        let (rows, history) = self.block(height, count);
        index.add(rows, Some(height)).unwrap();
        index.add_history(height, history.into_iter()).and_then(|()| index.cover(height)).unwrap();
    }

    fn check(&self, index: &Index) {
        let (floor, last) = (index.floor(), index.height());
        for (id, place) in &self.places {
            let expected = Some(place).filter(|place| place.height >= floor);
            assert_eq!(index.get(id).unwrap().as_ref().map(encode), expected.map(encode));
            let mut neighbour = *id;
            neighbour.0[31] ^= 1;
            assert!(index.get(&neighbour).unwrap().is_none());
        }
        for height in 0..=last + 1 {
            assert_eq!(
                index.time_of(height).unwrap(),
                self.times.get(&height).copied().filter(|_| height >= floor)
            );
        }
        for (digest, after) in [(hash(0), (0, Hash::ZERO)), (hash(1), (7, hash(7)))] {
            let all = self.anchors.iter().filter(|row| row.0 == digest).map(|row| row.1);
            let expected = all.filter(|anchored| *anchored > after && anchored.0 >= floor);
            itertools::assert_equal(index.anchors(&digest, after).map(Result::unwrap), expected);
        }
        let prefixes = (0..=ACCOUNTS)
            .flat_map(|account| index.prefixes(&PublicKey([account; 32]), 1..=Height::MAX).unwrap());
        let prefixes: BTreeSet<_> = prefixes.collect();
        assert!(self.history.keys().all(|(prefix, height)| *height < floor || prefixes.contains(prefix)));
        for (prefix, heights) in
            prefixes.into_iter().cartesian_product([0..=last, last / 3..=last / 2, last..=last])
        {
            let all = self.history.range((prefix, *heights.start())..=(prefix, *heights.end()));
            let expected = all
                .filter(|((_, height), _)| *height >= floor)
                .map(|(_, available)| (*available, 40, nonces_of(*available)));
            for descending in [false, true] {
                let rows = index.rows(prefix, heights.clone(), descending).map(Result::unwrap);
                let rows = rows.map(|row| (row.before.available, row.locations.len(), row.nonces));
                itertools::assert_equal(rows, table::in_order(expected.clone(), descending));
            }
        }
    }

    /// Writes blocks as a release of format 1 did.
    fn write_format_1(&mut self, folder: &Path, last: Height) {
        let db = fjall::Database::builder(folder).open().unwrap();
        let mut tables = [(); 3].map(|()| BTreeMap::<Vec<u8>, Vec<u8>>::new());
        for height in 1..=last {
            let (Rows { places, anchors, .. }, history) = self.block(height, 20);
            tables[0].extend(places.iter().map(|(id, place)| (id.0.to_vec(), encode(place))));
            tables[1].extend(anchors.iter().map(|key| (key.bytes().as_ref()[1..].to_vec(), Vec::new())));
            for (prefix, row) in history {
                row.write(tables[2].entry((prefix, height).bytes().as_ref()[1..].to_vec()).or_default());
            }
        }
        self.times.clear();
        tables[0].insert(vec![u8::MAX; 80], encode(&(last, Heights::default())));
        for (name, rows) in ["places", "anchors", "history"].into_iter().zip(tables) {
            let table = db.keyspace(name, fjall::KeyspaceCreateOptions::default).unwrap();
            let mut file = table.start_ingestion().unwrap();
            rows.into_iter().for_each(|(key, value)| file.write(key, value).unwrap());
            file.finish().unwrap();
        }
        std::fs::write(folder.join("ready"), []).unwrap();
    }
}

#[test]
fn it_has_the_newest_of_each_row_across_saves_merges_and_restarts() {
    let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
    for round in 0..3 {
        let index = Index::open(folder.path()).unwrap();
        model.check(&index);
        for step in 1..=400 {
            model.add(&index, round * 400 + step, 10);
            // The last rows stay in memory, and are more than a reader copies at once.
            if step <= 200 && step % 20 == 0 {
                index.sync().unwrap();
            }
        }
        model.check(&index);
        index.sync().unwrap();
        wait_until(|| index.runs.current().runs.len() <= 9);
    }
}

#[test]
fn any_order_of_adding_saving_dropping_and_reopening_matches_the_model() {
    for seed in 0..4 {
        let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
        let mut index = Index::open(folder.path()).unwrap();
        for height in 1..=60 {
            let [action, size, ..] = hash(seed << 16 | height).0;
            model.add(&index, height, u32::from(size) >> (action % 8));
            match action / 8 {
                0..12 => index.sync().unwrap(),
                12..14 => index.drop_below(height * u64::from(size) / 256).unwrap(),
                14..16 => {
                    index.sync().unwrap();
                    drop(index);
                    index = Index::open(folder.path()).unwrap();
                    assert_eq!(index.height(), height);
                }
                16..18 => model.check(&index),
                _ => {}
            }
        }
        model.check(&index);
    }
}

/// It runs itself in a second process, which converts, saves, merges and drops until it is killed.
#[test]
fn a_kill_at_any_moment_loses_no_saved_row() {
    const FOLDER: &str = "PAXLEDGER_TEST_INDEX";
    if let Some(folder) = std::env::var_os(FOLDER) {
        let index = Index::open(folder.as_ref()).unwrap();
        for height in index.height() + 1.. {
            Model::default().add(&index, height, 100);
            index.sync().unwrap();
            // This fails, and so ends the process, if the test has gone.
            writeln!(io::stdout(), "saved {height}").unwrap();
            index.drop_below(height / 3).unwrap();
        }
    }
    let (folder, mut model, mut last) = (tempfile::tempdir().unwrap(), Model::default(), 100);
    model.write_format_1(folder.path(), last);
    for round in 0..10 {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.arg("a_kill_at_any_moment_loses_no_saved_row").env(FOLDER, folder.path());
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let saved = lines.filter_map(|line| line.split_once("saved ")?.1.parse().ok()).nth(round % 4);
        // To vary the moment.
        std::thread::sleep(Duration::from_micros(700 * round as u64));
        child.kill().unwrap();
        child.wait().unwrap();
        let index = Index::open(folder.path()).unwrap();
        assert!(index.height() >= saved.unwrap());
        (last + 1..=index.height()).for_each(|height| drop(model.block(height, 100)));
        last = index.height();
        model.check(&index);
    }
}

#[test]
fn a_run_of_many_levels_is_read_while_it_is_merged() {
    let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
    let index = Index::open(folder.path()).unwrap();
    for height in 1..=4 {
        model.add(&index, height, 22_000);
        index.sync().unwrap();
    }
    model.check(&index);
    wait_until(|| index.runs.current().runs.len() <= 2);
    model.check(&index);
}

#[test]
fn dropped_rows_are_never_shown_and_leave_the_disk_though_nothing_is_added() {
    let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
    let mut index = Index::open(folder.path()).unwrap();
    for height in 1..=100 {
        model.add(&index, height, 20);
        if height == 10 || height == 95 {
            index.sync().unwrap();
        }
    }
    let whole = bytes_in(folder.path());
    for floor in [11, 86, 50] {
        index.drop_below(floor).unwrap();
        model.check(&index);
    }
    index.sync().unwrap();
    drop(index);
    index = Index::open(folder.path()).unwrap();
    assert_eq!((index.floor(), index.height()), (86, 100));
    wait_until(|| bytes_in(folder.path()) < whole / 5);
    model.check(&index);
    index.drop_below(101).unwrap();
    wait_until(|| files_in(folder.path()).len() == 1);
    model.check(&index);
}

#[test]
fn a_format_1_index_is_read_at_once_and_then_converted() {
    let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
    model.write_format_1(folder.path(), 50);
    // An open that is cut short, before anything is converted.
    drop(Runs::open(folder.path(), Coverage::forget).unwrap());
    let runs = Arc::new(Runs::open(folder.path(), Coverage::forget).unwrap());
    let idle = tempfile::tempdir().unwrap();
    let mut index = Index::on(
        runs.clone(),
        Merger::start(Arc::new(Runs::open(idle.path(), Coverage::forget).unwrap())).unwrap(),
    );
    assert_eq!(index.height(), 50);
    model.add(&index, 51, 20);
    index.sync().unwrap();
    model.check(&index);
    assert!(runs.current().format_1.is_some());

    index.merger = Merger::start(runs).unwrap();
    wait_until(|| files_in(folder.path()).len() == 3);
    model.check(&index);
    drop(index);
    model.check(&Index::open(folder.path()).unwrap());
}

#[test]
fn whichever_file_is_lost_or_cut_short_it_claims_only_the_rows_that_it_has() {
    for (is_format_1, is_cut) in [(false, false), (false, true), (true, false)] {
        for lost in 0.. {
            let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
            if is_format_1 {
                model.write_format_1(folder.path(), 2);
            } else {
                let index = Index::open(folder.path()).unwrap();
                for height in [1, 2] {
                    model.add(&index, height, 20);
                    index.sync().unwrap();
                }
            }
            let Some(file) = files_in(folder.path()).into_iter().nth(lost) else {
                assert!(lost >= 3);
                break;
            };
            match is_cut {
                true => std::fs::File::options().write(true).open(&file).unwrap().set_len(30).unwrap(),
                false => std::fs::remove_file(&file).unwrap(),
            }
            let index = Index::open(folder.path()).unwrap();
            // What a start does.
            (index.height() + 1..=2).for_each(|height| model.add(&index, height, 20));
            model.check(&index);
        }
    }
}

#[test]
fn a_changed_byte_is_an_error_and_costs_only_the_rows_of_its_run() {
    let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
    let index = Index::open(folder.path()).unwrap();
    // So unequal that they are not merged.
    for (height, count) in [(1, 10), (2, 1_000), (3, 10)] {
        model.add(&index, height, count);
        index.sync().unwrap();
    }
    let file = std::fs::File::options().write(true).open(&index.runs.current().runs[1].path).unwrap();
    file.write_all_at(b"changed", 9_000).unwrap();
    let reads: Vec<_> = model.places.keys().map(|id| index.get(id)).collect();
    assert!(reads.iter().any(Result::is_err) && !reads.iter().any(|read| matches!(read, Ok(None))));
    assert!(index.is_damaged());
    model.add(&index, 4, 10);
    index.sync().unwrap();
    drop(index);

    drop(Index::open(folder.path()).unwrap());
    let index = Index::open(folder.path()).unwrap();
    assert_eq!((index.height(), index.history_heights().runs().collect()), (1, vec![1..=1, 3..=4]));
    for (height, count) in [(2, 1_000), (3, 10), (4, 10)] {
        index.add(model.block(height, count).0, Some(height)).unwrap();
    }
    index.add_history(2, Model::default().block(2, 0).1.into_iter()).and_then(|()| index.cover(2)).unwrap();
    model.check(&index);
}

#[test]
fn a_save_that_fails_from_any_step_on_costs_no_saved_row() {
    for good_steps in 0.. {
        let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
        let index = Index::open(folder.path()).unwrap();
        model.add(&index, 1, 20);
        index.sync().unwrap();
        model.add(&index, 2, 20);
        let mut steps = 0..good_steps;
        let hook = move || steps.next().map(drop).ok_or(io::ErrorKind::StorageFull.into());
        if crate::faults::at_each_step(hook, || index.sync()).is_ok() {
            return assert!(good_steps >= 2);
        }
        drop(index);
        let manifest = || std::fs::read(folder.path().join("manifest")).unwrap();
        let (before, index) = (manifest(), Index::open(folder.path()).unwrap());
        assert!(index.height() >= 1 && manifest() == before, "it lists a run that is gone");
        (index.height() + 1..=2).for_each(|height| model.add(&index, height, 20));
        model.check(&index);
    }
}

#[test]
fn a_failed_write_is_no_damage() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::open(folder.path()).unwrap();
    assert!(index.runs.add(|_| Err(rustix::io::Errno::IO.into()), |_, _| {}).is_err());
    assert!(!index.is_damaged() && files_in(folder.path()) == [folder.path().join("manifest")]);
}

#[test]
fn a_save_that_fails_or_is_cut_short_loses_nothing_and_leaves_nothing() {
    let (folder, mut model) = (tempfile::tempdir().unwrap(), Model::default());
    let index = Index::open(folder.path()).unwrap();
    model.add(&index, 1, 20);
    std::os::unix::fs::symlink("/dev/full", run::path_of(folder.path(), 0)).unwrap();
    assert!(index.sync().unwrap_err().is_out_of_room() && !index.is_damaged());
    std::os::unix::fs::symlink("/dev/full", folder.path().join("manifest.draft")).unwrap();
    assert!(index.sync().unwrap_err().is_out_of_room() && !index.is_damaged());
    assert_eq!(files_in(folder.path()).len(), 1);
    index.sync().unwrap();
    drop(index);

    std::fs::write(run::path_of(folder.path(), 9), b"half a run").unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("manifest.draft")).unwrap();
    let index = Index::open(folder.path()).unwrap();
    std::fs::remove_file(folder.path().join("manifest.draft")).unwrap();
    assert_eq!((index.height(), files_in(folder.path()).len()), (1, 2));
    model.check(&index);
}
