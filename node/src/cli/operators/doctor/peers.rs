//! The checks that dial each peer: whether it can be reached, and its chain, key, version and clock.

use anyhow::Result;
use paxledger_client::api::Member;
use paxledger_crypto::{PublicKey, Signer};
use paxledger_genesis::Multiaddr;
use paxledger_p2p::{ProbeError, Probed, probe};

use super::finding::{Finding, Level};
use super::local::Running;
use crate::address::host_and_port;
use crate::cli::founders::genesis::warnings::nodes;
use paxledger_runtime::Settings;

struct Peer {
    /// Its name and address.
    label: String,
    address: Multiaddr,
    /// `None` for a `--peer`, which may be any member.
    key: Option<PublicKey>,
}

pub fn examine(settings: &Settings, running: Option<&Running>) -> Result<Vec<Finding>> {
    let (genesis, me) = (&settings.genesis, settings.key.public_key());
    let members: Option<Vec<&Member>> = running
        .and_then(|running| running.members.as_ref())
        .map(|members| members.validators.iter().chain(&members.observers).collect());
    let is_member = |key| members.as_ref().is_none_or(|members| members.iter().any(|node| node.key == key));
    let mut peers = Vec::new();
    for node in nodes(genesis).filter(|node| node.key != me && is_member(node.key)) {
        peers.extend(
            genesis.addresses(&node.key).iter().map(|address| Peer::new(&node.name, address, Some(node.key))),
        );
    }
    peers.extend(settings.seeds.iter().map(|address| Peer::new("--peer", address, None)));

    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let hash = genesis.hash();
    let start = |address: Multiaddr| runtime.spawn(async move { probe(&address, &hash).await });
    let probes: Vec<_> = peers.iter().map(|peer| start(peer.address.clone())).collect();
    let answers = probes.into_iter().map(|probe| runtime.block_on(probe)).collect::<Result<Vec<_>, _>>()?;
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();

    let mut findings: Vec<_> = peers.iter().zip(&answers).map(|(peer, answer)| peer.judge(answer)).collect();
    let unlinked = members.iter().flatten().filter(|node| !node.connected);
    findings.extend(
        unlinked.map(|node| Level::Warning.of("peer", format!("the node has no link to {}", node.name))),
    );
    let lead = |answer: &Result<Probed, _>| answer.as_ref().ok().map(|probed| probed.clock_lead_seconds);
    let leads = peers.iter().zip(&answers).filter_map(|(peer, answer)| Some((lead(answer)?, &*peer.label)));
    findings.extend((!peers.is_empty()).then(|| clock(leads.collect())));
    Ok(findings)
}

impl Peer {
    fn new(name: &str, address: &Multiaddr, key: Option<PublicKey>) -> Self {
        Self { label: format!("{name} at {}", host_and_port(address)), address: address.clone(), key }
    }

    fn judge(&self, answer: &Result<Probed, ProbeError>) -> Finding {
        const MEND: &str = "mend the address, which does not change the genesis hash";
        let (level, verdict) = match answer {
            Ok(Probed { key, .. }) if self.key.is_some_and(|listed| listed != *key) => (
                Level::Problem,
                format!("a node with another key answers, {key}; have its operator check --key, or {MEND}"),
            ),
            Ok(Probed { release, is_compatible: false, .. }) => (
                Level::Problem,
                format!(
                    "its release {release} has no protocol version in common with this one, {}; upgrade the older",
                    env!("CARGO_PKG_VERSION")
                ),
            ),
            Ok(Probed { release, .. }) => (Level::Ok, format!("same chain, release {release}")),
            Err(cause @ ProbeError::Unreachable(_)) => (
                Level::Warning,
                format!("{cause}; if it has been started, check the address and the firewalls"),
            ),
            Err(cause @ ProbeError::OtherChain) => {
                (Level::Problem, format!("{cause}; compare `paxledger genesis check` on both machines"))
            }
            Err(cause @ ProbeError::UnknownHost) => {
                (Level::Problem, format!("{cause}; check DNS, or {MEND}"))
            }
            Err(cause) => (Level::Problem, format!("{cause}; {MEND}")),
        };
        level.of("peer", format!("{}: {verdict}", self.label))
    }
}

/// Compares clocks. `leads` says how many seconds each peer that answered is ahead of this machine.
fn clock(mut leads: Vec<(i64, &str)>) -> Finding {
    const MEND: &str = "transactions may expire early or late; keep the clock set with NTP";
    let against =
        |lead: i64| format!("{} s {}", lead.unsigned_abs(), if lead > 0 { "ahead of" } else { "behind" });
    leads.sort_unstable();
    let Some((worst, peer)) = leads.iter().max_by_key(|(lead, _)| lead.unsigned_abs()) else {
        return Level::Warning.of("clock", "no peer has answered, so it has not been compared");
    };
    let (low, high) = (leads[(leads.len() - 1) / 2].0, leads[leads.len() / 2].0);
    if leads.len() > 1 && (low > 0 || high < 0) {
        Level::Problem.of("clock", format!("it is {} most of the peers': {MEND}", against(-low)))
    } else if *worst != 0 {
        let finding = format!("that of {peer} is {} this one: on the wrong one, {MEND}", against(*worst));
        Level::Warning.of("clock", finding)
    } else {
        Level::Ok.of("clock", "it agrees with each peer that has answered")
    }
}
