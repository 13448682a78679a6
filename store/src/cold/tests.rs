//! Cold storage against a bucket in memory, and against servers on loopback that hang or refuse.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpListener;
use std::time::{Duration, Instant};

use object_store::memory::InMemory;
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use tempfile::{TempDir, tempdir};

use super::limits::{CACHE_BYTES, MAX_FETCHES, PART_BYTES, PIECE_BYTES};
use super::*;
use crate::read_at::ReadAt;

pub(crate) const URL: &str = "s3://bucket/prefix";
const PIECE: usize = PIECE_BYTES as usize;

struct Bytes(Vec<u8>);

impl ReadAt for Bytes {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        (&self.0[offset as usize..]).read_exact(buffer)
    }
}

fn noise(length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&length.to_le_bytes()).finalize_xof().fill(&mut bytes);
    Bytes(bytes)
}

fn run<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(60), "never came about: {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub(crate) fn open(folder: &Path, bucket: &Arc<InMemory>, url: Option<&str>) -> Arc<Cold> {
    let url = url.map(|url| url.parse().unwrap());
    let connect: Connect = &|_, _| Ok(bucket.clone());
    Arc::new(Cold::open_with(folder, Hash::ZERO, url.as_ref(), Variables::default(), connect).unwrap())
}

/// With the real client, at a server on loopback.
fn open_at(folder: &Path, server: &TcpListener) -> Arc<Cold> {
    let variables = [
        ("AWS_ENDPOINT_URL", &*format!("http://{}", server.local_addr().unwrap())),
        ("AWS_ACCESS_KEY_ID", "key-id"),
        ("AWS_SECRET_ACCESS_KEY", "hunter2"),
        ("AWS_SESSION_TOKEN", "t0ken"),
        // A proxy of its own that is never used keeps the client from any that the environment names.
        ("AWS_PROXY_URL", "http://127.0.0.1:1"),
        ("AWS_PROXY_EXCLUDES", "127.0.0.1"),
    ]
    .map(|(name, value)| (name.to_owned(), value.to_owned()));
    let connect: Connect = &|url, variables| Ok(Arc::new(variables.client(url)?));
    Arc::new(
        Cold::open_with(folder, Hash::ZERO, None, Variables::of(variables.into_iter()), connect).unwrap(),
    )
}

/// The keys of all objects but the markers.
pub(crate) fn keys(bucket: &InMemory) -> Vec<Key> {
    let (mut folders, mut keys) = (vec![Key::default()], Vec::new());
    while let Some(folder) = folders.pop() {
        let listed = run(bucket.list_with_delimiter(Some(&folder))).unwrap();
        folders.extend(listed.common_prefixes);
        keys.extend(listed.objects.into_iter().map(|object| object.location));
    }
    keys.retain(|key| key.filename() != Some("marker"));
    keys
}

pub(crate) fn delete(bucket: &InMemory, key: &Key) {
    run(bucket.delete(key)).unwrap();
}

fn store(cold: &Cold, name: &str, file: &Bytes) {
    run(cold.claim()).unwrap();
    cold.keep(run(cold.upload(name, file)).unwrap()).unwrap();
}

/// A folder whose file `a` is in the bucket.
fn stored(file: &Bytes) -> (TempDir, Arc<InMemory>) {
    let (dir, bucket) = (tempdir().unwrap(), Arc::default());
    store(&open(dir.path(), &bucket, Some(URL)), "a", file);
    (dir, bucket)
}

fn read(cold: &Arc<Cold>, offset: usize, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    cold.file("a")?.read_exact_at(&mut bytes, offset as u64).map(|()| bytes)
}

#[track_caller]
fn outage(read: io::Result<Vec<u8>>) -> String {
    read.unwrap_err().downcast::<ColdError>().unwrap().to_string()
}

