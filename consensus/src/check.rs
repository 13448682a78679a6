//! Stateless validation, like CometBFT's `ValidateBasic`, plus collecting the signatures to verify. The host does
//! both before the engine sees a message, on any thread. The rules index into a checked message without looking at
//! its shape again.

use paxledger_crypto::{Hash, SignatureSink};
use paxledger_ledger::limits::MAX_VALIDATORS;
use paxledger_ledger::{
    CertifiedBlock, Epoch, FIRST_EPOCH, Height, Quorum, SignatureError, Signed, Statement, ValidatorSet,
    ValidatorSets, View,
};

use crate::limits::{FETCH_REPLY_BYTES, MAX_BATCH_BYTES, MAX_BATCH_TRANSACTIONS, MAX_REFUSAL_BYTES};
use crate::{Batch, FastVote, HelloReply, Message, Phase, PositionSet, Promise, Proof, Proposal};

/// Why [`Message::check`] rejects a message. The host drops it, and may hold that against the sender unless the
/// cause is [`Self::UnknownEpoch`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// A signer is unknown, repeated or of another epoch, or there are too few for a quorum.
    #[error(transparent)]
    Signers(#[from] SignatureError),
    /// The message is malformed or past a size limit. The text says how.
    #[error("{0}")]
    Shape(&'static str),
    /// The message is signed under a validator set that this node has not reached. That may be no fault of the
    /// sender's.
    #[error("it is of epoch {0}, which this node does not know yet")]
    UnknownEpoch(Epoch),
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::Shape(otherwise)) }
}

impl Message {
    /// Checks the message's shape and signers, and gives its signatures to `sink` without verifying them. The
    /// caller must verify them all, and may pass the message to the engine only if both steps succeed.
    pub fn check(
        &self,
        genesis: &Hash,
        sets: &ValidatorSets,
        sink: &mut dyn SignatureSink,
    ) -> Result<(), Invalid> {
        let epoch = self.epoch().unwrap_or(FIRST_EPOCH);
        let validators = sets.of(epoch).ok_or(Invalid::UnknownEpoch(epoch))?;
        let mut checker = Checker { genesis, validators, sink };
        let quorum = validators.quorum();
        match self {
            Self::Batch(batch) => checker.batch(batch),
            Self::Batches(batches) => {
                let before_last: u64 = batches.iter().rev().skip(1).map(|batch| batch.weight()).sum();
                require(before_last <= FETCH_REPLY_BYTES, "more batches than an answer holds")?;
                batches.iter().try_for_each(|batch| checker.batch(batch))
            }
            Self::FastVote(vote) => checker.fast_vote(vote),
            Self::Prepare(prepare) => {
                let (prepare, parent) = &**prepare;
                checker.by_leader(prepare, prepare.statement.view)?;
                parent.iter().try_for_each(|certificate| checker.quorum(certificate, quorum))
            }
            Self::Promise(promised) => {
                let promise = &promised.promise.statement;
                require(promise.proof == promised.proof.hash(), "a promise names another proof")?;
                checker.promise(&promised.promise)?;
                checker.proof(&promised.proof, 1, promise.height)
            }
            Self::Proposal(proposal) => checker.proposal(proposal),
            Self::BlockVote(vote) => checker.signed(vote),
            Self::Commit(commit) => checker.signed(commit),
            Self::Certificate(certificate) => checker.quorum(certificate, quorum),
            Self::Suspicion(suspicion) => checker.signed(suspicion),
            Self::ViewChange(change) => {
                let (change, suspicions) = &**change;
                let follows = suspicions.statement.view.checked_add(1) == Some(change.statement.view);
                require(follows, "a view change with suspicions of another view")?;
                checker.signed(change)?;
                checker.quorum(suspicions, validators.tolerated_faults() + 1)
            }
            Self::NewView(changes) => checker.quorum(changes, quorum),
            Self::Status(status) => {
                require(status.tips.len() <= MAX_VALIDATORS, "a status with too many lanes")
            }
            Self::Inquiry(_) => Ok(()),
            Self::Hello(hello) => checker.signed(hello),
            Self::Witness(reply) => checker.hello_reply(reply),
            Self::Blocks(blocks) => blocks.iter().try_for_each(|block| checker.block(block)),
            Self::Forward(transactions) => {
                require(transactions.len() <= MAX_BATCH_TRANSACTIONS, "too many forwarded transactions")?;
                transactions
                    .iter()
                    .for_each(|transaction| transaction.add_signatures_to(genesis, checker.sink));
                Ok(())
            }
        }
    }
}

struct Checker<'a> {
    genesis: &'a Hash,
    validators: &'a ValidatorSet,
    sink: &'a mut dyn SignatureSink,
}

