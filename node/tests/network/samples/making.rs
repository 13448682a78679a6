//! Makes the sample of the newest format. Once that format is released, its sample must never be made again.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
use paxledger_ledger::*;
use serde_json::{Value, json};

use super::{Exchange, GAP, Sample, ask, tar};
use crate::governed::{ADMIN, governed};
use crate::harness::{Network, Transfer, eventually, first_rules, key, path, printed, transfer};
use crate::s3_server::{BUCKET, Server};

const SAMPLE: Sample = Sample(2);
const ACCOUNTS: [&str; 5] = ["a0", "a1", "a2", GAP.0, ADMIN];
const SECOND_ADMIN: &str = "a0";
/// In the year 2200, so that nothing in the sample lapses while a test runs.
const DISTANT_MS: u64 = 7_258_118_400_000;

fn secret(name: &str) -> SecretKey {
    SecretKey::from_seed(key(name).as_bytes())
}

fn public(name: &str) -> PublicKey {
    secret(name).public_key()
}

fn dollars(to: PublicKey, amount: u128) -> Leg {
    Leg { to, asset: "USD".into(), amount }
}

fn soon_ms() -> u64 {
    jiff::Timestamp::now().as_millisecond().unsigned_abs() + 1_500
}

struct Story {
    network: Network,
    genesis: Hash,
    nonces: BTreeMap<&'static str, u64>,
    sent: Vec<(Hash, Value)>,
    /// Of what the story has made.
    routes: Vec<String>,
}

impl Story {
    #[track_caller]
    fn submit(&mut self, transaction: Value, wait: &str, status: &str) -> Hash {
        let receipt =
            ask(&self.network, &format!("/v1/transactions?wait={wait}&timeout_ms=60000"), Some(&transaction))
                .1;
        assert_eq!(receipt["status"], status, "{receipt} {transaction}");
        let id = receipt["id"].as_str().unwrap().parse().unwrap();
        self.sent.push((id, transaction));
        id
    }

    fn signed(&mut self, sender: &'static str, action: Action) -> Value {
        let nonce = self.nonces.entry(sender).or_default();
        *nonce += 1;
        self.network.sign_action(sender, *nonce - 1, json!(action))
    }

    #[track_caller]
    fn act(&mut self, sender: &'static str, action: Action) -> Hash {
        let transaction = self.signed(sender, action);
        self.submit(transaction, "block", "succeeded")
    }

    fn cosign(id: &Hash) -> Vec<Cosignature> {
        ["a0", "a1"].map(|name| Cosignature::new(id, &secret(name))).to_vec()
    }

    fn transfers(&mut self) {
        self.act("a0", Action::Transfer(vec![dollars(public("a1"), 1_050), dollars(public("a2"), 1)]));
        let rival = Transfer { memo: "Miete für Mai".into(), ..transfer("a0", 0, "a2", 5) };
        self.submit(self.network.sign(&rival), "final", "superseded");
        let too_much = self.signed("a1", Action::Transfer(vec![dollars(public("a0"), u128::MAX)]));
        self.submit(too_much, "block", "failed");
        let stranded = Transfer { expires_at: soon_ms(), ..transfer("a2", 50, "a0", 1) };
        self.submit(self.network.sign(&stranded), "final", "expired");
        self.act("a2", Action::Cancel);
    }

    fn issuing(&mut self) {
        self.act(ADMIN, Action::Mint(dollars(public(ADMIN), 1 << 100)));
        self.act(ADMIN, Action::Burn { asset: "USD".into(), amount: 25 });
        for name in ["a1", "a2"] {
            self.act(ADMIN, Action::Freeze { account: public(name), asset: "USD".into() });
        }
        self.act(ADMIN, Action::Unfreeze { account: public("a1"), asset: "USD".into() });
    }

    fn holds(&mut self) {
        let hold = || Action::Hold { leg: dollars(public("a1"), 400), lapses_at: DISTANT_MS };
        let holds @ [captured, released, _open] = [(); 3].map(|()| self.act("a0", hold()));
        self.act("a1", Action::Capture { hold: captured, amount: Some(250) });
        self.act("a1", Action::Release { hold: released });
        self.routes.extend(holds.map(|id| format!("/v1/holds/{id}")));
    }

