//! Describing transactions and actions for people. A new action needs an arm here.

mod changes;

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Action, Leg, Order, Seizure, Signers, SwapTerms, Transaction};

use super::{Resolver, time};
use crate::cli::common::durations::duration;
use crate::cli::common::output::Fields;

impl Resolver {
    pub fn transaction(&self, transaction: &Transaction) -> Fields {
        let intent = transaction.intent();
        let mut fields =
            vec![("id", transaction.id().to_string()), ("sender", self.signer_name(&intent.sender))];
        fields.extend((!transaction.is_universal()).then(|| ("nonce", intent.nonce.to_string())));
        fields.extend(self.action(&intent.action));
        fields.extend((!intent.memo.is_empty()).then(|| ("memo", intent.memo.clone())));
        fields.extend((intent.expires_at != 0).then(|| ("expires", time(intent.expires_at))));
        fields
    }

    pub fn signers(&self, Signers { threshold, keys }: &Signers) -> Fields {
        let needs = ("needs", format!("{threshold} of {} signers", keys.len()));
        std::iter::once(needs).chain(keys.iter().map(|key| ("signer", self.name(key)))).collect()
    }

    pub fn action(&self, action: &Action) -> Fields {
        let leg =
            |Leg { to, asset, amount }: &Leg| format!("{} to {}", self.money(*amount, asset), self.name(to));
        let after = |first, rest: Fields| [vec![first], rest].concat();
        match action {
            Action::Transfer(legs) => legs.iter().map(|paid| ("pays", leg(paid))).collect(),
            Action::Anchor(digest) => vec![("anchors", digest.to_string())],
            Action::Cancel => vec![("cancels", "whatever else has its nonce".to_owned())],
            Action::Hold { leg: held, lapses_at } => {
                vec![("holds", leg(held)), ("hold lapses", time(*lapses_at))]
            }
            Action::Capture { hold, amount: None } => vec![("captures", format!("all of hold {hold}"))],
            Action::Capture { hold, amount: Some(amount) } => {
                vec![("captures", format!("{amount} base units of hold {hold}"))]
            }
            Action::Release { hold } => vec![("releases", format!("hold {hold}"))],
            Action::Swap { terms, .. } => after(("runs", "a swap".to_owned()), self.swap(terms)),
            Action::BackOut { terms } => after(("backs out of", "a swap".to_owned()), self.swap(terms)),
            Action::OpenAccounts(accounts) => accounts
                .iter()
                .map(|new| ("opens", format!("{} {}", new.key, new.name.as_deref().unwrap_or_default())))
                .collect(),
            Action::OpenJointAccount { name, signers: joint } => after(
                ("opens", format!("the joint account {}", name.as_deref().unwrap_or_default())),
                self.signers(joint),
            ),
            Action::SetSigners(joint) => {
                after(("replaces", "the account's signers".to_owned()), self.signers(joint))
            }
            Action::Mint(minted) => vec![("mints", leg(minted))],
            Action::Burn { asset, amount } => vec![("burns", self.money(*amount, asset))],
            Action::Freeze { account, asset } => {
                vec![("freezes", format!("{} for {asset}", self.name(account)))]
            }
            Action::Unfreeze { account, asset } => {
                vec![("unfreezes", format!("{} for {asset}", self.name(account)))]
            }
            Action::Joint { order, .. } => self.order(order),
            Action::Propose { changes, lapses_at } => {
                let changes = changes.iter().map(|change| ("proposes", self.change(change)));
                changes.chain([("proposal lapses", time(*lapses_at))]).collect()
            }
            Action::Approve { proposal } => vec![("approves", format!("proposal {proposal}"))],
            Action::Withdraw { proposal } => vec![("withdraws", format!("proposal {proposal}"))],
            Action::Evidence(evidence) => vec![(
                "evidence",
                format!("two signatures on {:?} in epoch {}", evidence.subject, evidence.epoch),
            )],
            Action::ActFor { account, action } => {
                after(("acts for", self.name(account)), self.action(action))
            }
            Action::Referenced { reference, action, .. } => {
                after(("reference", reference.clone()), self.action(action))
            }
            Action::ReplaceKey { account, new_key } => {
                vec![("replaces", format!("the key of {} with {}", self.name(account), new_key.key))]
            }
            Action::SetRecovery(Some(recovery)) => vec![(
                "sets",
                format!(
                    "the recovery account {}, with a delay of {}",
                    self.name(&recovery.account),
                    duration(recovery.delay_ms)
                ),
            )],
            Action::SetRecovery(None) => {
                vec![("removes", "the recovery account, and any recovery under way".to_owned())]
            }
            Action::OpenKeylessAccounts { custodian, names } => after(
                ("custodian", self.name(custodian)),
                names.iter().map(|name| ("opens", format!("the keyless account {name}"))).collect(),
            ),
            Action::Rename { account, name } => vec![("renames", self.renaming(account, name))],
            Action::CapturePart { hold, amount } => {
                vec![("captures", format!("{amount} base units of hold {hold}, and leaves the rest on hold"))]
            }
            Action::NetSwap { terms, .. } => after(("runs", "a swap".to_owned()), self.net_swap(terms)),
            Action::FreezeOutgoing { account, asset } => {
                vec![("freezes", format!("{} for payments of {asset} out", self.name(account)))]
            }
            Action::SetApproval { asset, holders, approved } => {
                let label = if *approved { "approves" } else { "unapproves" };
                holders
                    .iter()
                    .map(|holder| (label, format!("{} as a holder of {asset}", self.name(holder))))
                    .collect()
            }
            Action::Seize(seizure) => self.seizure(seizure),
            Action::ConsentToIssuer { asset, issuer } => {
                vec![("consents", format!("to give {asset} {}", self.issuer(issuer)))]
            }
            other => vec![("action", format!("{other:?}"))],
        }
    }

