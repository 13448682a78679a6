"""Signing keys, keyless accounts, issuers' controls, and the other actions of version 2 of the rules."""

import pytest
from conftest import soon

from paxledger import (
    Client,
    Key,
    OutcomeUnknownError,
    RefusedError,
    UnavailableError,
    net_swap_id,
    sign,
)


def test_a_new_key_acts_for_the_account_and_the_old_one_is_refused(bed, connect, payer):
    client, second, third = connect(bed.urls), Key.generate(), Key.generate()
    paid, early = client.send(payer, bed.pay(1), reference="A"), bed.sign(payer, 1, 1)
    client.submit(early)
    bed.settle(client.replace_key(payer, second))
    with pytest.raises(RefusedError, match="key_replaced"):
        client.send(payer, bed.pay(1))
    with pytest.raises(RefusedError, match="key_replaced"):
        client.submit(bed.sign(payer, 1, 3))
    assert client.submit(early)["status"] == "succeeded"
    bed.settle(client.send(payer, {"type": "cancel"}))
    bed.settle(client.submit(sign(payer, {"type": "cancel"}, genesis_hash=bed.genesis_hash, nonce=4)))
    for key in (payer, second):
        assert client.send(key, bed.pay(1), reference="A")["id"] == paid["id"]
    wrapped = {"type": "act_for", "account": payer.public_key, "action": bed.pay(10)}
    for action in [bed.pay(10), wrapped, {"type": "cancel"}, {"type": "anchor", "digest": "11" * 32}]:
        bed.settle(client.send(second, action))
    bed.settle(client.replace_key(second, third))
    bed.settle(client.send(third, bed.pay(100), for_account=payer.public_key))
    assert bed.spent(payer) == (122, 5)
    assert client.account(payer.public_key)["signing_key"] == third.public_key
    with pytest.raises(RefusedError, match="no account, but a signing key"):
        client.key_of(third.public_key)
    assert [client.key_of(each) for each in (payer.public_key, "22" * 32)] == [payer.public_key, "22" * 32]


def test_a_custodian_pays_for_its_customers(bed, connect, payer):
    names = [f"{payer.public_key[:20]}/{name}" for name in ("ann", "ben")]
    ann, ben = bed.customers(payer, dict.fromkeys(names, 100))
    client, new_key, bens_key = connect(bed.urls), Key.generate(), Key.generate()
    assert [each["key"] for each in client.accounts(opened_by=payer.public_key)] == sorted([ann, ben])
    checks = client.check_openings(payer.public_key, [{"name": names[0]}, {"name": "B0B"}, {"name": "new"}])
    assert (checks["open"], checks["refused"]) == (
        [0],
        [{"index": 1, "reason": "look_alike", "looks_like": "bob"}],
    )
    for custodian, open in [(payer, [0]), (bed.key("bob"), [])]:
        checks = client.check_openings(payer.public_key, [{"name": names[0]}], custodian=custodian.public_key)
        assert checks["open"] == open
    first = client.send(payer, bed.pay(10), for_account=ann, reference="A")
    bed.settle(client.replace_key(payer, new_key))
    assert client.send(new_key, bed.pay(10), for_account=ann, reference="A")["id"] == first["id"]
    nested = bed.settle(client.send(new_key, bed.pay(20), for_account=ben, reference="A"))
    shown = client.transaction_proof(nested["id"], in_block=True)
    assert shown["transaction"] == client.transaction(nested["id"])["transaction"]
    bed.settle(client.replace_key(new_key, bens_key, for_account=ben))
    bed.settle(client.send(bens_key, bed.pay(1)))
    failed = client.send(new_key, bed.pay(1), for_account=ben, wait="block")
    assert client.transaction_proof(failed["id"], in_block=True)["reason"] == "not_controller"
    assert (bed.cents(ann), bed.cents(ben)) == (90, 79)


def test_a_recovery_account_starts_a_recovery(bed, payer):
    helper, new_key, client = bed.payer(), Key.generate(), Client(bed.urls)
    client.send(
        payer, {"type": "set_recovery", "recovery": {"account": helper.public_key, "delay_ms": 10**9}}
    )
    bed.settle(client.replace_key(helper, new_key, recovering=payer.public_key))
    assert client.account(payer.public_key)["recovery"]["new_key"] == new_key.public_key
    with pytest.raises(RefusedError, match="key_replaced"):
        client.send(new_key, bed.pay(1))


def test_a_suspension_is_noticed_and_so_is_its_end(bed, connect, payer):
    client = connect(bed.urls)
    client.send(payer, bed.pay(1))
    bed.govern({"type": "set_suspended", "account": payer.public_key, "suspended": True})
    with pytest.raises(OutcomeUnknownError, match="suspended") as unknown:
        client.send(payer, bed.pay(10))
    with pytest.raises(RefusedError, match="suspended"):
        client.send(payer, bed.pay(100))
    bed.govern({"type": "set_suspended", "account": payer.public_key, "suspended": False})
    bed.settle(client.send(payer, bed.pay(1_000)))
    assert client.submit(unknown.value.transaction)["status"] == "succeeded"
    assert bed.spent(payer) == (1_011, 3)