    fn swaps(&mut self) {
        let leg =
            |from, to, amount| SwapLeg { from: public(from), to: public(to), asset: "USD".into(), amount };
        let [done, dropped] = [1, 2].map(|salt| {
            let legs = vec![leg("a0", "a1", 7), leg("a1", "a0", 3)];
            Box::new(SwapTerms { salt: Hash([salt; 32]), lapses_at: DISTANT_MS, legs })
        });
        self.routes.extend([&done, &dropped].map(|terms| format!("/v1/swaps/{}", terms.id(&self.genesis))));
        self.act("a0", Action::Swap { signatures: Self::cosign(&done.id(&self.genesis)), terms: done });
        self.act("a1", Action::BackOut { terms: dropped });
    }

    fn accounts(&mut self) {
        let new = |name: &str, is_named: bool| NewAccount {
            key: public(name),
            name: is_named.then(|| name.into()),
        };
        self.act(ADMIN, Action::OpenAccounts(vec![new("newcomer", true), new("nameless", false)]));
        let signers = |threshold| Signers { threshold, keys: vec![public("a0"), public("a1")] };
        let opening =
            self.act(ADMIN, Action::OpenJointAccount { name: Some("fund".into()), signers: signers(2) });
        let (account, action) = (joint_account_key(&opening), Action::SetSigners(signers(1)));
        let outside_an_order = self.signed("a0", action.clone());
        self.submit(outside_an_order, "block", "failed");
        let order = Box::new(Order { account, nonce: 0, lapses_at: DISTANT_MS, action });
        self.act("a0", Action::Joint { signatures: Self::cosign(&order.id(&self.genesis)), order });
    }

    fn universals(&mut self) {
        let digest = Hash::of(b"contract");
        self.submit(self.network.sign_action("a0", 0, json!(Action::Anchor(digest))), "block", "succeeded");
        self.routes.push(format!("/v1/anchors/{digest}"));
        let [first, second] = [1, 2].map(|block| {
            let commit = Commit { view: 0, height: 1, block: Hash([block; 32]) };
            Signed::new(commit, &self.genesis, FIRST_EPOCH, 0, &secret("v0"))
        });
        let evidence = Evidence::of(&first, &second).unwrap().against(public("v0"), &self.genesis);
        self.submit(json!(TransactionJson::from(&evidence)), "block", "succeeded");
    }

    fn act_as_given(&mut self, sender: &'static str, action: Value) -> Hash {
        self.act(sender, serde_json::from_value(action).unwrap())
    }

    fn pass(&mut self, changes: Value) {
        let proposal = self
            .act_as_given(ADMIN, json!({ "type": "propose", "changes": changes, "lapses_at": DISTANT_MS }));
        self.act(SECOND_ADMIN, Action::Approve { proposal });
    }

    /// It leaves nothing that falls due, since that would make a block in the sample's future.
    fn move_to_second_rules(&mut self) {
        let from_height = self.network.height(0) + 4;
        self.pass(json!([{ "type": "set_rules", "version": 2, "from_height": from_height }]));
        while self.network.height(0) < from_height {
            self.act("a1", Action::Cancel);
        }
        self.pass(json!([
            { "type": "add_asset", "code": "BOND", "decimals": 0, "issuer": public("a1") },
            { "type": "set_asset_policy", "asset": "BOND", "policy": { "seizable": true, "approved_holders_only": true } },
            { "type": "reserve_prefix", "prefix": "bank/", "registrar": public(ADMIN) },
            { "type": "set_suspended", "account": public("nameless"), "suspended": true },
            { "type": "rename_account", "account": public("newcomer"), "name": "regular" },
            { "type": "set_issuer", "asset": "BOND", "issuer": public("a0") },
        ]));
        self.act("a1", Action::ConsentToIssuer { asset: "BOND".into(), issuer: Some(public("a0")) });
    }

