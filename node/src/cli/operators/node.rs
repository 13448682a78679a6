//! `node`: its settings come from flags, then `PAXLEDGER_*` variables, then a TOML file.

mod access;
mod retention;
mod serving;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use paxledger_genesis::parse_address;
use paxledger_ledger::Pin;
use paxledger_rpc::Access;
use paxledger_runtime::{BucketUrl, Settings};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

pub use self::serving::Setup;
use super::genesis_cache;
use crate::cli::common::logging::LogFormat;
use crate::cli::common::signals::stop_on_signal;
use crate::cli::common::size::parse_size;
use crate::cli::common::target::DEFAULT_URL;
use crate::cli::common::usage_error::UsageError;
use crate::files::{read_key, read_text};

use crate::spelling::with_suggestion;

#[derive(clap::Args, serde::Deserialize, Default)]
#[serde(deny_unknown_fields, default)]
pub struct Args {
    /// A TOML file with any of the settings below, under the flags' names
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_CONFIG")]
    #[serde(skip)]
    config: Option<PathBuf>,
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_GENESIS")]
    genesis: Option<PathBuf>,
    /// This node's key file
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_KEY", hide_env_values = true)]
    key: Option<PathBuf>,
    /// The data folder; it is made if need be
    #[arg(long, value_name = "DIR", env = "PAXLEDGER_DATA")]
    data: Option<PathBuf>,
    /// Where to serve the HTTP API [default: 127.0.0.1:7200]
    #[arg(long, value_name = "HOST:PORT", env = "PAXLEDGER_RPC")]
    rpc: Option<String>,
    /// Serve the API with TLS: a PEM file with the node's certificate, followed by any intermediate ones
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_TLS_CERT")]
    #[serde(rename = "tls-cert", alias = "tls_cert")]
    tls_cert: Option<PathBuf>,
    /// A PEM file with that certificate's private key
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_TLS_KEY", hide_env_values = true)]
    #[serde(rename = "tls-key", alias = "tls_key")]
    tls_key: Option<PathBuf>,
    /// Require a bearer token on the API: a file with one line for each, `read TOKEN` or `submit TOKEN`
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_TOKENS", hide_env_values = true)]
    tokens: Option<PathBuf>,
    /// An origin, such as https://pay.example, whose pages may call the API; may be repeated
    #[arg(long, value_name = "ORIGIN", env = "PAXLEDGER_CORS_ORIGIN", value_delimiter = ',')]
    #[serde(rename = "cors-origin", alias = "cors_origin", deserialize_with = "one_or_more")]
    cors_origin: Vec<String>,
    /// Where to listen for peers [default: the port that the genesis file gives this key]
    #[arg(long, value_name = "MULTIADDR", env = "PAXLEDGER_LISTEN")]
    listen: Option<String>,
    /// An address at which peers can reach this node, announced in place of those it listens on; may be repeated
    #[arg(long, value_name = "MULTIADDR", env = "PAXLEDGER_ADVERTISE", value_delimiter = ',')]
    #[serde(deserialize_with = "one_or_more")]
    advertise: Vec<String>,
    /// The address of a member to dial, besides those in the genesis file; may be repeated
    #[arg(long, value_name = "MULTIADDR", env = "PAXLEDGER_PEER", value_delimiter = ',')]
    #[serde(deserialize_with = "one_or_more")]
    peer: Vec<String>,
    /// Let a validator that has lost its data vote again, even though the others cannot make blocks without it. It may then contradict its earlier votes, so use this for one start only
    // Only a flag: if it were left on in a file or a variable, it would make the next rejoin unsafe too.
    #[arg(long)]
    #[serde(skip)]
    force_rejoin: bool,
    /// With an empty data folder: start from a peer's newest state, and fetch older blocks afterwards
    #[arg(long, env = "PAXLEDGER_FROM_SNAPSHOT")]
    #[serde(rename = "from-snapshot", alias = "from_snapshot")]
    from_snapshot: bool,
    /// A block that the chain must pass through. It guards against a false history signed with retired validators' keys
    #[arg(long, value_name = "HEIGHT:HASH", env = "PAXLEDGER_TRUST")]
    trust: Option<String>,
    /// Delete blocks for good once they are this old, such as 400d, or once the newer ones take this much, such as 500GB [default: keep all]
    #[arg(long, value_name = "AGE|SIZE", env = "PAXLEDGER_RETAIN")]
    retain: Option<String>,
    /// How many bytes of blocks go into one archive file [default: 256MiB]
    #[arg(long, value_name = "SIZE", env = "PAXLEDGER_RANGE_SIZE")]
    #[serde(rename = "range-size", alias = "range_size")]
    range_size: Option<String>,
    /// Move old archive files to S3-compatible storage. The server and the credentials come from the AWS_* variables
    #[arg(long, value_name = "s3://BUCKET/PREFIX", env = "PAXLEDGER_ARCHIVE", hide_env_values = true)]
    archive: Option<String>,
    /// How to write the log [default: text]
    #[arg(long, value_name = "FORMAT", env = "PAXLEDGER_LOG_FORMAT")]
    #[serde(rename = "log-format", alias = "log_format")]
    log_format: Option<LogFormat>,
    /// Stop when standard input closes, so that a devnet that is killed leaves no node behind.
    #[arg(long, hide = true)]
    #[serde(skip)]
    stop_with_stdin: bool,
    /// Send everything through blocks, for `bench --baseline`.
    #[arg(long, hide = true)]
    #[serde(skip)]
    no_fast_path: bool,
}

