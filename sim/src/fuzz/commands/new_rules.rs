//! The samples of version 2 of the rules.

use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{
    Action, AssetPolicy, Change, Cosignature, Recovery, SeizedPart, Seizure, SwapTerms, Transaction,
    appointment_id, keyless_account_key,
};

use super::World;
use crate::Chain;
use crate::chain::{ADMINS, DISTANT_MS, REGISTRAR, SPARE_KEYS};

/// `world` must be at the last block of version 1. `held` is an open hold for client 1, and `terms` are between
/// clients 0 and 1.
pub(super) fn world_and_samples(
    chain: &Chain,
    mut world: World,
    held: Hash,
    terms: Box<SwapTerms>,
) -> (World, Vec<Arc<Transaction>>) {
    let (key, genesis, lapses_at) = (|client| chain.key(client), &chain.genesis.hash, DISTANT_MS);
    let cosign = |id: Hash, client: usize| Cosignature::new(&id, &*chain.clients[client]);
    let replace_key = |account, new| Action::ReplaceKey {
        account: key(account),
        new_key: Box::new(cosign(appointment_id(genesis, &key(account), &key(new)), new)),
    };
    let keyless =
        |name: &str| Action::OpenKeylessAccounts { custodian: key(REGISTRAR), names: vec![name.into()] };
    let asset = |code: &str| {
        let policy = Change::SetAssetPolicy { asset: code.into(), policy: AssetPolicy::new(true, true) };
        vec![Change::AddAsset { code: code.into(), decimals: 0, issuer: Some(key(0)) }, policy]
    };
    let reserve =
        |prefix: &str| Change::ReservePrefix { prefix: prefix.into(), registrar: Some(key(REGISTRAR)) };
    let approval =
        |client| Action::SetApproval { asset: "BOND".into(), holders: vec![key(client)], approved: true };
    let referenced = |text: &str| Action::Referenced {
        reference: text.into(),
        checked_height: 1,
        action: Box::new(Action::Transfer(vec![chain.leg(0, "USD", 1)])),
    };
    let (recovery, signing_key) = (Action::SetRecovery(Some(Recovery::new(key(0), 1_000))), SPARE_KEYS.start);

    let mut run = |from, action| {
        let transaction = world.command(chain, from, action);
        world = world.after(std::slice::from_ref(&transaction));
        transaction.id()
    };
    let mut changes = asset("BOND");
    changes.extend([reserve("north/"), Change::SetIssuer { asset: "GOLD".into(), issuer: Some(key(1)) }]);
    let proposal = run(ADMINS[0], Action::Propose { changes, lapses_at });
    run(ADMINS[1], Action::Approve { proposal });
    run(3, referenced("INV-6"));
    run(3, replace_key(3, signing_key));
    run(4, recovery.clone());
    run(0, approval(7));
    run(0, Action::Mint(chain.leg(7, "BOND", 20)));
    let bonds = run(7, Action::Hold { leg: chain.leg(0, "BOND", 9), lapses_at });
    let customer = keyless_account_key(&run(REGISTRAR, keyless("north/a")), 0);

    let mut changes = asset("BILL");
    changes.extend([
        reserve("south/"),
        Change::SetSuspended { account: key(7), suspended: true },
        Change::RenameAccount { account: key(7), name: "seven".into() },
    ]);
    let parts = vec![SeizedPart::new(None, 3), SeizedPart::new(Some(bonds), 4)];
    let signatures = [0, 1].map(|client| cosign(terms.net_id(genesis), client)).into();
    let actions = [
        (signing_key, referenced("INV-7").for_account(key(3))),
        (REGISTRAR, recovery.clone().for_account(customer)),
        (1, referenced("INV-7")),
        (0, replace_key(4, signing_key + 1)),
        (1, replace_key(1, signing_key + 1)),
        (1, recovery),
        (REGISTRAR, keyless("north/b")),
        (REGISTRAR, Action::Rename { account: customer, name: "north/c".into() }),
        (1, Action::CapturePart { hold: held, amount: 4 }),
        (1, Action::NetSwap { terms, signatures }),
        (1, Action::FreezeOutgoing { account: customer, asset: "USD".into() }),
        (0, approval(1)),
        (0, Action::Seize(Box::new(Seizure::new(key(7), key(0), "BOND", parts)))),
        (0, Action::ConsentToIssuer { asset: "GOLD".into(), issuer: Some(key(1)) }),
        (ADMINS[1], Action::Propose { changes, lapses_at }),
    ];
    let samples = actions.map(|(from, action)| world.command(chain, from, action)).into();
    (world, samples)
}