    fn custody(&mut self) {
        let names = vec!["bank/c1".into(), "bank/c2".into()];
        let opening = self.act(ADMIN, Action::OpenKeylessAccounts { custodian: public(ADMIN), names });
        let [account, leaver] = [0, 1].map(|index| keyless_account_key(&opening, index));
        let for_customer = |account, action| Action::ActFor { account, action: Box::new(action) };
        let referenced = |action| Action::Referenced {
            reference: "INV-7".into(),
            checked_height: 0,
            action: Box::new(action),
        };
        self.act("a0", referenced(Action::Transfer(vec![dollars(account, 500)])));
        self.act(ADMIN, for_customer(account, referenced(Action::Transfer(vec![dollars(leaver, 200)]))));
        self.act(ADMIN, Action::Rename { account, name: "bank/c3".into() });
        let appointed = |account, name| {
            let id = appointment_id(&self.genesis, &account, &public(name));
            Action::ReplaceKey { account, new_key: Box::new(Cosignature::new(&id, &secret(name))) }
        };
        let [leaving, rotation] = [appointed(leaver, "own key"), appointed(public("newcomer"), "second key")];
        self.act(ADMIN, for_customer(leaver, leaving));
        let recovery = json!({ "account": public(ADMIN), "delay_ms": 604_800_000 });
        self.act_as_given("newcomer", json!({ "type": "set_recovery", "recovery": recovery }));
        self.act("newcomer", rotation);
        self.act("second key", Action::Cancel);
        let routes = [
            "accounts/regular",
            "accounts/bank%2Fc3",
            "accounts/a0/references/INV-7",
            "accounts/bank%2Fc3/incoming/INV-7",
        ];
        self.routes.extend(routes.map(|route| format!("/v1/{route}")));
    }

    fn policies(&mut self) {
        let (asset, bonds) =
            (|| "BOND".to_owned(), |to, amount| Leg { to: public(to), asset: "BOND".into(), amount });
        self.act("a0", Action::SetApproval { asset: asset(), holders: vec![public("a1")], approved: true });
        self.act("a0", Action::Mint(bonds("a1", 100)));
        let hold = self.act("a1", Action::Hold { leg: bonds("a0", 50), lapses_at: DISTANT_MS });
        self.act("a0", Action::CapturePart { hold, amount: 10 });
        let leg = |from, to, amount| SwapLeg { from: public(from), to: public(to), asset: asset(), amount };
        let legs = vec![leg("a0", "a1", 900), leg("a1", "a0", 905)];
        let terms = Box::new(SwapTerms { salt: Hash([3; 32]), lapses_at: soon_ms() + 5_000, legs });
        let (id, height) = (terms.net_id(&self.genesis), self.network.height(0));
        self.act("a0", Action::NetSwap { signatures: Self::cosign(&id), terms: terms.clone() });
        self.act("a0", Action::FreezeOutgoing { account: public("a1"), asset: asset() });
        let parts = json!([{ "amount": "5" }, { "hold": hold, "amount": "5" }]);
        self.act_as_given("a0", json!({ "type": "seize", "account": public("a1"), "to": public("a0"), "asset": "BOND", "parts": parts }));
        let swap = format!("/v1/swaps/{}", terms.id(&self.genesis));
        eventually("the swap is forgotten", || self.network.get(0, &swap).0 == 404);
        let routes = [
            "assets/BOND".to_owned(),
            format!("assets/BOND/holders?height={height}"),
            format!("holds/{hold}"),
            "postings".to_owned(),
        ];
        self.routes.extend(routes.map(|route| format!("/v1/{route}")));
    }

    fn governance(&mut self) {
        let node = |name: &str, addresses| NewMember { name: name.into(), key: public(name), addresses };
        let propose = |changes| Action::Propose { changes, lapses_at: DISTANT_MS };
        // With an hour between blocks, the last transfer stays in the journal alone.
        let parameters = NewParameters { block_interval_ms: Some(3_600_000), ..NewParameters::default() };
        let executed = self.act(
            ADMIN,
            propose(vec![
                Change::SetAdmins {
                    threshold: 2,
                    accounts: [ADMIN, SECOND_ADMIN, "a1"].map(public).to_vec(),
                },
                Change::AddValidator(node("v1", vec!["127.0.0.1:7101".into()])),
                Change::RemoveValidator { key: public("v1") },
                Change::AddObserver(node("audit", Vec::new())),
                Change::AddObserver(node("v2", Vec::new())),
                Change::RemoveObserver { key: public("v2") },
                Change::AddAsset { code: "EUR".into(), decimals: 2, issuer: None },
                Change::SetIssuer { asset: "EUR".into(), issuer: Some(public("a1")) },
                Change::AddRegistrar { account: public("a1") },
                Change::RemoveRegistrar { account: public(ADMIN) },
                Change::SetParameters(parameters),
                Change::SetRules { version: 2, from_height: 1_000_000 },
            ]),
        );
        self.act(SECOND_ADMIN, Action::Approve { proposal: executed });
        let [withdrawn, open] =
            [(); 2].map(|()| self.act(ADMIN, propose(vec![Change::AddRegistrar { account: public("a2") }])));
        self.act(ADMIN, Action::Withdraw { proposal: withdrawn });
        self.routes.extend([executed, withdrawn, open].map(|id| format!("/v1/proposals/{id}")));
    }