fn one_or_more<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(serde::Deserialize)]
    #[serde(untagged, expecting = "expected a string or a list of strings")]
    enum Given {
        One(String),
        More(Vec<String>),
    }
    Ok(match serde::Deserialize::deserialize(deserializer)? {
        Given::One(text) => vec![text],
        Given::More(texts) => texts,
    })
}

pub fn run(args: Args) -> Result<()> {
    crate::allocator::restart_with_short_purge_delay();
    // Any panic aborts the process. With one thread dead, the node would look alive and do only part of its work.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if panic.location().is_some_and(|place| is_in_a_storage_engine(place.file())) {
            eprintln!(
                "error: the data folder may be damaged; run `paxledger repair` on it and start the node again"
            );
        }
        std::process::abort();
    }));
    rayon::ThreadPoolBuilder::new().thread_name(|_| "executor".to_owned()).build_global()?;
    let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("http").enable_all().build()?;
    let result = runtime.block_on(async {
        let stop = stop_on_signal()?;
        // Unhandled, SIGXFSZ would kill the node silently at a file size limit. Handled, the write fails with an error.
        let _ = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
        // A failed `exec` in `restart_with_short_purge_delay` leaves SIGPIPE fatal, so handle it.
        let _ = signal(SignalKind::pipe())?;
        if args.stop_with_stdin {
            let stop = stop.clone();
            std::thread::spawn(move || {
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                stop.cancel();
            });
        }
        // The usual soft limit of 1,024 files is below the limit on HTTP connections.
        let files = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: files, maximum: files });
        // On a thread that then ends, so that the allocator can reuse the garbage of reading a large genesis file.
        let setup = std::thread::spawn(|| args.setup()).join();
        serving::run(setup.map_err(|_| anyhow!("reading the settings failed"))??, stop).await
    });
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

/// The storage engines panic on some kinds of damage to their files.
fn is_in_a_storage_engine(source_file: &str) -> bool {
    ["/sled-", "/fjall-", "/lsm-tree-"].iter().any(|name| source_file.contains(name))
}

impl Args {
    /// Reads the config file. Paths in it are relative to its own folder.
    fn from_file(path: &Path) -> Result<Self> {
        let text = read_text(path, "the config file")?;
        // What is pasted from a web page often has no-break spaces, which TOML does not take for spaces.
        let tidy = |line: &str| line.splitn(2, '=').map(str::trim).collect::<Vec<_>>().join("=");
        let text = text.lines().map(tidy).collect::<Vec<_>>().join("\n");
        let mut args: Self = toml::from_str(&text).map_err(|cause| {
            let line = text[..cause.span().map_or(0, |span| span.start)].matches('\n').count() + 1;
            UsageError(format!(
                "the config file {} is wrong: line {line}: {}",
                path.display(),
                with_suggestion(cause.message())
            ))
        })?;
        let Self { genesis, key, data, tls_cert, tls_key, tokens, .. } = &mut args;
        for named in [genesis, key, data, tls_cert, tls_key, tokens].into_iter().flatten() {
            *named = path.parent().unwrap_or(path).join(&named);
        }
        Ok(args)
    }

    /// Errors in the config file are ignored here. `settings` reports them, once the log has been started.
    pub fn log_format(&self) -> LogFormat {
        self.log_format
            .or_else(|| Self::from_file(self.config.as_deref()?).ok()?.log_format)
            .unwrap_or_default()
    }

    pub fn key_file(&self) -> Option<PathBuf> {
        self.key.clone().or_else(|| Self::from_file(self.config.as_deref()?).ok()?.key)
    }

