//! A checked genesis file.

use std::collections::BTreeMap;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock};

use multiaddr::Multiaddr;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Header, Registry, Snapshot, State};

use crate::file::File;
use crate::text::decoded;
use crate::{GenesisError, Result, build, check_encoding};

pub(crate) type Addresses = BTreeMap<PublicKey, Vec<Multiaddr>>;
type ReadAgain = dyn Fn() -> std::result::Result<Genesis, String> + Send + Sync + RefUnwindSafe;

/// A checked genesis file.
#[derive(Clone)]
pub struct Genesis {
    outline: Snapshot,
    addresses: Addresses,
    block: Block,
}

#[derive(Clone)]
enum Block {
    Read(Snapshot),
    Deferred(OnceLock<Snapshot>, Arc<ReadAgain>),
}

impl Genesis {
    /// Reads a genesis file in any encoding that [`decode_text`](crate::decode_text) knows, and stops at its first
    /// fault.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        check_encoding(bytes)?;
        let file = File::parse(&decoded(bytes))?;
        Self::of(file)
    }

    /// [`Self::from_bytes`], for a file that is decoded already. It frees the text before it builds the state, so a
    /// large file needs less memory.
    pub fn from_text(text: String) -> Result<Self> {
        let file = File::parse(&text)?;
        drop(text);
        Self::of(file)
    }

    fn of(file: File) -> Result<Self> {
        let (block, addresses) = build::block_0(file.with_composed_names())?;
        let outline = outline(block.header.clone(), block.state.registry().clone());
        Ok(Self { outline, addresses, block: Block::Read(block) })
    }

    /// A genesis from the parts of one that was checked earlier. `read_again` is called only if its accounts are
    /// needed. It is for the `paxledger` binary alone.
    #[doc(hidden)]
    pub fn deferred(
        header: Header,
        registry: Registry,
        addresses: Addresses,
        read_again: impl Fn() -> std::result::Result<Self, String> + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        let block = Block::Deferred(OnceLock::new(), Arc::new(read_again));
        Self { outline: outline(header, registry), addresses, block }
    }

    /// The hash of block 0. It identifies the chain, and every signature on the chain covers it.
    pub fn hash(&self) -> Hash {
        self.outline.hash
    }

    /// Block 0 and its state.
    pub fn block(&self) -> &Snapshot {
        match &self.block {
            Block::Read(block) => block,
            Block::Deferred(block, _) => {
                block.get_or_init(|| self.load_block().unwrap_or_else(|cause| panic!("{cause}")))
            }
        }
    }

    /// [`Self::block`] for a running node, whose genesis may be deferred. It keeps nothing that it has read, and fails
    /// if the file has gone or changed.
    #[doc(hidden)]
    pub fn load_block(&self) -> Result<Snapshot> {
        let wrong = |cause| GenesisError::at("the accounts at block 0", cause);
        match &self.block {
            Block::Read(block) => Ok(block.clone()),
            Block::Deferred(_, read_again) => match read_again().map_err(wrong)? {
                again if again.hash() == self.hash() => again.load_block(),
                _ => Err(wrong("the genesis file has changed since the node started".to_owned())),
            },
        }
    }

    /// Block 0 with its header and registry, but with no accounts or holds, so no block can be run on it. It never
    /// reads a deferred genesis.
    #[doc(hidden)]
    pub fn outline(&self) -> &Snapshot {
        &self.outline
    }

    /// The nodes, roles and assets at block 0. Proposals may have changed them since.
    pub fn registry(&self) -> &Registry {
        self.outline.state.registry()
    }

    /// Where the file says that a node may be reached; empty if it does not say. Addresses are hints, and outside
    /// the hash.
    pub fn addresses(&self, node: &PublicKey) -> &[Multiaddr] {
        self.addresses.get(node).map_or(&[], Vec::as_slice)
    }
}

fn outline(header: Header, registry: Registry) -> Snapshot {
    let hash = header.hash();
    Snapshot { genesis: hash, hash, header, state: State::new(registry, Vec::new()) }
}