    fn unfinished(&mut self) {
        let in_no_block = self.signed("a0", Action::Transfer(vec![dollars(public("a1"), 9)]));
        self.submit(in_no_block, "final", "succeeded");
        self.submit(self.network.sign(&transfer(GAP.0, GAP.1 + 1, "a0", 1)), "none", "pending");
    }

    fn requests(&self) -> Vec<(String, Option<Value>)> {
        let cursor = self.network.get(0, "/v1/accounts/a1/transactions?limit=2").1["next"].clone();
        let fixed = "status governance validators evidence proposals waiting assets assets/USD assets/USD/holders \
                     accounts accounts/fund accounts/a0 accounts/a0?height=1 accounts/a0/holds accounts/nobody \
                     accounts/a1/transactions?limit=2 accounts/a2/transactions?asset=USD proofs/accounts/a0 \
                     blocks?limit=100 blocks/0 blocks/latest blocks/1/transactions transactions?limit=2 search?q=a0";
        let mut routes: Vec<_> = fixed.split(' ').map(|route| format!("/v1/{route}")).collect();
        routes.push(format!("/v1/accounts/a1/transactions?cursor={}", cursor.as_str().unwrap()));
        routes.push(format!("/v1/proofs/transactions/{}", self.sent[0].0));
        routes.extend(self.routes.iter().cloned());
        routes.extend(self.sent.iter().map(|(id, _)| format!("/v1/transactions/{id}")));

        let mut forged = self.sent[0].1.clone();
        forged["memo"] = json!("changed");
        let transactions = self.sent.iter().map(|(_, transaction)| transaction.clone());
        let submissions = transactions.chain([json!([self.sent[0].1, forged]), forged]);
        let call = |method, params| json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let calls = [
            call("get_account", json!({ "account": "a0" })),
            call("submit_transaction", json!({ "transaction": self.sent[0].1 })),
            call("get_block", json!({ "block": 1_000 })),
        ];
        let gets = routes.into_iter().map(|route| (route, None));
        gets.chain(submissions.map(|body| ("/v1/transactions?wait=none".to_owned(), Some(body))))
            .chain(calls.map(|body| ("/rpc".to_owned(), Some(body))))
            .collect()
    }
}

/// Drops what is of the release, not of the ledger.
fn keep_what_is_promised(answer: &mut Value) {
    match answer {
        Value::Array(items) => items.iter_mut().for_each(keep_what_is_promised),
        Value::Object(fields) => {
            fields.retain(|name, field| match name.as_str() {
                "version" => field.is_number(),
                name => !["message", "protocol_version", "newest_rules_version"].contains(&name),
            });
            fields.values_mut().for_each(keep_what_is_promised);
        }
        _ => {}
    }
}

fn kinds_of_action<'a>(transactions: impl Iterator<Item = &'a Value>) -> BTreeSet<&'a str> {
    transactions.map(|transaction| transaction["action"]["type"].as_str().unwrap()).collect()
}

/// Of a running or a stopped node.
fn back_up(network: &Network, name: &str, after: Option<&str>) {
    let _ = fs::remove_file(SAMPLE.file(name));
    let mut command = network.cli("", "backup --genesis genesis.json --data v0 --out");
    command.arg(SAMPLE.file(name));
    if let Some(earlier) = after {
        command.arg("--after").arg(SAMPLE.file(earlier));
    }
    printed(command.output().unwrap());
}

fn pack(network: &Network, name: &str, members: &[&str]) {
    let (anonymous, archive) = (["--owner=0", "--group=0", "--numeric-owner"], SAMPLE.file(name));
    tar(
        network,
        &[&anonymous, &["--sparse", "--exclude=*.sock", "-czf", path(&archive)][..], members].concat(),
    );
}

fn unpack_again(network: &Network) {
    fs::remove_dir_all(network.file("v0")).unwrap();
    tar(network, &["-xzf", path(&SAMPLE.file("data.tar.gz"))]);
}

fn count_files(network: &Network, folder: &str) -> usize {
    fs::read_dir(network.file("v0").join(folder)).unwrap().count()
}