@pytest.mark.parametrize("lie", ["acts_for_" + "11" * 32, "suspended"])
def test_one_node_does_not_decide_who_a_key_is(bed, payer, lie):
    urls = [bed.liar(lie), *bed.urls]
    bed.settle(Client(urls).submit(bed.sign(payer, 1, 0)))
    bed.settle(Client(urls).send(payer, bed.pay(1)))
    assert Client(urls).key_of(payer.public_key) == payer.public_key


def test_a_liar_cannot_make_a_custodian_pay_from_a_customers_account(bed, payer):
    [customer], new_key = bed.customers(payer, {"west/ann": 100}), Key.generate()
    liar = bed.liar(f"acts_for_{customer}")
    with pytest.raises(RefusedError, match="not_found"):
        Client(liar).send(payer, bed.pay(1))
    bed.settle(Client([liar, bed.urls[1]]).replace_key(payer, new_key))
    with pytest.raises(UnavailableError, match="whose signing key"):
        Client(liar, timeout=2).send(new_key, bed.pay(1))
    bed.settle(Client([liar, bed.urls[1]]).send(new_key, bed.pay(1)))
    assert (bed.spent(payer)[0], bed.cents(customer)) == (101, 100)


def test_an_issuer_approves_freezes_and_seizes(bed, payer):
    client, issuer, bob = bed.client, bed.payer(), bed.key("bob")
    holder, policy = payer.public_key, {"seizable": True, "approved_holders_only": True}
    bed.govern(
        {"type": "add_asset", "code": "BOND", "decimals": 0, "issuer": issuer.public_key},
        {"type": "set_asset_policy", "asset": "BOND", "policy": policy},
    )
    mint = {"type": "mint", "to": holder, "asset": "BOND", "amount": 100}
    assert client.send(issuer, mint)["reason"] == "not_approved"
    client.send(
        issuer,
        {"type": "set_approval", "asset": "BOND", "holders": [holder, bob.public_key], "approved": True},
    )
    client.send(issuer, mint)
    hold = client.send(
        payer, {**mint, "type": "hold", "to": bob.public_key, "amount": 50, "lapses_at": soon()}
    )["id"]
    client.send(bob, {"type": "capture_part", "hold": hold, "amount": 20})
    client.send(issuer, {"type": "freeze_outgoing", "account": holder, "asset": "BOND"})
    parts = [{"amount": 1}, {"hold": hold, "amount": 5}]
    client.send(
        issuer, {"type": "seize", "account": holder, "to": issuer.public_key, "asset": "BOND", "parts": parts}
    )
    left, account = client.get(f"/v1/holds/{hold}"), client.account(holder)
    assert (left["captured"], left["seized"], left["remaining"]) == (20, 5, 25)
    assert (account["balances"]["BOND"], account["may_receive"]) == (49, ["BOND"])
    assert client.asset("BOND")["policy"] == policy


def test_a_net_swap_needs_only_the_difference(bed, payer):
    other = bed.payer()
    legs = [
        {"from": one.public_key, "to": two.public_key, "asset": "USD", "amount": amount}
        for one, two, amount in [(payer, other, 10**9 + 5), (other, payer, 10**9)]
    ]
    terms = {"salt": "33" * 32, "lapses_at": soon(), "legs": legs}
    signatures = [each.cosign(net_swap_id(terms, bed.genesis_hash)) for each in (payer, other)]
    bed.settle(bed.client.send(payer, {"type": "net_swap", "terms": terms, "signatures": signatures}))
    assert bed.spent(payer) == (5, 1)


def test_the_client_agrees_with_a_node_on_what_is_malformed(bed, payer):
    key, bob, pay = payer.public_key, bed.key("bob").public_key, bed.pay(1)

    def act_for(action):
        return {"type": "act_for", "account": key, "action": action}

    def referenced(action, reference="A"):
        return {"type": "referenced", "reference": reference, "checked_height": 0, "action": action}

    seize = {"type": "seize", "account": bob, "to": key, "asset": "USD", "parts": [{"amount": 1}]}
    legs = [{"from": each, "to": key, "asset": "USD", "amount": 2**127} for each in (key, bob)]
    terms = {"salt": key, "lapses_at": 1, "legs": legs}
    for action in [
        act_for(act_for(act_for(pay))),
        act_for({"type": "cancel"}),
        act_for(bed.pay(0)),
        referenced(act_for(pay)),
        referenced(pay, ".."),
        referenced(pay, "e\u0301"),
        {"type": "replace_key", "account": key, "new_key": Key.generate().cosign(key)},
        {"type": "set_recovery", "recovery": {"account": bob, "delay_ms": 999}},
        {"type": "open_keyless_accounts", "custodian": key, "names": ["a", "a"]},
        {"type": "rename", "account": key, "name": bob},
        {"type": "capture_part", "hold": key, "amount": 0},
        {
            "type": "net_swap",
            "terms": terms,
            "signatures": [payer.cosign(net_swap_id(terms, bed.genesis_hash))],
        },
        {"type": "set_approval", "asset": "USD", "holders": [], "approved": True},
        {**seize, "to": bob},
        {**seize, "parts": [{"amount": 1}, {"amount": 2}]},
        {"type": "propose", "changes": [{"type": "reserve_prefix", "prefix": ""}], "lapses_at": 1},
    ]:
        with pytest.raises(RefusedError, match=r"malformed_transaction|bad_signature"):
            bed.client.submit(sign(payer, action, genesis_hash=bed.genesis_hash, nonce=0))
