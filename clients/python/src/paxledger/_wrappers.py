"""Actions that wrap another: a joint account's order, `act_for` and `referenced`."""

from typing import Any

from ._signing import UNIVERSAL


def layers_of(action: Any) -> list[Any]:
    """The action and each one within it, from the outside in."""
    layers = [action]
    while inner := layers[-1].get("order", layers[-1]).get("action"):
        layers.append(inner)
    return layers


def needs_account(action: Any) -> bool:
    """Whether it is done as an account. Any other concerns only the sender's key, and is never wrapped."""
    return action["type"] not in (*UNIVERSAL, "cancel", "joint")


def reference_of(transaction: Any) -> tuple[str, str] | None:
    """The account that uses a reference in this transaction, and that reference."""
    account = transaction["sender"]
    for layer in layers_of(transaction["action"]):
        if layer["type"] == "referenced":
            return account, layer["reference"]
        if layer["type"] in ("joint", "act_for"):
            account = layer.get("order", layer)["account"]
    return None
