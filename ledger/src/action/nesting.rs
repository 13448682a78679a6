//! Actions that wrap another. From the outside in there may be a joint order, two `act_for`s and a reference.
//!
//! The decoder enforces that itself, since a peer could otherwise nest them until its stack overflows.

use std::io;

use borsh::BorshDeserialize;
use borsh::de::EnumExt;
use paxledger_crypto::PublicKey;

use crate::{Action, Transaction};

const JOINT_TAG: u8 = 15;
const ACT_FOR_TAG: u8 = 20;
const REFERENCED_TAG: u8 = 21;

fn decode_unless(refused: &[u8], tag: u8, reader: &mut impl io::Read) -> io::Result<Action> {
    if refused.contains(&tag) {
        return Err(io::Error::new(
            io::ErrorKind::InvalidData,
            "an action is wrapped in one that cannot hold it",
        ));
    }
    Action::deserialize_variant(reader, tag)
}

pub(super) fn within_order(reader: &mut impl io::Read) -> io::Result<Action> {
    decode_unless(&[JOINT_TAG], u8::deserialize_reader(reader)?, reader)
}

pub(super) fn within_act_for(reader: &mut impl io::Read) -> io::Result<Box<Action>> {
    Ok(Box::new(match u8::deserialize_reader(reader)? {
        ACT_FOR_TAG => {
            let (account, tag) = BorshDeserialize::deserialize_reader(reader)?;
            Action::ActFor {
                account,
                action: Box::new(decode_unless(&[JOINT_TAG, ACT_FOR_TAG], tag, reader)?),
            }
        }
        tag => decode_unless(&[JOINT_TAG], tag, reader)?,
    }))
}

pub(super) fn within_reference(reader: &mut impl io::Read) -> io::Result<Box<Action>> {
    decode_unless(&[JOINT_TAG, ACT_FOR_TAG, REFERENCED_TAG], u8::deserialize_reader(reader)?, reader)
        .map(Box::new)
}

impl Action {
    /// The action that this one carries for another account, with that account: in a joint order or an `act_for`.
    pub fn wrapped(&self) -> Option<(&PublicKey, &Self)> {
        if let Self::Joint { order, .. } = self {
            Some((&order.account, &order.action))
        } else if let Self::ActFor { account, action } = self {
            Some((account, action))
        } else {
            None
        }
    }

    /// The action directly within this one, if it is a joint order, an `act_for` or a reference.
    pub fn inner(&self) -> Option<&Self> {
        if let Self::Referenced { action, .. } = self { Some(action) } else { Some(self.wrapped()?.1) }
    }

    /// The action within all wrappers.
    pub fn innermost(&self) -> &Self {
        self.inner().map_or(self, Self::innermost)
    }

    /// Whether it is done as an account. Any other concerns only the sender's key, and cannot be wrapped in an `act_for`.
    pub fn needs_account(&self) -> bool {
        !self.is_universal() && !matches!(self, Self::Cancel | Self::Joint { .. })
    }

    /// This action, as `account`'s controller sends it.
    pub fn for_account(self, account: PublicKey) -> Self {
        Self::ActFor { account, action: Box::new(self) }
    }
}

impl Transaction {
    /// The action and each one within it, from the outside in, with the sender or account that takes it.
    pub(crate) fn layers(&self) -> impl Iterator<Item = (&PublicKey, &Action)> {
        std::iter::successors(Some((&self.intent().sender, &self.intent().action)), |(actor, action)| {
            action.wrapped().or_else(|| Some((*actor, action.inner()?)))
        })
    }

    /// Who acts, and how, within all wrappers. For a plain transaction that is its sender and its action.
    pub fn effective_action(&self) -> (&PublicKey, &Action) {
        self.layers().last().expect("there is always the outermost")
    }
}
