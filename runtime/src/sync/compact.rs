//! Compact blocks, in protocol version 2. A node that falls behind often holds part of the next block in batches,
//! so it names those transactions in its request, and the peer leaves them out of the answer.
//!
//! Expanding an answer gives the bytes of an ordinary [`paxledger_consensus::Message::Blocks`], which is then
//! checked as any other. Nothing here has to be trusted.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{CertifiedBlock, Height, Transaction, encode};

pub const FIRST_PROTOCOL_VERSION: u32 = 2;
/// The short ids in one request take 512 KiB at most, which is within the network's limit on a request.
pub const MAX_SHORT_IDS: usize = 1 << 16;
const REQUEST: u8 = 132;
const ANSWER: u8 = 133;
/// The tag of `Message::Blocks`.
const BLOCKS: u8 = 13;

type ShortId = [u8; 8];

/// Asks for the blocks from a height on, less the transactions that the asker holds.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct CompactRequest {
    pub from: Height,
    /// Random for each request, so that nobody can prepare two transactions with one short id. If two collide
    /// by chance, the block fails its check and is fetched again.
    salt: u64,
    held: Vec<ShortId>,
}

/// It covers the signature, since an id does not and a block's root does.
fn short_id(salt: u64, transaction: &Transaction) -> ShortId {
    let hash = Hash::tagged("paxledger/short-id/1", &(salt, transaction.id(), transaction.signature()));
    std::array::from_fn(|place| hash.0[place])
}

/// Where a transaction is left out of an answer.
#[derive(BorshSerialize, BorshDeserialize)]
struct Gap {
    /// How many of the answer's remaining bytes lie between the last gap and this one.
    after_bytes: u32,
    /// In the request's list.
    place: u32,
}

fn append(bytes: &mut Vec<u8>, value: &impl BorshSerialize) {
    value.serialize(bytes).expect("Borsh writes to memory without fail");
}

impl CompactRequest {
    pub fn new(from: Height, salt: u64, held: &[Arc<Transaction>]) -> Self {
        Self { from, salt, held: held.iter().map(|transaction| short_id(salt, transaction)).collect() }
    }

    pub fn encode(&self) -> Vec<u8> {
        encode(&(REQUEST, self))
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let request: Self = borsh::from_slice(bytes.strip_prefix(&[REQUEST])?).ok()?;
        (request.held.len() <= MAX_SHORT_IDS).then_some(request)
    }

    /// The gaps, and then what remains of `Message::Blocks` without the asker's transactions.
    pub fn answer(&self, blocks: &[Arc<CertifiedBlock>]) -> Vec<u8> {
        let mut places: HashMap<ShortId, u32> = self.held.iter().copied().zip(0..).collect();
        let (mut gaps, mut rest, mut last_gap) = (Vec::new(), encode(&(BLOCKS, blocks.len() as u32)), 0);
        for CertifiedBlock { block, certificate } in blocks.iter().map(Arc::as_ref) {
            append(&mut rest, &(&block.header, block.entries.len() as u32));
            for entry in &block.entries {
                match places.remove(&short_id(self.salt, &entry.transaction)) {
                    Some(place) => {
                        gaps.push(Gap { after_bytes: (rest.len() - last_gap) as u32, place });
                        last_gap = rest.len();
                    }
                    None => append(&mut rest, &entry.transaction),
                }
                append(&mut rest, &entry.outcome);
            }
            append(&mut rest, certificate);
        }
        [encode(&(ANSWER, gaps)), rest].concat()
    }
}

/// Fills an answer's gaps from the transactions that its request named. Each fills one gap at most, so a
/// faulty peer cannot make a short answer grow without bound.
pub fn expand(answer: &[u8], held: &[Arc<Transaction>]) -> io::Result<Vec<u8>> {
    let invalid = |cause| io::Error::new(io::ErrorKind::InvalidData, cause);
    let mut rest =
        answer.strip_prefix(&[ANSWER]).ok_or_else(|| invalid("not an answer with compact blocks"))?;
    let mut unused: Vec<_> = held.iter().map(Some).collect();
    let mut message = Vec::new();
    for Gap { after_bytes, place } in Vec::deserialize(&mut rest)? {
        let sent =
            rest.split_off(..after_bytes as usize).ok_or_else(|| invalid("a gap past the answer's end"))?;
        let transaction = unused.get_mut(place as usize).and_then(Option::take);
        message.extend_from_slice(sent);
        append(
            &mut message,
            transaction.ok_or_else(|| invalid("a gap for no transaction, or for a used one"))?,
        );
    }
    message.extend_from_slice(rest);
    Ok(message)
}

