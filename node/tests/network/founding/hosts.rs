//! Hosts in network namespaces, joined by a bridge that leads nowhere else. A user namespace owns them all,
//! so this needs no privilege, and nothing of it outlives its processes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::guides::Group;
use crate::harness::{BINARY, eventually};

pub const NAMES: [&str; 4] = ["north", "east", "south", "west"];
const NEEDS: &str = "this test needs unshare, nsenter, ip and dnsmasq, and a kernel that lets this user make user \
                     namespaces; to leave it out, run the tests with --skip founding::";

/// Host `i` has the address 192.0.2.(i + 1), and a folder of its own. The hub is their DNS server.
pub struct Hosts {
    dir: TempDir,
    /// What runs in the background. It ends before the namespaces do.
    started: Vec<Group>,
    hosts: Vec<Group>,
    hub: Group,
}

fn search_path() -> String {
    let (built, usual) = (Path::new(BINARY).parent().unwrap(), std::env::var("PATH").unwrap());
    format!("{}:{usual}:/usr/sbin:/sbin", built.display())
}

fn enter(holder: &Group) -> Command {
    let mut command = Command::new("nsenter");
    command.args([
        "--target",
        &holder.0.id().to_string(),
        "--user",
        "--preserve-credentials",
        "--net",
        "--mount",
    ]);
    command.env_clear().env("PATH", search_path()).process_group(0);
    command
}

/// Runs a script, and then keeps its namespaces alive.
fn hold(command: &mut Command, script: &str) -> Group {
    command.args(["sh", "-ec", &format!("{script}\necho ready\nexec cat")]).env("PATH", search_path());
    let spawned = command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut holder = Group(spawned.expect(NEEDS));
    let mut lines = BufReader::new(holder.0.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap() == "ready"), "{NEEDS}");
    holder
}

fn set_up(holder: &Group, script: &str) {
    assert!(enter(holder).args(["sh", "-ec", script]).status().expect(NEEDS).success(), "{NEEDS}");
}

impl Hosts {
    pub fn make() -> Self {
        let dir = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        fs::write(dir.path().join("resolv.conf"), "nameserver 192.0.2.53\n").unwrap();
        fs::write(dir.path().join("nsswitch.conf"), "passwd: files\ngroup: files\nhosts: dns\n").unwrap();
        let hub = hold(
            Command::new("unshare").args(["--user", "--map-root-user", "--net", "--mount"]).current_dir(&dir),
            "command -v dnsmasq
             mount --bind resolv.conf /etc/resolv.conf
             mount --bind nsswitch.conf /etc/nsswitch.conf
             if [ -d /run/nscd ]; then mount -t tmpfs none /run/nscd; fi
             ip link add hub up type bridge
             ip address add 192.0.2.53/24 dev hub
             ip link set lo up",
        );
        let host = |(name, number): (&&str, u8)| {
            fs::create_dir(dir.path().join(name)).unwrap();
            let host = hold(enter(&hub).args(["unshare", "--net"]), "ip link set lo up");
            let cable =
                format!("ip link add {name} up master hub type veth peer name eth0 netns {}", host.0.id());
            set_up(&hub, &cable);
            set_up(&host, &format!("ip address add 192.0.2.{number}/24 dev eth0; ip link set eth0 up"));
            host
        };
        let hosts = NAMES.iter().zip(1..).map(host).collect();
        Self { dir, started: Vec::new(), hosts, hub }
    }

    /// From now on, `west.example.org` is the fourth host.
    pub fn start_dns(&mut self) {
        let mut server = enter(&self.hub);
        server.args([
            "dnsmasq",
            "--no-daemon",
            "--conf-file=/dev/null",
            "--no-resolv",
            "--no-hosts",
            "--pid-file",
        ]);
        server.args(["--local=/example.org/", "--host-record=west.example.org,192.0.2.4"]);
        self.started.push(Group(server.stderr(Stdio::null()).spawn().unwrap()));
        eventually("DNS answers", || self.run("north", "getent ahostsv4 west.example.org").0);
    }

    pub fn file(&self, host: &str, name: &str) -> PathBuf {
        self.dir.path().join(host).join(name)
    }

    /// Whether a line of shell succeeds in the host's folder, and all that it prints.
    pub fn run(&mut self, host: &str, line: &str) -> (bool, String) {
        let holder = &self.hosts[NAMES.iter().position(|name| *name == host).unwrap()];
        let path = self.dir.path().join("output");
        let (output, mut shell) = (File::create(&path).unwrap(), enter(holder));
        shell.args([
            "bash",
            "-o",
            "pipefail",
            "-c",
            &format!("cd \"$FOLDER\"\n{}", line.trim_end_matches('&')),
        ]);
        shell.env("NAME", host).env("FOLDER", self.file(host, "")).stdin(Stdio::null());
        let mut shell = Group(shell.stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap());
        if line.ends_with('&') {
            self.started.push(shell);
            return (true, String::new());
        }
        eventually(line, || shell.0.try_wait().unwrap().is_some());
        (shell.0.wait().unwrap().success(), fs::read_to_string(path).unwrap())
    }

    #[track_caller]
    pub fn must(&mut self, host: &str, line: &str) -> String {
        let (has_succeeded, printed) = self.run(host, line);
        assert!(has_succeeded, "{host}$ {line}\n{printed}");
        printed
    }

    /// As members would by mail: cards go to `north`, and the genesis file to the others. No key moves.
    pub fn pass_public_files(&self) {
        for other in &NAMES[1..] {
            let card = format!("{other}.card");
            for (from, to, name) in [(*other, "north", &*card), ("north", *other, "genesis.json")] {
                if self.file(from, name).exists() && !self.file(to, name).exists() {
                    fs::copy(self.file(from, name), self.file(to, name)).unwrap();
                }
            }
        }
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.started.clear();
        for host in NAMES.iter().filter(|_| std::thread::panicking()) {
            eprintln!("--- {host}\n{}", fs::read_to_string(self.file(host, "node.log")).unwrap_or_default());
        }
    }
}