#[test]
fn a_file_of_any_size_reads_back_without_the_flag_and_the_cache_stays_bounded() {
    for size in [1, PIECE, PIECE + 1, PART_BYTES as usize, CACHE_BYTES as usize + 3 * PIECE + 7] {
        let file = noise(size);
        let (dir, bucket) = stored(&file);
        let cold = open(dir.path(), &bucket, None);
        assert!(read(&cold, size / 3, size / 2).unwrap() == file.0[size / 3..][..size / 2]);
        assert!(read(&cold, 0, size).unwrap() == file.0);
        assert_eq!(read(&cold, size, 1).unwrap_err().kind(), ErrorKind::UnexpectedEof);
        let status = cold.status();
        assert_eq!((status.files, status.failures), (1, 0));
        assert!((1..=CACHE_BYTES).contains(&status.cache_bytes));
    }
}

#[test]
fn an_altered_shortened_or_deleted_object_is_damage() {
    let file = noise(3 * PIECE);
    let (dir, bucket) = stored(&file);
    let (cold, key) = (open(dir.path(), &bucket, None), keys(&bucket).remove(0));
    let assert_damage = |what: &str| {
        let cold = open(dir.path(), &bucket, None);
        for cause in [(); 2].map(|()| read(&cold, PIECE, 1).unwrap_err()) {
            assert!(cause.kind() == ErrorKind::InvalidData && cause.to_string().ends_with(what), "{cause}");
        }
        assert_eq!(cold.status().failures, 1);
    };
    let mut altered = file.0.clone();
    altered[2 * PIECE - 1] ^= 1;
    run(bucket.put(&key, altered.into())).unwrap();
    assert_eq!(read(&cold, 0, 1).unwrap(), file.0[..1]);
    read(&cold, PIECE, 1).unwrap_err();
    assert_damage("has been altered");
    assert_eq!(read(&cold, 2 * PIECE, 1).unwrap(), file.0[2 * PIECE..][..1]);
    for length in [PIECE + 1, 1] {
        run(bucket.put(&key, file.0[..length].to_vec().into())).unwrap();
        assert_damage("has the wrong size");
    }
    delete(&bucket, &key);
    assert_damage("is gone");
}

#[test]
fn a_wrong_place_is_an_outage_takes_no_upload_and_is_not_remembered() {
    let file = noise(10);
    let (dir, bucket) = stored(&file);
    for (bucket, url) in [(&Arc::default(), URL), (&bucket, "s3://bucket/typo")] {
        let cold = open(dir.path(), bucket, Some(url));
        assert!(outage(read(&cold, 0, 1)).contains("not where the node put its files"));
        assert!(matches!(run(cold.claim()), Err(StoreError::ColdStorage(_))));
    }
    assert_eq!(read(&open(dir.path(), &bucket, None), 0, 10).unwrap(), file.0);
    fs::remove_file(dir.path().join(ADDRESS)).unwrap();
    assert!(outage(read(&open(dir.path(), &bucket, None), 0, 1)).contains("bucket.json"));
    let (url, connect): (_, Connect) = (URL.parse().ok(), &|_, _| panic!("connected"));
    assert!(Cold::open_with(dir.path(), Hash::ZERO, url.as_ref(), Variables::default(), connect).is_err());
}

#[test]
fn reads_come_back_by_themselves_after_an_outage_and_a_command_waits_for_that() {
    let (dir, bucket) = stored(&noise(3 * PIECE));
    let (away, cold) = (bucket.fork(), open(dir.path(), &bucket, None));
    read(&cold, 0, 1).unwrap();
    let all = [cold.link().unwrap().0.bucket.root.clone().join("marker"), keys(&bucket).remove(0)];
    all.iter().for_each(|key| delete(&bucket, key));
    outage(read(&cold, 2 * PIECE, 1));
    cold.wait_out_outages();
    std::thread::scope(|scope| {
        let (command, failures) = (scope.spawn(|| read(&cold, 2 * PIECE, 1)), cold.status().failures);
        eventually("the bucket is tried again", || cold.status().failures > failures + 1);
        for key in all.iter().rev() {
            run(async { bucket.put(key, away.get(key).await?.bytes().await?.into()).await }).unwrap();
        }
        command.join().unwrap().unwrap();
    });
}

#[test]
fn a_server_that_hangs_holds_few_reads_and_then_none() {
    let (dir, _) = stored(&noise(10));
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let cold = open_at(dir.path(), &server);
    let read_within = |limit| outage(with_cold_timeout(limit, || read(&cold, 0, 1)));
    (0..2 * MAX_FETCHES).for_each(|_| assert!(read_within(Duration::ZERO).contains("in time")));
    let mut has_refused = false;
    eventually("the outage is known", || {
        has_refused |= read_within(Duration::from_millis(20)).contains("too many reads");
        read_within(Duration::ZERO).contains("no answer in 5 s")
    });
    assert!(has_refused);
}