    pub fn setup(self) -> Result<Setup> {
        let file = self.config.as_deref().map(Self::from_file).transpose()?.unwrap_or_default();
        let required = |name: &str, path: Option<PathBuf>| {
            let variable = name.to_uppercase();
            path.ok_or_else(|| {
                UsageError(format!(
                    "give --{name}, or PAXLEDGER_{variable}, or `{name}` in the --config file"
                ))
            })
        };
        let address = |flag: &str, text: &String| {
            parse_address(text).map_err(|cause| UsageError(format!("--{flag}: {cause}")))
        };
        let addresses = |flag: &str, given: Vec<String>, in_file: Vec<String>| {
            if given.is_empty() { in_file } else { given }
                .iter()
                .map(|text| address(flag, text))
                .collect::<Result<Vec<_>, _>>()
        };
        let genesis = required("genesis", self.genesis.or(file.genesis))?;
        let key = required("key", self.key.or(file.key))?;
        let data = required("data", self.data.or(file.data))?;
        let url = self.rpc.or(file.rpc).unwrap_or_else(|| DEFAULT_URL.to_owned());
        let rpc = rpc_socket(&url)?;
        let mut access = Access::default();
        access.tls = access::tls(self.tls_cert.or(file.tls_cert), self.tls_key.or(file.tls_key))?;
        access.tokens = self.tokens.or(file.tokens).as_deref().map(access::tokens).transpose()?;
        access.cors_origins =
            access::origins(if self.cors_origin.is_empty() { &file.cors_origin } else { &self.cors_origin })?;
        access.max_connections = access::max_connections();
        if url.starts_with("https://") && access.tls.is_none() {
            bail!(UsageError("--rpc: https needs --tls-cert and --tls-key".to_owned()));
        }
        let listen = self.listen.or(file.listen).map(|text| address("listen", &text)).transpose()?;
        let (advertise, seeds) = (
            addresses("advertise", self.advertise, file.advertise)?,
            addresses("peer", self.peer, file.peer)?,
        );
        let trust = self.trust.or(file.trust).map(|text| text.parse::<Pin>()).transpose();
        let trust = trust.map_err(|cause| UsageError(format!("--trust: {cause}")))?;
        let bucket = self.archive.or(file.archive).map(|text| text.parse::<BucketUrl>()).transpose();
        let bucket = bucket.map_err(|cause| UsageError(format!("--archive: {cause}")))?;
        let range_bytes = self.range_size.or(file.range_size).as_deref().map(range_bytes).transpose()?;
        let retain = self.retain.or(file.retain).as_deref().map(retention::parse).transpose()?;
        let from_snapshot = self.from_snapshot || file.from_snapshot;
        let (genesis, summary) = genesis_cache::read(&genesis, &data, from_snapshot)?;
        let mut node = Settings::new(genesis, read_key(&key)?, data);
        node.listen = listen.unwrap_or(node.listen);
        (node.advertise, node.seeds, node.trust) = (advertise, seeds, trust);
        node.store.bucket = bucket;
        node.store.range_bytes = range_bytes.unwrap_or(node.store.range_bytes);
        node.retain = retain;
        node.force_rejoin = self.force_rejoin;
        node.fast_path = !self.no_fast_path;
        node.from_snapshot = from_snapshot;
        Ok(Setup { node, rpc, access, summary })
    }
}

/// Smaller ranges would make a file of every block, and larger ones would make starts slow.
fn range_bytes(text: &str) -> Result<u64, UsageError> {
    match parse_size(text).map_err(|cause| UsageError(format!("--range-size: {cause}")))? {
        bytes if (1 << 10..=1 << 30).contains(&bytes) => Ok(bytes),
        _ => Err(UsageError(format!("--range-size: {text} is not between 1KiB and 1GiB"))),
    }
}

fn rpc_socket(text: &str) -> Result<SocketAddr, UsageError> {
    let sockets = text
        .trim_start_matches("http://")
        .trim_start_matches("https://")
        .trim_end_matches('/')
        .to_socket_addrs()
        .ok();
    let socket = sockets.and_then(|sockets| sockets.min_by_key(SocketAddr::is_ipv6));
    socket.ok_or_else(|| {
        UsageError(format!(
            "--rpc: {text:?} is not a host and a port, such as 127.0.0.1:7200; \
             PAXLEDGER_RPC says where a node serves, and PAXLEDGER_URL which nodes other commands ask"
        ))
    })
}
