//! Whom each action concerns: the accounts whose histories list it, and the keys that it names.

use paxledger_crypto::{Hash, PublicKey};
use smallvec::SmallVec;

use crate::{
    Action, AssetId, Change, Cosignature, Failure, Hold, Outcome, State, SwapTerms, Transaction,
    joint_account_key, keyless_account_key,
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
    /// if that is known. A failed transaction concerns only its sender, and the accounts that have authorised it,
    /// so nobody can fill a stranger's history with failures.
    pub fn parties(
        &self,
        outcome: Outcome,
        hold: Option<&Hold>,
        state: &State,
    ) -> impl Iterator<Item = Party> + use<> {
        let (actor, action) = self.effective_action();
        let Some(mut parties) = action.parties(actor, &self.id(), hold, state) else {
            return Parties::new().into_iter();
        };
        let layers = self.layers().take(self.authorised_layers(outcome));
        let actors: SmallVec<[_; 2]> = layers.map(|(actor, _)| *actor).collect();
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

    /// How many of its layers, from the outside, are sure to have had the right to act.
    fn authorised_layers(&self, outcome: Outcome) -> usize {
        use Failure::{
            KeyReplaced, Lapsed, MissingSignature, NotController, NotJoint, Suspended, UnknownAccount,
            WrongOrderNonce,
        };
        let has_failed_by =
            |any: &[Failure]| matches!(outcome, Outcome::Failed(cause) if any.contains(&cause));
        if has_failed_by(&[MissingSignature, NotJoint, UnknownAccount, NotController, KeyReplaced, Suspended])
        {
            1
        } else if matches!(self.intent().action, Action::Joint { .. })
            && has_failed_by(&[WrongOrderNonce, Lapsed])
        {
            2
        } else {
            usize::MAX
        }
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
            Self::Capture { .. } | Self::CapturePart { .. } | Self::Release { .. } => {
                hold.into_iter().flat_map(|hold| pair(&hold.from, &hold.to, Some(hold.asset))).collect()
            }
            Self::Swap { terms, .. } | Self::NetSwap { terms, .. } | Self::BackOut { terms } => {
                terms.legs.iter().flat_map(|leg| pair(&leg.from, &leg.to, id_of(&leg.asset))).collect()
            }
            Self::Freeze { account, asset }
            | Self::FreezeOutgoing { account, asset }
            | Self::Unfreeze { account, asset } => pair(actor, account, id_of(asset)).into(),
            Self::SetApproval { asset, holders, .. } => {
                holders.iter().chain([actor]).map(|holder| party(holder, id_of(asset))).collect()
            }
            Self::Seize(seizure) => [&seizure.account, &seizure.to, actor]
                .map(|key| party(key, id_of(&seizure.asset)))
                .into_iter()
                .collect(),
            Self::ConsentToIssuer { asset, issuer } => {
                issuer.iter().chain([actor]).map(|key| party(key, id_of(asset))).collect()
            }
            Self::ReplaceKey { account, .. } | Self::Rename { account, .. } => {
                Parties::from_slice(&[party(account, None)])
            }
            Self::OpenKeylessAccounts { custodian, names } => {
                keyless_keys(id, names).chain([*custodian]).map(|key| party(&key, None)).collect()
            }
            Self::Burn { asset, .. } => Parties::from_slice(&[party(actor, id_of(asset))]),
            Self::OpenAccounts(accounts) => accounts.iter().map(|new| party(&new.key, None)).collect(),
            Self::OpenJointAccount { .. } => Parties::from_slice(&[party(&joint_account_key(id), None)]),
            // The sender's field names the accused validator, which has sent nothing.
            Self::Evidence(_) => return None,
            // A wrapper's parties are those of the action within it.
            Self::Joint { .. }
            | Self::ActFor { .. }
            | Self::Referenced { .. }
            | Self::SetRecovery(_)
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
            Self::Swap { terms, signatures } | Self::NetSwap { terms, signatures } => {
                keys.extend(keys_in(terms).chain(cosigners(signatures)))
            }
            Self::BackOut { terms } => keys.extend(keys_in(terms)),
            Self::OpenAccounts(accounts) => keys.extend(accounts.iter().map(|new| new.key)),
            Self::OpenJointAccount { signers, .. } => {
                keys.extend(signers.keys.iter().chain([&joint_account_key(id)]))
            }
            Self::SetSigners(signers) => keys.extend(&signers.keys),
            Self::Freeze { account, .. }
            | Self::FreezeOutgoing { account, .. }
            | Self::Unfreeze { account, .. }
            | Self::Rename { account, .. } => keys.push(*account),
            Self::ActFor { account, action } => {
                keys.push(*account);
                action.add_named_keys(id, keys);
            }
            Self::Referenced { action, .. } => action.add_named_keys(id, keys),
            Self::ReplaceKey { account, new_key } => keys.extend([*account, new_key.key]),
            Self::SetRecovery(recovery) => keys.extend(recovery.map(|recovery| recovery.account)),
            Self::OpenKeylessAccounts { custodian, names } => {
                keys.extend(keyless_keys(id, names).chain([*custodian]))
            }
            Self::SetApproval { holders, .. } => keys.extend(holders),
            Self::Seize(seizure) => keys.extend([seizure.account, seizure.to]),
            Self::ConsentToIssuer { issuer, .. } => keys.extend(issuer),
            Self::Joint { order, signatures } => {
                keys.extend(cosigners(signatures).chain([order.account]));
                order.action.add_named_keys(id, keys);
            }
            Self::Propose { changes, .. } => keys.extend(changes.iter().flat_map(accounts_in)),
            Self::Anchor(_)
            | Self::Cancel
            | Self::Capture { .. }
            | Self::CapturePart { .. }
            | Self::Release { .. }
            | Self::Burn { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. }
            | Self::Evidence(_) => {}
        }
    }
}

pub(crate) fn keyless_keys(opening: &Hash, names: &[String]) -> impl Iterator<Item = PublicKey> {
    (0..names.len() as u32).map(|index| keyless_account_key(opening, index))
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
        Change::ReservePrefix { registrar, .. } => registrar.as_slice(),
        Change::AddRegistrar { account }
        | Change::RemoveRegistrar { account }
        | Change::SetSuspended { account, .. }
        | Change::RenameAccount { account, .. } => std::slice::from_ref(account),
        // These name nodes, or nobody.
        Change::AddValidator(_)
        | Change::RemoveValidator { .. }
        | Change::AddObserver(_)
        | Change::RemoveObserver { .. }
        | Change::SetParameters(_)
        | Change::SetAssetPolicy { .. }
        | Change::SetRules { .. } => &[],
    }
}