#[test]
fn a_refusal_is_an_outage_and_repeats_no_secret() {
    let (dir, _) = stored(&noise(10));
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let cold = open_at(dir.path(), &server);
    std::thread::spawn(move || {
        let body = "t0ken <Error><Code>AccessDenied</Code><CanonicalRequest>more</CanonicalRequest></Error>";
        for mut client in server.incoming().flatten() {
            let _ = client.read(&mut [0; 4_096]);
            let head =
                format!("HTTP/1.1 403 Forbidden\r\nconnection: close\r\ncontent-length: {}", body.len());
            let _ = write!(client, "{head}\r\n\r\n{body}");
        }
    });
    assert_eq!(outage(read(&cold, 0, 1)), "s3://bucket: 403 Forbidden: AWS_SESSION_TOKEN AccessDenied");
}

#[test]
fn a_folder_that_was_at_another_server_makes_no_client_for_aws() {
    let (dir, _) = stored(&noise(10));
    let endpoint = Some("http://127.0.0.1:1".to_owned());
    Address { endpoint, ..Address::read(dir.path()).unwrap().unwrap() }.write(dir.path()).unwrap();
    let cold =
        Cold::open_with(dir.path(), Hash::ZERO, None, Variables::default(), &|_, _| panic!("connected"));
    assert!(outage(read(&Arc::new(cold.unwrap()), 0, 1)).contains("set AWS_ENDPOINT_URL"));
}

#[test]
fn reading_back_notices_a_piece_that_differs() {
    let file = noise(PIECE + 1);
    let (dir, bucket) = stored(&file);
    let cold = open(dir.path(), &bucket, None);
    let (bucket, object) = (&cold.link().unwrap().0.bucket, cold.object_of("a").unwrap());
    let mut hashes: Vec<_> = stub::hashes_of(&file.0).collect();
    run(upload::read_back(bucket, &object, file.size(), &hashes)).unwrap();
    hashes[1] = hashes[0];
    assert!(run(upload::read_back(bucket, &object, file.size(), &hashes)).is_err());
}

#[test]
fn what_is_replaced_forgotten_or_half_uploaded_is_deleted_after_a_restart_and_nothing_else_is() {
    struct FailsAfterAPart;
    impl ReadAt for FailsAfterAPart {
        fn size(&self) -> u64 {
            PART_BYTES + 1
        }
        fn read_exact_at(&self, _: &mut [u8], offset: u64) -> io::Result<()> {
            if offset == 0 { Ok(()) } else { Err(ErrorKind::Other.into()) }
        }
    }
    let (file, longer) = (noise(10), noise(20));
    let (neighbour, bucket) = stored(&file);
    let dir = tempdir().unwrap();
    let cold = open(dir.path(), &bucket, Some(URL));
    [("a", &file), ("b", &file)].into_iter().for_each(|(name, file)| store(&cold, name, file));
    let replaced = cold.file("a").unwrap();
    store(&cold, "a", &longer);
    cold.forget("b").unwrap();
    run(cold.upload("never kept", &file)).unwrap();
    assert!(run(cold.upload("broken off", &FailsAfterAPart)).is_err());
    assert_eq!(keys(&bucket).len(), 5);

    let restarted = open(dir.path(), &bucket, Some(URL));
    run(restarted.delete_unneeded()).unwrap();
    assert_eq!((keys(&bucket).len(), restarted.names()), (2, vec!["a".to_owned()]));
    assert!(restarted.unneeded().unwrap().is_empty());
    assert!(run(bucket.abort_multipart(&Key::default(), &"0".to_owned())).is_err(), "the parts are left");
    assert_eq!(read(&restarted, 0, 20).unwrap(), longer.0);
    assert_eq!(read(&open(neighbour.path(), &bucket, None), 0, 10).unwrap(), file.0);
    assert!(outage(replaced.read_exact_at(&mut [0], 0).map(|()| Vec::new())).contains("replaced"));
}