fn save_with_cold_storage(network: &mut Network) {
    let (server, mut command) = (Server::start(), network.command(0));
    network.spawn(0, server.admit(&mut command).args(["--archive", &format!("s3://{BUCKET}/sample")]));
    eventually("old files are in the bucket", || count_files(network, "archive") <= 2);
    network.kill(0);
    let keys = server.keys().into_iter().filter(|key| key.starts_with("sample/"));
    let objects: BTreeMap<_, _> = keys.map(|key| (key.clone(), server.get(&key))).collect();
    assert!(objects.len() > 2);
    fs::write(network.file("objects.json"), json!(objects).to_string()).unwrap();
    pack(network, "cold.tar.gz", &["v0", "objects.json"]);
}

fn save_pruned(network: &mut Network) {
    network.start_all(0..1);
    let height = network.height(0);
    network.stop(0);
    network.prune(0, height - 2);
    back_up(network, "pruned.backup", None);
    pack(network, "pruned.tar.gz", &["v0"]);
}

fn save(mut network: Network, exchanges: &[Exchange]) {
    back_up(&network, "increment.backup", Some("chain.backup"));
    network.kill(0);
    assert!(count_files(&network, "archive") > 3 && count_files(&network, "state-deltas") > 0);
    pack(&network, "data.tar.gz", &["v0"]);
    save_with_cold_storage(&mut network);
    unpack_again(&network);
    save_pruned(&mut network);

    let genesis = network.file("genesis.json");
    let mut genesis: Value = serde_json::from_slice(&fs::read(genesis).unwrap()).unwrap();
    genesis["validators"][0]["addresses"] = json!(["127.0.0.1:7100"]);
    fs::write(SAMPLE.file("genesis.json"), format!("{genesis:#}\n")).unwrap();
    for name in ACCOUNTS.into_iter().chain(["v0"]) {
        fs::copy(network.key_file(name), SAMPLE.file(&format!("keys/{name}.key"))).unwrap();
    }
    let lines: Vec<_> = exchanges.iter().map(|exchange| serde_json::to_string(exchange).unwrap()).collect();
    fs::write(SAMPLE.file("exchanges.json"), format!("[\n{}\n]\n", lines.join(",\n"))).unwrap();
}

#[test]
#[ignore = "it replaces the committed sample"]
fn make_the_sample() {
    fs::create_dir_all(SAMPLE.file("keys")).unwrap();
    let mut network = Network::prepare(1, |genesis| {
        governed(genesis);
        first_rules(genesis);
        genesis["chain_id"] = json!(format!("format-{}", SAMPLE.0));
        genesis["admins"] = json!({ "threshold": 2, "accounts": [ADMIN, SECOND_ADMIN] });
        let accounts = genesis["accounts"].as_array_mut().unwrap();
        accounts.retain(|account| ACCOUNTS.contains(&account["name"].as_str().unwrap()));
    });
    network.variables.push((0, "PAXLEDGER_RANGE_SIZE", "2KiB".into()));
    network.start_all(0..1);
    let genesis = network.genesis_hash.parse().unwrap();
    let mut story = Story { network, genesis, nonces: BTreeMap::new(), sent: Vec::new(), routes: Vec::new() };
    story.transfers();
    story.issuing();
    story.holds();
    story.swaps();
    story.accounts();
    story.universals();
    story.move_to_second_rules();
    story.custody();
    story.policies();
    story.governance();
    back_up(&story.network, "chain.backup", None);
    // The folder then has a saved state with a delta, and a block and votes that are newer.
    for _ in 0..2 {
        story.network.stop(0);
        story.network.start_all(0..1);
        story.act("a1", Action::Cancel);
    }
    story.unfinished();

    let vectors: Value =
        serde_json::from_str(include_str!("../../../../ledger/vectors/transactions.json")).unwrap();
    assert_eq!(
        kinds_of_action(story.sent.iter().map(|(_, transaction)| transaction)),
        kinds_of_action(vectors["cases"].as_array().unwrap().iter().map(|case| &case["transaction"]))
    );
    let record = |(route, body): (String, Option<Value>)| {
        let (status, mut answer) = ask(&story.network, &route, body.as_ref());
        assert!(status < 500, "{route}: {answer}");
        keep_what_is_promised(&mut answer);
        Exchange { route, body, status, answer }
    };
    let exchanges: Vec<_> = story.requests().into_iter().map(record).collect();
    save(story.network, &exchanges);
}
