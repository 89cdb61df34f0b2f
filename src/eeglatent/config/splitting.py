"""Parameters for dividing a study into training, validation and test sets."""

from typing import Literal, Self

from pydantic import model_validator

from eeglatent.config.section import Section, option


class Split(Section):
    """The `split` section: what stays whole, and how much is held out."""

    by: Literal["auto", "trial", "block", "recording", "session", "subject"] = option(
        "trial",
        "The unit that is never divided between sets: trial, block, recording, session or "
        "subject. auto follows the target.",
    )
    levels: dict[str, Literal["trial", "block", "recording", "session", "subject"]] = option(
        {}, "The level of a label, where the one that was found is wrong, such as {task: block}."
    )
    hold_out: str | None = option(
        None, "A label, such as site or picture, whose values are held out whole; null for none."
    )
    numeric: list[str] = option(
        [], "Labels that are numbers, such as [age]. They are regressed, and the others classified."
    )
    not_confounds: list[str] = option(
        [], "Labels that are never taken for confounds, such as a symptom score of the diagnosis."
    )
    validation: float = option(0.09, "Share of the data in the validation set.", gt=0, lt=1)
    test: float = option(
        0.10, "Share of the data in the test set, which chooses no model.", gt=0, lt=1
    )
    seed: int = option(0, "Seed of the split.", ge=0)

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.validation + self.test >= 1:
            raise ValueError("validation and test together leave nothing for training.")
        return self
