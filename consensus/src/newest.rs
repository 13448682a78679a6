//! *bounds*: of each kind of classic and view message, a node keeps only each signer's newest, so a faulty signer
//! cannot fill its memory.

use std::sync::Arc;

use paxledger_ledger::{Quorum, Signed, Voter};

/// A height and a view, in the order in which they compare. A correct signer never goes back in either.
pub(crate) type Ballot = (u64, u64);

#[derive(Clone)]
pub(crate) struct Newest<T>(Vec<Option<(Ballot, Arc<T>)>>);

impl<T> Newest<T> {
    pub fn new(signers: usize) -> Self {
        Self(vec![None; signers])
    }

    /// Keeps the message if its ballot is later than that of the signer's last. Of two for one ballot, the first
    /// stays.
    pub fn offer(&mut self, signer: Voter, rank: Ballot, message: Arc<T>) {
        let kept = &mut self.0[usize::from(signer)];
        if kept.as_ref().is_none_or(|(kept, _)| *kept < rank) {
            *kept = Some((rank, message));
        }
    }

    pub fn get(&self, signer: Voter, rank: Ballot) -> Option<&Arc<T>> {
        self.0[usize::from(signer)].as_ref().filter(|(kept, _)| *kept == rank).map(|(_, message)| message)
    }

    pub fn of(&self, signer: Voter) -> Option<&Arc<T>> {
        self.0[usize::from(signer)].as_ref().map(|(_, message)| message)
    }

    pub fn remove(&mut self, signer: Voter) {
        self.0[usize::from(signer)] = None;
    }

    /// The kept messages, by ascending signer.
    pub fn all(&self) -> impl Iterator<Item = &Arc<T>> {
        self.0.iter().flatten().map(|(_, message)| message)
    }

    pub fn drop_through_height(&mut self, height: u64) {
        for kept in &mut self.0 {
            kept.take_if(|((kept_height, _), _)| *kept_height <= height);
        }
    }
}

impl<T: Copy + Eq> Newest<Signed<T>> {
    /// A statement that is `wanted` and that `needed` signers have signed, with their signatures.
    pub fn quorum(&self, needed: usize, wanted: impl Fn(&T) -> bool) -> Option<Quorum<T>> {
        let agreeing = |statement: T| self.all().filter(move |signed| signed.statement == statement);
        let mut statements = self.all().map(|signed| signed.statement);
        let statement =
            statements.find(|statement| wanted(statement) && agreeing(*statement).count() >= needed)?;
        let signatures =
            agreeing(statement).take(needed).map(|signed| (signed.signer, signed.signature)).collect();
        Some(Quorum { statement, epoch: self.all().next()?.epoch, signatures })
    }
}