    pub fn swap(&self, terms: &SwapTerms) -> Fields {
        let legs = terms.legs.iter().map(|leg| {
            (
                "leg",
                format!(
                    "{} pays {} to {}",
                    self.name(&leg.from),
                    self.money(leg.amount, &leg.asset),
                    self.name(&leg.to)
                ),
            )
        });
        legs.chain([("swap lapses", time(terms.lapses_at))]).collect()
    }

    /// The terms, and what each account gains or loses by them in each asset.
    pub fn net_swap(&self, terms: &SwapTerms) -> Fields {
        let mut sums = BTreeMap::<_, [u128; 2]>::new();
        for leg in &terms.legs {
            for (side, account) in [&leg.from, &leg.to].into_iter().enumerate() {
                let sum = &mut sums.entry((account, &leg.asset)).or_default()[side];
                *sum = sum.saturating_add(leg.amount);
            }
        }
        let mut positions: Vec<_> = sums
            .into_iter()
            .map(|((account, asset), [paid, received])| {
                let verb = if paid >= received { "pays" } else { "receives" };
                (
                    "net",
                    format!("{} {verb} {}", self.name(account), self.money(paid.abs_diff(received), asset)),
                )
            })
            .collect();
        positions.sort();
        [self.swap(terms), vec![("settles", "on net positions".to_owned())], positions].concat()
    }

    fn seizure(&self, Seizure { account, to, asset, parts, .. }: &Seizure) -> Fields {
        let (account, to) = (self.name(account), self.name(to));
        let fields = parts.iter().map(|part| {
            let source = part.hold.map_or("available balance".to_owned(), |hold| format!("hold {hold}"));
            ("seizes", format!("{} from {account}'s {source}, for {to}", self.money(part.amount, asset)))
        });
        fields.collect()
    }

    /// By its key, since the account may have the new name by now.
    fn renaming(&self, account: &PublicKey, name: &str) -> String {
        let present = Some(self.name(account)).filter(|present| present != name);
        format!("{} to {name}", present.unwrap_or_else(|| account.to_string()))
    }

    fn issuer(&self, issuer: &Option<PublicKey>) -> String {
        issuer.map_or("no issuer".to_owned(), |key| format!("the issuer {}", self.name(&key)))
    }

    pub fn order(&self, order: &Order) -> Fields {
        let account = ("joint account", format!("{} (its nonce {})", self.name(&order.account), order.nonce));
        [vec![account], self.action(&order.action), vec![("order lapses", time(order.lapses_at))]].concat()
    }
}
