//! *bounds*: of each kind of classic and view message, a node keeps each signer's newest alone.

use std::sync::Arc;

use paxledger_ledger::{Quorum, Signed, Voter};

/// A height and a view. A correct signer's ballots never go back in either.
pub(crate) type Rank = (u64, u64);

#[derive(Clone)]
pub(crate) struct Newest<T>(Vec<Option<(Rank, Arc<T>)>>);

impl<T> Newest<T> {
    pub fn new(signers: usize) -> Self {
        Self(vec![None; signers])
    }

    /// Of two with one rank, the first stays.
    pub fn offer(&mut self, signer: Voter, rank: Rank, message: Arc<T>) {
        let kept = &mut self.0[usize::from(signer)];
        if kept.as_ref().is_none_or(|(kept, _)| *kept < rank) {
            *kept = Some((rank, message));
        }
    }

    pub fn get(&self, signer: Voter, rank: Rank) -> Option<&Arc<T>> {
        self.0[usize::from(signer)].as_ref().filter(|(kept, _)| *kept == rank).map(|(_, message)| message)
    }

    pub fn of(&self, signer: Voter) -> Option<&Arc<T>> {
        self.0[usize::from(signer)].as_ref().map(|(_, message)| message)
    }

    pub fn remove(&mut self, signer: Voter) {
        self.0[usize::from(signer)] = None;
    }

    /// By ascending signer.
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
    /// A statement that is `wanted`, and that `needed` signers have made word for word.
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
