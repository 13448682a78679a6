//! A real S3 server, SeaweedFS, on loopback.

use std::fs::{self, File};
use std::process::{Child, Command, Output};

use rustix::process::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Ports, eventually, path, printed, signal, text};

pub const BUCKET: &str = "ledger";
const KEY_ID: &str = "test-key-id";
pub const SECRET: &str = "test-secret";

/// The flags that each take a port, from the first of [`Ports`] on.
const PORTS: [&str; 8] = [
    "s3.port",
    "s3.port.grpc",
    "master.port",
    "master.port.grpc",
    "volume.port",
    "volume.port.grpc",
    "filer.port",
    "filer.port.grpc",
];

pub struct Server {
    process: Child,
    ports: Ports,
    dir: TempDir,
}

impl Server {
    /// Returns once [`BUCKET`] takes objects.
    pub fn start() -> Self {
        let weed = printed(
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/seaweedfs")).output().unwrap(),
        );
        let (dir, ports) = (TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), Ports::reserve());
        let credentials = json!([{ "accessKey": KEY_ID, "secretKey": SECRET }]);
        let identity = json!({ "name": "test", "credentials": credentials, "actions": ["Admin"] });
        fs::write(dir.path().join("s3.json"), json!({ "identities": [identity] }).to_string()).unwrap();
        let process = Command::new(weed.trim())
            .args(["server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"])
            .args([
                "-master.peers=none",
                "-master.volumeSizeLimitMB=64",
                "-volume.max=32",
                "-volume.minFreeSpace=0",
            ])
            .args(["-filer", "-filer.localSocket=filer.sock", "-s3", "-s3.localSocket=s3.sock"])
            .args(["-s3.config=s3.json", "-s3.port.iceberg=0"])
            .args(PORTS.iter().zip(ports.base..).map(|(flag, port)| format!("-{flag}={port}")))
            .current_dir(&dir)
            .env_clear()
            .env("HOME", dir.path())
            .env("TMPDIR", dir.path())
            .stderr(File::create(dir.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        let server = Self { process, ports, dir };
        eventually("SeaweedFS makes a bucket", || server.request("", &["-X", "PUT"]).status.success());
        eventually("SeaweedFS stores an object", || {
            server.request("/up", &["-X", "PUT", "-d", "up"]).status.success()
        });
        server
    }

    fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}", self.ports.base)
    }

    /// Points a command at this server, and at no other: it inherits no `AWS_*` variable and no proxy.
    pub fn admit<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("AWS_") || upper.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        command.env("AWS_ENDPOINT_URL", self.endpoint());
        command.env("AWS_ACCESS_KEY_ID", KEY_ID).env("AWS_SECRET_ACCESS_KEY", SECRET)
    }

    fn request(&self, path: &str, args: &[&str]) -> Output {
        self.admit(&mut Command::new("curl"))
            .args(["-q", "-sSf", "--max-time", "30", "--aws-sigv4", "aws:amz:us-east-1:s3"])
            .args(["-u", &format!("{KEY_ID}:{SECRET}"), "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"])
            .args(args)
            .arg(format!("{}/{BUCKET}{path}", self.endpoint()))
            .output()
            .unwrap()
    }

    #[track_caller]
    fn answer(&self, path: &str, args: &[&str]) -> Vec<u8> {
        let output = self.request(path, args);
        assert!(output.status.success(), "{}", text(&output.stderr));
        output.stdout
    }

    /// In order.
    pub fn keys(&self) -> Vec<String> {
        let listing = self.answer("?list-type=2", &[]);
        text(&listing).split("<Key>").skip(1).map(|rest| rest.split('<').next().unwrap().to_owned()).collect()
    }

    pub fn get(&self, key: &str) -> Vec<u8> {
        self.answer(&format!("/{key}"), &[])
    }

    pub fn put(&self, key: &str, contents: &[u8]) {
        let file = self.dir.path().join("upload");
        fs::write(&file, contents).unwrap();
        self.answer(&format!("/{key}"), &["-T", path(&file)]);
    }

    pub fn delete(&self, key: &str) {
        self.answer(&format!("/{key}"), &["-X", "DELETE"]);
    }

    /// From now on it takes connections, and never answers.
    pub fn freeze(&self) {
        signal(&self.process, Signal::STOP);
    }

    pub fn thaw(&self) {
        signal(&self.process, Signal::CONT);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        // No flag moves these sockets.
        for (flag, port) in PORTS.iter().zip(self.ports.base..) {
            if let Some(part) = flag.strip_suffix(".port.grpc") {
                let _ = fs::remove_file(format!("/tmp/seaweedfs-{part}-grpc-{port}.sock"));
            }
        }
    }
}
