//! The bytes that outside clients sign. The ids and signatures were worked out with libsodium and Python's blake3.

use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{Action, Intent, Leg, Transaction, TransactionJson, decode_exact, encode};

#[test]
fn ids_and_signatures_match_an_independent_implementation() {
    let hash = |text: &str| text.parse::<Hash>().unwrap();
    let genesis = hash("ae36aa4f21982e50029b89fb127eb8616f752f9ec6b8c60121d54b95f60d81be");
    let key =
        SecretKey::from_seed(&hash("0631e67904e305b4be13415f7668659926585a1390e0722f92d98a2ae8b45687").0);
    let leg = |to: &str, asset: &str, amount| Leg { to: to.parse().unwrap(), asset: asset.into(), amount };
    let dollars =
        |amount| leg("916e9a24580b154f1501980867e9fa9787bb556b22628feb876bec459f4cfc9b", "USD", amount);
    let gold =
        leg("a9fcaf5e4b87e83bcc8732a9f848a3f42be0ea22f41f32516393e56ce142f770", "GOLD", (1 << 100) + 3);
    let intent = |nonce, expires_at, memo: &str, action| Intent {
        sender: key.public_key(),
        nonce,
        expires_at,
        memo: memo.into(),
        action,
    };
    for (intent, id, signature_start) in [
        (
            intent(0, 0, "rent", Action::Transfer(vec![dollars(1050)])),
            "3610cb5fc020ea9af12f3ab7e6fe3071df9cbcfde46fcbc94f55ca7ada740c2a",
            "6049843ae63250694f51d04f0640f0cf",
        ),
        (
            intent(7, 1_893_456_000_000, "März ☕", Action::Transfer(vec![dollars(1), gold])),
            "428111bb9295390e008b3ff0ebe26bbd603e59a416149f827f27417656cecd0c",
            "05dcbd16a7800fe9a1c5065339f45fb6",
        ),
        (
            intent(
                0,
                0,
                "",
                Action::Anchor(hash("74d81b36a230742f81a9b968f0a80636c87a9dacabfe5a0a1f868eeca86b8aef")),
            ),
            "a56861309541740b3703f4474448f5fe14740f7f1b0504400baa2a9dac5050fc",
            "aafe6787aae703629372a0825f625cc3",
        ),
    ] {
        let message = intent.message(&genesis);
        assert_eq!(Hash::of(&message), hash(id));
        assert!(key.sign(&message).to_string().starts_with(signature_start));
        if matches!(intent.action, Action::Transfer(_)) {
            let transaction = intent.sign(&genesis, &key).unwrap();
            assert_eq!((transaction.id(), transaction.size()), (hash(id), encode(&transaction).len()));
            assert_eq!(decode_exact::<Transaction>(&encode(&transaction), &genesis).unwrap(), transaction);
            let json = serde_json::to_string(&TransactionJson::from(&transaction)).unwrap();
            assert_eq!(
                serde_json::from_str::<TransactionJson>(&json).unwrap().into_transaction(&genesis),
                Ok(transaction)
            );
        }
    }
}