impl Checker<'_> {
    fn signed<T: Statement>(&mut self, signed: &Signed<T>) -> Result<(), Invalid> {
        Ok(signed.check(self.genesis, self.validators, self.sink)?)
    }

    fn quorum<T: Statement>(&mut self, quorum: &Quorum<T>, needed: usize) -> Result<(), Invalid> {
        Ok(quorum.check(needed, self.genesis, self.validators, self.sink)?)
    }

    fn by_leader<T: Statement>(&mut self, signed: &Signed<T>, view: View) -> Result<(), Invalid> {
        require(signed.signer == self.validators.leader(view), "signed by another than the view's leader")?;
        self.signed(signed)
    }

    /// *valid-batch*
    fn batch(&mut self, batch: &Batch) -> Result<(), Invalid> {
        require(
            batch.signed_header().signer == batch.header().lane,
            "a batch not signed by its lane's owner",
        )?;
        require(batch.header().number > 0, "a batch numbered 0")?;
        let fits = batch.transactions().len() <= MAX_BATCH_TRANSACTIONS && batch.bytes() <= MAX_BATCH_BYTES;
        require(fits, "a batch past the size limit")?;
        batch
            .transactions()
            .iter()
            .for_each(|transaction| transaction.add_signatures_to(self.genesis, self.sink));
        self.signed(batch.signed_header())
    }

    fn fast_vote(&mut self, vote: &Signed<FastVote>) -> Result<(), Invalid> {
        let voters = match vote.statement.phase {
            Phase::Verify => 1,
            Phase::P2b => self.validators.size(),
        };
        self.positions(&vote.statement.positions, voters)?;
        self.signed(vote)
    }

    /// One voter's refusals are limited. A proven set can leave out all that `voters` voters have refused between
    /// them.
    fn positions(&self, positions: &PositionSet, voters: usize) -> Result<(), Invalid> {
        require(positions.len() == self.validators.size(), "a position set with the wrong lanes")?;
        let fits = positions.iter().all(|lane| lane.except.encoded_bytes() <= voters * MAX_REFUSAL_BYTES);
        require(fits, "a position set with too many exceptions")
    }

    fn promise(&mut self, signed: &Signed<Promise>) -> Result<(), Invalid> {
        let promise = &signed.statement;
        self.positions(&promise.claim, self.validators.size())?;
        if let Some(lock) = &promise.lock {
            let vote = &lock.votes.statement;
            require(vote.height == promise.height && vote.view <= promise.view, "a lock of another ballot")?;
            require(vote.recipe == lock.recipe.hash(), "a lock whose votes are for another recipe")?;
            self.quorum(&lock.votes, self.validators.quorum())?;
        }
        self.signed(signed)
    }

    fn proof(&mut self, proof: &Proof, claims: usize, height: Height) -> Result<(), Invalid> {
        require(proof.is_well_formed(claims, self.validators.size()), "a malformed proof")?;
        proof.votes.iter().try_for_each(|vote| {
            let counts = vote.statement.phase == Phase::Verify && vote.statement.height == height;
            require(counts, "a proof with a vote of another kind or height")?;
            self.fast_vote(vote)
        })
    }

    fn proposal(&mut self, signed: &Signed<Proposal>) -> Result<(), Invalid> {
        let Proposal { view, height, cut, promises, proof } = &signed.statement;
        require(cut.len() == self.validators.size(), "a cut with the wrong lanes")?;
        require(
            promises.len() == self.validators.quorum(),
            "a proposal without exactly a quorum of promises",
        )?;
        require(promises.is_sorted_by(|a, b| a.signer < b.signer), "a proposal that repeats a promise")?;
        for promise in promises {
            let same_ballot = (promise.statement.view, promise.statement.height) == (*view, *height);
            require(same_ballot, "a proposal with a promise of another ballot")?;
            self.promise(promise)?;
        }
        self.proof(proof, promises.len(), *height)?;
        self.by_leader(signed, *view)
    }

    fn hello_reply(&mut self, signed: &Signed<HelloReply>) -> Result<(), Invalid> {
        let HelloReply { asker, certificate, verify, block_vote, commit, .. } = &signed.statement;
        let are_the_askers =
            verify.iter().all(|vote| Some(vote.signer) == *asker && vote.statement.phase == Phase::Verify)
                && block_vote.iter().all(|vote| Some(vote.signer) == *asker)
                && commit.iter().all(|commit| Some(commit.signer) == *asker);
        require(are_the_askers, "a reply to HELLO with another validator's messages")?;
        certificate.iter().try_for_each(|certificate| self.quorum(certificate, self.validators.quorum()))?;
        verify.iter().try_for_each(|vote| self.fast_vote(vote))?;
        block_vote.iter().try_for_each(|vote| self.signed(vote))?;
        commit.iter().try_for_each(|commit| self.signed(commit))?;
        self.signed(signed)
    }

    fn block(&mut self, CertifiedBlock { block, certificate }: &CertifiedBlock) -> Result<(), Invalid> {
        require(certificate.statement.names(&block.header), "a block with another block's certificate")?;
        require(block.is_whole(), "a block whose header names other transactions")?;
        self.quorum(certificate, self.validators.quorum())
    }
}