#[cfg(test)]
mod tests {
    use paxledger_consensus::Message;
    use paxledger_crypto::{PublicKey, Signature};
    use paxledger_ledger::{Action, Block, Certificate, Entry, Header, Intent, Leg, Outcome};

    use super::*;

    fn transfer(nonce: u64, signature: u8) -> Arc<Transaction> {
        let leg = Leg { to: PublicKey([2; 32]), asset: "USD".parse().unwrap(), amount: 1 };
        let (sender, action) = (PublicKey([1; 32]), Action::Transfer(vec![leg]));
        let intent = Intent { sender, nonce, expires_at: 0, memo: String::new(), action };
        Arc::new(Transaction::new(intent, Signature([signature; 64]), &Hash::ZERO).unwrap())
    }

    /// Two blocks, with the nonces 0 to 5. Their headers and certificates are all zeros.
    fn blocks() -> Vec<Arc<CertifiedBlock>> {
        let block = |nonces: [u64; 3]| {
            let entries =
                nonces.map(|nonce| Entry { transaction: transfer(nonce, 0), outcome: Outcome::Succeeded });
            let header = Header::deserialize(&mut &[0; 512][..]).unwrap();
            let certificate = Certificate::deserialize(&mut &[0; 512][..]).unwrap();
            Arc::new(CertifiedBlock { block: Block { header, entries: entries.into() }, certificate })
        };
        vec![block([0, 1, 2]), block([3, 4, 5])]
    }

    fn answer_for(held: &[Arc<Transaction>]) -> Vec<u8> {
        CompactRequest::decode(&CompactRequest::new(1, 7, held).encode()).unwrap().answer(&blocks())
    }

    #[test]
    fn an_answer_lacks_just_what_is_held_and_expands_to_the_ordinary_message() {
        let whole = encode(&Message::Blocks(blocks()));
        for subset in 0..1_u32 << 6 {
            let nonces = (0..6).rev().filter(|nonce| subset >> nonce & 1 == 1);
            // Each is in two lanes, and one more is in no block.
            let held: Vec<_> =
                nonces.flat_map(|nonce| [nonce; 2]).chain([9]).map(|nonce| transfer(nonce, 0)).collect();
            let (answer, saved) = (answer_for(&held), subset.count_ones() as usize * (held[0].size() - 8));
            assert_eq!(answer.len(), 5 + whole.len() - saved);
            assert_eq!(expand(&answer, &held).unwrap(), whole);
        }
    }

    #[test]
    fn a_transaction_that_is_held_with_another_signature_is_sent() {
        assert_eq!(answer_for(&[transfer(1, 1)]), answer_for(&[]));
    }

    #[test]
    fn an_answer_with_a_false_gap_is_refused() {
        let expands =
            |gaps: &[(u32, u32)]| expand(&encode(&(ANSWER, gaps, [0_u8; 4])), &[transfer(0, 0)]).is_ok();
        assert!(expands(&[(4, 0)]));
        assert!(!expands(&[(5, 0)]) && !expands(&[(0, 1)]) && !expands(&[(0, 0), (0, 0)]));
        assert!(expand(&encode(&(ANSWER, u32::MAX)), &[]).is_err() && expand(&[BLOCKS], &[]).is_err());
    }

    #[test]
    fn a_request_has_a_fixed_form_and_a_bounded_list() {
        let request = |ids: usize| CompactRequest { from: 1, salt: 2, held: vec![[3; 8]; ids] }.encode();
        let expected =
            [&[132][..], &1_u64.to_le_bytes(), &2_u64.to_le_bytes(), &[1, 0, 0, 0], &[3; 8]].concat();
        assert_eq!(request(1), expected);
        assert!(CompactRequest::decode(&request(MAX_SHORT_IDS)).is_some());
        assert!(CompactRequest::decode(&request(MAX_SHORT_IDS + 1)).is_none());
    }
}
