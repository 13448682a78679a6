"""What `send` is given, and the wrappers that it gets before it is signed. Nothing here does any I/O."""

import unicodedata
from typing import Any

from ._amounts import with_amounts
from ._encoding import STRING, hash_bytes
from ._layouts import ACTION
from ._validation import is_reference
from ._wrappers import layers_of, needs_account
from .types import Action, Intent, Transaction


def normal_reference(text: str) -> str:
    """The reference in Unicode's form NFC, which is the only one that the ledger takes."""
    reference = unicodedata.normalize("NFC", STRING(text, "reference", bytearray()))
    if not is_reference(reference):
        raise ValueError(
            "a reference has 1 to 128 bytes, with no control character and no space at either end, "
            f'and is not "." or "..": {text!r}'
        )
    return reference


def _terms_of(action: Any) -> bytes:
    """When a hold lapses is no term, since a retry works that out anew."""
    action = layers_of(action)[-1]
    return ACTION.to_bytes({**action, "lapses_at": 0} if action["type"] == "hold" else action, "action")


class Draft:
    """A checked copy of an intent. Below, `own` is the account that the sender's key stands for."""

    def __init__(self, intent: Intent) -> None:
        for name in intent.keys() - Intent.__annotations__.keys():
            raise TypeError(f"an intent has the unknown field {name!r}")
        self.action = with_amounts(ACTION(intent["action"], "transaction.action", bytearray()))
        self.memo = intent.get("memo", "")
        reference, account = intent.get("reference"), intent.get("for_account")
        self.reference = None if reference is None else normal_reference(reference)
        self.for_account = None if account is None else hash_bytes(account, "for_account").hex()
        self.checked_height = 0
        if (self.reference or self.for_account) and not needs_account(self.action):
            raise ValueError(f"{self.action['type']} takes neither a reference nor an account to act for")
        if self.reference and len(layers_of(self.action)) > 1:
            raise ValueError(f"a reference cannot hold {self.action['type']}; give the action within it")

    def payer(self, own: str) -> str:
        """The account that uses the reference."""
        return self.for_account or own

    def has_terms_of(self, transaction: Transaction) -> bool:
        return _terms_of(self.action) == _terms_of(transaction["action"])

    def as_sent_by(self, key: str, own: str) -> Action:
        action: Action = self.action
        if self.reference:
            action = {
                "type": "referenced",
                "reference": self.reference,
                "checked_height": self.checked_height,
                "action": action,
            }
        if self.for_account and self.for_account != own:
            action = {"type": "act_for", "account": self.for_account, "action": action}
        is_wrapped = action["type"] == "act_for" and action["account"] == own
        if key != own and needs_account(action) and not is_wrapped:
            action = {"type": "act_for", "account": own, "action": action}
        return action
