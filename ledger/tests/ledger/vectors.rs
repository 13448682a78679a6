//! The bytes that outside clients sign, against vectors made from `docs/transactions.md` with libsodium.

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, PublicKey, SecretKey, Signature, SignatureBatch, Signer};
use paxledger_ledger::*;
use serde::Deserialize;
use serde_json::Value;
use strum::VariantArray;

#[derive(Deserialize)]
struct Vectors {
    genesis_hash: Hash,
    keys: Vec<Key>,
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Key {
    seed: Hash,
    key: PublicKey,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    sender_seed: Option<Hash>,
    transaction: Value,
    message: String,
    id: Hash,
    signature: Signature,
    swap: Option<Cosigned>,
    net_swap: Option<Cosigned>,
    order: Option<Cosigned>,
    appointment: Option<Cosigned>,
    signing_key: Option<Cosigned>,
    joint_account: Option<PublicKey>,
    keyless_accounts: Option<Vec<PublicKey>>,
    unused_reference: Option<Unused>,
}

#[derive(Deserialize)]
struct Unused {
    account: PublicKey,
    since_ms: u64,
    message: String,
    id: Hash,
}

#[derive(Deserialize)]
struct Cosigned {
    message: String,
    id: Hash,
}

fn vectors() -> Vectors {
    serde_json::from_str(include_str!("../../vectors/transactions.json")).unwrap()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().concat()
}

impl Vectors {
    fn transaction(&self, case: &Case) -> Transaction {
        let json: TransactionJson = serde_json::from_value(case.transaction.clone()).unwrap();
        json.into_transaction(&self.genesis_hash).unwrap()
    }

    fn check_cosigned(&self, action: &Action, case: &Case) {
        let genesis = &self.genesis_hash;
        if let Some(inner) = action.inner() {
            self.check_cosigned(inner, case);
        }
        let (listed, tag, bytes, id, signatures) = match action {
            Action::Swap { terms, signatures } => {
                (&case.swap, "paxledger/swap/1", encode(terms), terms.id(genesis), &signatures[..])
            }
            Action::BackOut { terms } => {
                (&case.swap, "paxledger/swap/1", encode(terms), terms.id(genesis), &[][..])
            }
            Action::NetSwap { terms, signatures } => {
                let id = terms.net_id(genesis);
                (&case.net_swap, "paxledger/net-swap/1", encode(terms), id, &signatures[..])
            }
            Action::Joint { order, signatures } => {
                (&case.order, "paxledger/order/1", encode(order), order.id(genesis), &signatures[..])
            }
            Action::ReplaceKey { account, new_key } => {
                let (bytes, id) =
                    (encode(&(account, new_key.key)), appointment_id(genesis, account, &new_key.key));
                (&case.appointment, "paxledger/appointment/1", bytes, id, std::slice::from_ref(&**new_key))
            }
            _ => return,
        };
        let (listed, message) =
            (listed.as_ref().unwrap(), [tag.as_bytes(), &genesis.0[..], &bytes[..]].concat());
        assert_eq!((listed.id, &listed.message), (id, &hex(&message)), "{}", case.name);
        for signed in signatures {
            let seed = self.keys.iter().find(|known| known.key == signed.key).unwrap().seed;
            assert_eq!(Cosignature::new(&id, &SecretKey::from_seed(&seed.0)), *signed, "{}", case.name);
        }
    }
}

/// A field that is null means the same as one left out.
fn without_nulls(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        Value::Object(fields) => fields
            .into_iter()
            .filter(|(_, field)| !field.is_null())
            .map(|(name, field)| (name, without_nulls(field)))
            .collect(),
        other => other,
    }
}

#[test]
fn bytes_ids_and_signatures_match_an_independent_implementation() {
    let vectors = vectors();
    let genesis = &vectors.genesis_hash;
    for case in &vectors.cases {
        let (transaction, name) = (vectors.transaction(case), &case.name);
        let message = transaction.intent().message(genesis);
        assert_eq!((&hex(&message), transaction.id()), (&case.message, case.id), "{name}");
        assert_eq!(*transaction.signature(), case.signature, "{name}");
        if let Some(seed) = case.sender_seed {
            assert_eq!(SecretKey::from_seed(&seed.0).sign(&message), case.signature, "{name}");
        }
        let mut batch = SignatureBatch::default();
        transaction.add_signatures_to(genesis, &mut batch);
        assert!(batch.all_valid(), "{name}");
        vectors.check_cosigned(&transaction.intent().action, case);
        if matches!(transaction.intent().action, Action::OpenJointAccount { .. }) {
            assert_eq!(case.joint_account, Some(joint_account_key(&case.id)), "{name}");
        }
    }
}

