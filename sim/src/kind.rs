//! Tells messages apart by kind, and describes them for traces.

use paxledger_consensus::{Message, Phase};

/// The kind of a message, for faults and scripts that pick messages out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray)]
#[expect(missing_docs, reason = "each is the variant of `Message`, or the `Phase`, of the same name")]
pub enum Kind {
    Batch,
    Verify,
    P2b,
    Prepare,
    Promise,
    Proposal,
    BlockVote,
    Commit,
    Certificate,
    Suspicion,
    ViewChange,
    NewView,
    Status,
    Batches,
    Blocks,
    Forward,
    Hello,
    Witness,
    Inquiry,
}

impl Kind {
    /// Unlike [`Message`]'s own variants, it tells a fast VERIFY from a fast P2B.
    pub fn of(message: &Message) -> Self {
        match message {
            Message::Batch(_) => Self::Batch,
            Message::FastVote(vote) if vote.statement.phase == Phase::Verify => Self::Verify,
            Message::FastVote(_) => Self::P2b,
            Message::Prepare(_) => Self::Prepare,
            Message::Promise(_) => Self::Promise,
            Message::Proposal(_) => Self::Proposal,
            Message::BlockVote(_) => Self::BlockVote,
            Message::Commit(_) => Self::Commit,
            Message::Certificate(_) => Self::Certificate,
            Message::Suspicion(_) => Self::Suspicion,
            Message::ViewChange(_) => Self::ViewChange,
            Message::NewView(_) => Self::NewView,
            Message::Status(_) => Self::Status,
            Message::Batches(_) => Self::Batches,
            Message::Blocks(_) => Self::Blocks,
            Message::Forward(_) => Self::Forward,
            Message::Hello(_) => Self::Hello,
            Message::Witness(_) => Self::Witness,
            Message::Inquiry(_) => Self::Inquiry,
        }
    }
}

/// One line of a trace.
pub fn describe(message: &Message) -> String {
    let positions = |sets: &[paxledger_consensus::LaneSet]| {
        let lane = |set: &paxledger_consensus::LaneSet| {
            let except =
                if set.except.is_empty() { String::new() } else { format!(" less {:?}", set.except) };
            format!("{}:{:.4}{except}", set.tip.number, set.tip.digest)
        };
        sets.iter().map(lane).collect::<Vec<_>>().join(", ")
    };
    let detail = match message {
        Message::Batch(batch) => {
            let ids: Vec<_> = batch.transactions().iter().map(|transaction| transaction.id()).collect();
            format!(
                "lane {} {}:{:.4} after {:.4} {ids:?}",
                batch.lane(),
                batch.tip().number,
                batch.tip().digest,
                batch.header().parent
            )
        }
        Message::FastVote(vote) => format!(
            "by {} h{} [{}]",
            vote.signer,
            vote.statement.height,
            positions(&vote.statement.positions)
        ),
        Message::Prepare(prepare) => format!("{:?}", prepare.0.statement),
        Message::Promise(promised) => {
            let promise = &promised.promise.statement;
            let lock = promise.lock.as_ref().map(|lock| lock.votes.statement);
            format!(
                "v{} h{} claim [{}] lock {lock:?} clock {}",
                promise.view,
                promise.height,
                positions(&promise.claim),
                since_start(promise.clock_ms)
            )
        }
        Message::Proposal(proposal) => {
            let signers: Vec<_> = proposal.statement.promises.iter().map(|promise| promise.signer).collect();
            let cut: Vec<_> = proposal.statement.cut.iter().map(|tip| tip.number).collect();
            let clocks: Vec<_> = proposal
                .statement
                .promises
                .iter()
                .map(|promise| since_start(promise.statement.clock_ms))
                .collect();
            format!(
                "v{} h{} cut {cut:?} from {signers:?} with clocks {clocks:?}",
                proposal.statement.view, proposal.statement.height
            )
        }
        Message::BlockVote(vote) => format!("{:?}", vote.statement),
        Message::Commit(commit) => format!("{:?}", commit.statement),
        Message::Certificate(certificate) => format!("{:?}", certificate.statement),
        Message::Suspicion(suspicion) => format!("of v{}", suspicion.statement.view),
        Message::ViewChange(change) => format!("to v{}", change.0.statement.view),
        Message::NewView(changes) => format!("v{}", changes.statement.view),
        Message::Status(status) => {
            format!(
                "h{} v{} {:?}",
                status.height,
                status.view,
                status.tips.iter().map(|tip| tip.number).collect::<Vec<_>>()
            )
        }
        Message::Batches(batches) => format!(
            "{:?}",
            batches.iter().map(|batch| (batch.lane(), batch.tip().number)).collect::<Vec<_>>()
        ),
        Message::Blocks(blocks) => {
            format!("{:?}", blocks.iter().map(|block| block.block.header.height).collect::<Vec<_>>())
        }
        Message::Hello(hello) => format!("{:?}", hello.statement),
        Message::Witness(reply) => {
            format!("{:?}", reply.statement.certificate.as_ref().map(|last| last.statement))
        }
        Message::Forward(transactions) => format!("{} transactions", transactions.len()),
        Message::Inquiry(start) => format!("at start {start}"),
    };
    let epoch = message.epoch().map(|epoch| format!(" e{epoch}")).unwrap_or_default();
    format!("{:?}{epoch} {detail}", Kind::of(message))
}

/// A wall clock's reading on the scale of the trace's own times.
fn since_start(clock_ms: u64) -> i128 {
    i128::from(clock_ms) - i128::from(crate::chain::START_MS)
}
