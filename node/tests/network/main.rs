//! The product as its users meet it: real processes on loopback.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod access;
mod api;
mod backups;
mod bench;
mod chaos;
mod cli;
mod disks;
mod doctor;
mod events;
mod faults;
mod folders;
mod format_1;
mod founding;
mod genesis_files;
mod governed;
mod guides;
mod harness;
mod history;
mod links;
mod lists;
mod membership;
mod mock;
mod monitoring;
mod overload;
mod pay;
mod payments;
mod peers;
mod proofs;
mod snapshots;
mod successor;
mod terminal;
mod transfers;
mod universal;
mod upgrades;
mod wallet;