#[test]
fn keyless_keys_and_the_ids_of_certified_claims_match_too() {
    let vectors = vectors();
    for case in &vectors.cases {
        let (transaction, name) = (vectors.transaction(case), &case.name);
        for action in std::iter::successors(Some(&transaction.intent().action), |action| action.inner()) {
            if let Action::OpenKeylessAccounts { names, .. } = action {
                let keys = (0..).take(names.len()).map(|index| keyless_account_key(&case.id, index));
                assert_eq!(case.keyless_accounts, Some(keys.collect()), "{name}");
            }
            if let Action::ReplaceKey { account, new_key } = action {
                let listed = case.signing_key.as_ref().unwrap();
                let message = hex(&[&b"paxledger/signing-key/1"[..], &new_key.key.0, &account.0].concat());
                let id = SigningKey::receipt(&new_key.key, account).id;
                assert_eq!((listed.id, &listed.message), (id, &message), "{name}");
            }
            if let Action::Referenced { reference, checked_height, .. } = action {
                let (listed, account) =
                    (case.unused_reference.as_ref().unwrap(), *transaction.effective_action().0);
                let claim = UnusedReference::new(account, reference, listed.since_ms, *checked_height);
                let message = hex(&[&b"paxledger/unused-reference/1"[..], &encode(&claim)].concat());
                assert_eq!((listed.account, &listed.message), (account, &message), "{name}");
                assert_eq!(listed.id, claim.receipt().id, "{name}");
            }
        }
    }
}

#[test]
fn every_vector_survives_borsh_and_json() {
    let vectors = vectors();
    for case in &vectors.cases {
        let transaction = vectors.transaction(case);
        let bytes = encode(&transaction);
        assert_eq!(bytes.len(), transaction.size());
        assert_eq!(decode_exact::<Transaction>(&bytes, &vectors.genesis_hash).unwrap(), transaction);
        let json = serde_json::to_value(TransactionJson::from(&transaction)).unwrap();
        assert_eq!(without_nulls(json), without_nulls(case.transaction.clone()));
    }
}

#[test]
fn the_vectors_have_every_action_and_every_change() {
    fn tags_of<T: borsh::BorshDeserialize>() -> BTreeSet<u8> {
        let is_known = |tag: &u8| T::deserialize(&mut &[&[*tag][..], &[0; 400][..]].concat()[..]).is_ok();
        (0..=u8::MAX).filter(is_known).collect()
    }
    let (vectors, mut actions, mut changes) = (vectors(), BTreeSet::new(), BTreeSet::new());
    for case in &vectors.cases {
        let action = vectors.transaction(case).intent().action.clone();
        actions.insert(encode(&action)[0]);
        if let Action::Propose { changes: proposed, .. } = action {
            changes.extend(proposed.iter().map(|change| encode(change)[0]));
        }
    }
    assert_eq!((actions, changes), (tags_of::<Action>(), tags_of::<Change>()));
}

#[test]
fn the_reference_lists_every_failure_with_its_number() {
    let reference = include_str!("../../../docs/transactions.md");
    for failure in Failure::VARIANTS {
        let row = format!("| {} | `{}` |", encode(failure)[0], failure.reason());
        assert!(reference.contains(&row), "{row}");
    }
}

/// The vectors hold every action, so this covers a new one too.
#[test]
fn each_action_has_what_its_class_takes_for_granted() {
    let (vectors, rules) = (vectors(), crate::chain::Chain::new().last.next_rules());
    for case in &vectors.cases {
        let transaction = vectors.transaction(case);
        let action = &transaction.intent().action;
        assert!((1..=NEWEST_RULES).contains(&action.first_rules_version()), "{}", case.name);
        // Under version 1 of the rules, `Commuting` judges a transaction by its legs.
        let commutes = transaction.check_under(rules).is_ok() && action.class(rules) == Class::Commuting;
        assert_eq!(commutes, !transaction.legs().is_empty(), "{}", case.name);
        // A replica reports a universal action final by `State::takes_universal`, which knows no rules version.
        assert!(!action.is_universal() || action.first_rules_version() == 1, "{}", case.name);
    }
}
