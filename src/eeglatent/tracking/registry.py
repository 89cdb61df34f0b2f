"""The registered model, and the rules by which a version becomes its champion."""

from dataclasses import dataclass

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from eeglatent.tracking import CHAMPION, MODEL_NAME
from eeglatent.tracking.location import Location
from eeglatent.tracking.verification import verify
from eeglatent.tracking.versions import Version, as_versions, champion_of, resolve

PREVIOUS = "previous"
DESCRIPTION = (
    f'Load the best with `eeglatent.load_encoder("{MODEL_NAME}@{CHAMPION}")`. '
    "`eeglatent models` lists every version beside its controls."
)
#: "<version> <newest version at the time>", set when a person chooses the champion.
BY_HAND = "chosen_by_hand"


@dataclass(frozen=True)
class Registry:
    location: Location
    client: MlflowClient

    def _model(self) -> tuple[dict[str, int], dict[str, str]] | None:
        """Aliases and tags, or None if nothing has been registered."""
        try:
            model = self.client.get_registered_model(MODEL_NAME)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        return {alias: int(number) for alias, number in model.aliases.items()}, model.tags

    def create(self) -> None:
        if self._model() is None:
            self.client.create_registered_model(MODEL_NAME, description=DESCRIPTION)

    def tag(self, key: str) -> str | None:
        return (self._model() or ({}, {}))[1].get(key)

    def versions(self) -> list[Version]:
        found = self.client.search_model_versions(f"name = '{MODEL_NAME}'")
        aliases = (self._model() or ({}, {}))[0]
        return as_versions(((int(v.version), v.run_id, v.tags) for v in found), aliases)

    def champion(self) -> Version | None:
        return champion_of(self.versions())

    def resolve(self, reference: str) -> Version:
        return resolve(self.versions(), reference)

    def promote_by_hand(self, reference: str) -> Version:
        version = self.resolve(reference)
        self._crown(version)
        newest = self.versions()[-1].number
        self.client.set_registered_model_tag(MODEL_NAME, BY_HAND, f"{version.number} {newest}")
        return version

    def challenge(self, ranked: list[Version]) -> str:
        """Let the best of the study's current versions challenge. Returns what happened."""
        champion = self.champion()
        chosen, _, newest = (self.tag(BY_HAND) or "").partition(" ")
        if champion and chosen == str(champion.number):
            ranked = [version for version in ranked if version.number > int(newest)]
            if not ranked:
                return f"Version {champion.number} was chosen by hand, and stays champion."
        best = ranked[0]
        if champion is None:
            reason = "the first champion"
        elif champion.number == best.number:
            return f"Version {best.number} stays champion."
        elif best.uses_labels > champion.uses_labels and best.data_hash == champion.data_hash:
            return f"Version {champion.number} stays champion: it needed no labels."
        elif champion.tags["contest"] != best.tags["contest"]:
            reason = f"champion: version {champion.number} was scored on other data or folds"
        elif best.score > champion.score:
            reason = f"champion: {best.score:.3f} beats {champion.score:.3f}"
        else:
            return (
                f"Version {champion.number} stays champion: {best.score:.3f} does not beat "
                f"{champion.score:.3f}."
            )
        self._crown(best)
        return f"Version {best.number} ({best.tags['name']}) is {reason}."

    def _crown(self, version: Version) -> None:
        """The alias moves in one step, and only after the check, so a kill loses nothing."""
        verify(self.location, version.number)
        champion = self.champion()
        if champion and champion.number != version.number:
            self.client.set_registered_model_alias(MODEL_NAME, PREVIOUS, str(champion.number))
        self.client.set_registered_model_alias(MODEL_NAME, CHAMPION, str(version.number))
