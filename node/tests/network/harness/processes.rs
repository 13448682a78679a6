//! Starting, watching and ending the nodes' processes.

use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{BINARY, Network, eventually};

pub fn signal(process: &Child, signal: Signal) {
    kill_process(Pid::from_child(process), signal).unwrap();
}

impl Network {
    /// The command for the node whose key is that of `v{node}`.
    pub fn command(&self, node: usize) -> Command {
        let name = format!("v{node}");
        let mut command = Command::new(BINARY);
        command.args(["node", "--stop-with-stdin"]).env("PAXLEDGER_RPC", self.url(node));
        command
            .env("PAXLEDGER_GENESIS", self.file("genesis.json"))
            .env("PAXLEDGER_KEY", self.key_file(&name));
        command.env("PAXLEDGER_DATA", self.file(&name)).stdin(Stdio::piped());
        command
            .envs(self.variables.iter().filter(|(of, ..)| *of == node).map(|(_, name, value)| (name, value)));
        command
    }

    /// The same, with another build of the program.
    pub fn command_of(&self, binary: &Path, node: usize) -> Command {
        self.command_as(Command::new(binary), node)
    }

    /// The same, run by another program, such as a shell.
    pub fn command_under(&self, words: &[&str], node: usize) -> Command {
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).arg(BINARY);
        self.command_as(command, node)
    }

    fn command_as(&self, mut command: Command, node: usize) -> Command {
        let plain = self.command(node);
        command.args(plain.get_args()).stdin(Stdio::piped());
        command.envs(plain.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command
    }

    pub fn spawn(&mut self, node: usize, command: &mut Command) {
        let log = File::options().create(true).append(true).open(self.file(&format!("v{node}.log"))).unwrap();
        self.processes[node] = Some(command.stderr(log).spawn().unwrap());
    }

    /// Returns once it serves HTTP.
    pub fn start_with(&mut self, node: usize, flags: &[&str]) {
        self.spawn(node, self.command(node).args(flags));
        self.wait_until_serving(node);
    }

    pub fn wait_until_serving(&self, node: usize) {
        let stat = format!("/proc/{}/stat", self.process(node).id());
        eventually("the node serves HTTP", || {
            assert!(!fs::read_to_string(&stat).unwrap().contains(") Z "), "v{node} has ended");
            self.agent.get(format!("{}/healthz", self.url(node))).call().is_ok()
        });
    }

    /// Returns once they are ready and linked to each other.
    pub fn start_all(&mut self, nodes: impl Iterator<Item = usize> + Clone) {
        nodes.clone().for_each(|node| self.spawn(node, &mut self.command(node)));
        nodes.clone().for_each(|node| self.wait_until_serving(node));
        let peers = self.processes.iter().flatten().count() - 1;
        nodes.for_each(|node| self.wait_until_ready(node, peers));
    }

    pub fn is_ready(&self, node: usize) -> bool {
        self.agent.get(format!("{}/readyz", self.url(node))).call().is_ok_and(|answer| answer.status() == 200)
    }

    pub fn wait_until_ready(&self, node: usize, peers: usize) {
        eventually("the node is ready", || self.is_ready(node) && self.status(node)["peers"] == peers);
    }

    pub fn process(&self, node: usize) -> &Child {
        self.processes[node].as_ref().unwrap()
    }

    pub fn kill(&mut self, node: usize) {
        let mut process = self.processes[node].take().unwrap();
        process.kill().unwrap();
        let status = process.wait().unwrap();
        assert!(
            std::thread::panicking() || status.signal() == Some(Signal::KILL.as_raw()),
            "v{node} had ended by itself: {}",
            self.log(node)
        );
    }

    /// By SIGTERM, which must end it cleanly.
    pub fn stop(&mut self, node: usize) {
        signal(self.process(node), Signal::TERM);
        assert_eq!(self.exit_code(node), Some(0));
    }

    pub fn has_exited(&mut self, node: usize) -> bool {
        self.processes[node].as_mut().unwrap().try_wait().unwrap().is_some()
    }

    /// For a node that may be stopping by itself.
    pub fn end(&mut self, node: usize) {
        if !self.has_exited(node) {
            signal(self.process(node), Signal::TERM);
        }
        self.exit_code(node);
    }

    pub fn exit_code(&mut self, node: usize) -> Option<i32> {
        let process = self.processes[node].as_mut().unwrap();
        eventually("the node exits", || process.try_wait().unwrap().is_some());
        self.processes[node].take().unwrap().wait().unwrap().code()
    }

    pub fn log(&self, node: usize) -> String {
        fs::read_to_string(self.file(&format!("v{node}.log"))).unwrap_or_default()
    }

    pub fn last_words(&self, node: usize) -> String {
        self.log(node).lines().last().unwrap_or_default().to_owned()
    }

    pub fn wait_for_log(&self, node: usize, words: &str) {
        eventually(words, || self.log(node).contains(words));
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for node in 0..self.processes.len() {
            if self.processes[node].is_some() {
                self.kill(node);
            }
            if std::thread::panicking() && !self.log(node).is_empty() {
                eprintln!("--- v{node}\n{}", self.log(node));
            }
        }
    }
}
