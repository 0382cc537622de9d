"""How a model objects to what a driver does."""

from typing import Self


class ChipRuleError(Exception):
    """The host did something that fails on a real chip, or that the model cannot vouch for."""

    def __init__(self, rule: str, explanation: str, chip_name: str = "", model: str = "DW1000") -> None:
        super().__init__(f"{model} {chip_name + ' ' if chip_name else ''}rule {rule}: {explanation}")
        self.rule = rule


class Note(str):
    """The name of a rule. It carries its explanation, so that a failed assertion shows the cause."""

    explanation: str

    def __new__(cls, rule: str, explanation: str = "") -> Self:
        note = super().__new__(cls, rule)
        note.explanation = explanation
        return note

    def __repr__(self) -> str:
        return f"<{self}: {self.explanation}>"
