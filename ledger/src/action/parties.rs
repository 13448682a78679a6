//! Whom each action concerns: the accounts whose histories list it, and the keys that it names.

use paxledger_crypto::{Hash, PublicKey};
use smallvec::SmallVec;

use crate::{
    Action, AssetId, Change, Cosignature, Failure, Hold, Outcome, State, SwapTerms, Transaction,
    joint_account_key,
};

/// An account that a transaction concerns, whether or not its balance changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Party {
    /// The key as the transaction gives it.
    pub account: PublicKey,
    /// The asset in which it is concerned. `None` if the action names no asset, or one that does not exist.
    pub asset: Option<AssetId>,
}

type Parties = SmallVec<[Party; 2]>;

impl Transaction {
    /// The accounts whose histories list this transaction, once it has run with `outcome`. One may come twice.
    ///
    /// `state` is the state after its block, or any later one. `hold` is the hold that [`Self::closed_hold`] names,
    /// if that is known. A failed transaction concerns only its sender, and a joint account that has signed for it,
    /// so nobody can fill a stranger's history with failures.
    pub fn parties(
        &self,
        outcome: Outcome,
        hold: Option<&Hold>,
        state: &State,
    ) -> impl Iterator<Item = Party> + use<> {
        let (sender, (actor, action)) = (&self.intent().sender, self.effective_action());
        let Some(mut parties) = action.parties(actor, &self.id(), hold, state) else {
            return Parties::new().into_iter();
        };
        let is_unsigned = matches!(
            outcome,
            Outcome::Failed(Failure::MissingSignature | Failure::NotJoint | Failure::UnknownAccount)
        );
        let actors = [*sender, if is_unsigned { *sender } else { *actor }];
        if outcome != Outcome::Succeeded {
            parties.retain(|party| actors.contains(&party.account));
        }
        for account in actors {
            if parties.iter().all(|party| party.account != account) {
                parties.push(Party { account, asset: None });
            }
        }
        parties.into_iter()
    }

    /// Every key in the transaction that may be an account's, so that a display can put names to them.
    /// Unlike [`Self::parties`], it includes signers and the accounts in a proposal. A key may come twice.
    pub fn named_keys(&self) -> Vec<PublicKey> {
        let mut keys = vec![self.intent().sender];
        self.intent().action.add_named_keys(&self.id(), &mut keys);
        keys
    }
}

impl Action {
    /// Whom the action concerns when it succeeds. The caller adds the sender and the actor if they are absent.
    /// `None` if it is in nobody's history, not even the sender's. `id` is the transaction's.
    fn parties(&self, actor: &PublicKey, id: &Hash, hold: Option<&Hold>, state: &State) -> Option<Parties> {
        let party = |account: &PublicKey, asset| Party { account: *account, asset };
        let pair = |from, to, asset| [party(from, asset), party(to, asset)];
        let id_of = |code: &str| state.asset_id(code);
        Some(match self {
            Self::Transfer(legs) => {
                legs.iter().flat_map(|leg| pair(actor, &leg.to, id_of(&leg.asset))).collect()
            }
            Self::Hold { leg, .. } | Self::Mint(leg) => pair(actor, &leg.to, id_of(&leg.asset)).into(),
            Self::Capture { .. } | Self::Release { .. } => {
                hold.into_iter().flat_map(|hold| pair(&hold.from, &hold.to, Some(hold.asset))).collect()
            }
            Self::Swap { terms, .. } | Self::BackOut { terms } => {
                terms.legs.iter().flat_map(|leg| pair(&leg.from, &leg.to, id_of(&leg.asset))).collect()
            }
            Self::Freeze { account, asset } | Self::Unfreeze { account, asset } => {
                pair(actor, account, id_of(asset)).into()
            }
            Self::Burn { asset, .. } => Parties::from_slice(&[party(actor, id_of(asset))]),
            Self::OpenAccounts(accounts) => accounts.iter().map(|new| party(&new.key, None)).collect(),
            Self::OpenJointAccount { .. } => Parties::from_slice(&[party(&joint_account_key(id), None)]),
            // The sender's field names the accused validator, which has sent nothing.
            Self::Evidence(_) => return None,
            // An order's parties are those of the action that it wraps.
            Self::Joint { .. }
            | Self::Anchor(_)
            | Self::Cancel
            | Self::SetSigners(_)
            | Self::Propose { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. } => Parties::new(),
        })
    }

    fn add_named_keys(&self, id: &Hash, keys: &mut Vec<PublicKey>) {
        match self {
            Self::Transfer(legs) => keys.extend(legs.iter().map(|leg| leg.to)),
            Self::Hold { leg, .. } | Self::Mint(leg) => keys.push(leg.to),
            Self::Swap { terms, signatures } => keys.extend(keys_in(terms).chain(cosigners(signatures))),
            Self::BackOut { terms } => keys.extend(keys_in(terms)),
            Self::OpenAccounts(accounts) => keys.extend(accounts.iter().map(|new| new.key)),
            Self::OpenJointAccount { signers, .. } => {
                keys.extend(signers.keys.iter().chain([&joint_account_key(id)]))
            }
            Self::SetSigners(signers) => keys.extend(&signers.keys),
            Self::Freeze { account, .. } | Self::Unfreeze { account, .. } => keys.push(*account),
            Self::Joint { order, signatures } => {
                keys.extend(cosigners(signatures).chain([order.account]));
                order.action.add_named_keys(id, keys);
            }
            Self::Propose { changes, .. } => keys.extend(changes.iter().flat_map(accounts_in)),
            Self::Anchor(_)
            | Self::Cancel
            | Self::Capture { .. }
            | Self::Release { .. }
            | Self::Burn { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. }
            | Self::Evidence(_) => {}
        }
    }
}

fn keys_in(terms: &SwapTerms) -> impl Iterator<Item = PublicKey> {
    terms.legs.iter().flat_map(|leg| [leg.from, leg.to])
}

fn cosigners(signatures: &[Cosignature]) -> impl Iterator<Item = PublicKey> {
    signatures.iter().map(|signed| signed.key)
}

fn accounts_in(change: &Change) -> &[PublicKey] {
    match change {
        Change::SetAdmins { accounts, .. } => accounts,
        Change::AddAsset { issuer, .. } | Change::SetIssuer { issuer, .. } => issuer.as_slice(),
        Change::AddRegistrar { account } | Change::RemoveRegistrar { account } => {
            std::slice::from_ref(account)
        }
        // These name nodes, or nobody.
        Change::AddValidator(_)
        | Change::RemoveValidator { .. }
        | Change::AddObserver(_)
        | Change::RemoveObserver { .. }
        | Change::SetParameters(_)
        | Change::SetRules { .. } => &[],
    }
}
