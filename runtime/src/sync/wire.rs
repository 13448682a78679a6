//! Questions about old blocks and snapshots, and their answers. A message whose first byte is 128 or
//! more is no message of consensus. After that byte comes a number that ties the answer to its question.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Certificate, CertifiedBlock, Decode, Handover, Header, Height, encode};

const QUESTION: u8 = 128;
const ANSWER: u8 = 129;

pub fn is_ours(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(|tag| *tag >= QUESTION)
}

#[derive(Debug, Clone, Copy, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Question {
    Height = 0,
    Offer = 1,
    /// One part of the state that was offered for `height`.
    Chunk {
        height: Height,
        place: u32,
    } = 2,
    BlocksDown {
        newest: Height,
        oldest: Height,
    } = 3,
    /// The answer is `from` if the peer has that block, and its oldest height if it has pruned it.
    Retained {
        from: Height,
    } = 16,
    Handovers = 17,
}

/// A snapshot that a node holds ready.
#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct Offer {
    pub header: Header,
    pub certificate: Certificate,
    /// From the first validator set to the one that has signed.
    pub handovers: Vec<Handover>,
    pub state_bytes: u64,
}

#[derive(BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Answer {
    /// Also in place of an offer, from a node that has no block yet.
    Height(Height) = 0,
    Offer(Box<Offer>) = 1,
    Chunk(Vec<u8>) = 2,
    /// Newest first.
    Blocks(Vec<Arc<CertifiedBlock>>) = 3,
    /// The node lacks it, or will not send it again just now.
    Unavailable = 4,
    /// From the first validator set to that of the peer's last block.
    Handovers(Vec<Handover>) = 16,
}

impl Question {
    pub fn encode(self, number: u64) -> Vec<u8> {
        encode(&(QUESTION, number, self))
    }

    pub fn decode(bytes: &[u8]) -> Option<(u64, Self)> {
        borsh::from_slice(bytes.strip_prefix(&[QUESTION])?).ok()
    }
}

impl Answer {
    pub fn encode(&self, number: u64) -> Vec<u8> {
        encode(&(ANSWER, number, self))
    }

    /// The question's number, and the bytes to decode if that question is open.
    pub fn split(bytes: &[u8]) -> Option<(u64, &[u8])> {
        let (number, answer) = bytes.strip_prefix(&[ANSWER])?.split_first_chunk()?;
        Some((u64::from_le_bytes(*number), answer))
    }
}

impl Decode for Answer {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(match u8::deserialize(input)? {
            0 => Self::Height(Height::deserialize(input)?),
            1 => Self::Offer(Box::deserialize(input)?),
            2 => Self::Chunk(Vec::deserialize(input)?),
            3 => Self::Blocks(Decode::decode(input, genesis)?),
            4 => Self::Unavailable,
            16 => Self::Handovers(Vec::deserialize(input)?),
            tag => {
                return Err(io::Error::new(io::ErrorKind::InvalidData, format!("unknown answer kind {tag}")));
            }
        })
    }
}
