"""The registered model in MLflow. Each write is one step, so a kill between two loses nothing."""

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePosixPath

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from eeglatent.errors import InputError
from eeglatent.tracking import CHAMPION, MODEL_NAME
from eeglatent.tracking.location import Location
from eeglatent.tracking.promotion import explain, rejections, rightful_champion
from eeglatent.tracking.verification import verify
from eeglatent.tracking.versions import (
    REJECTED,
    Version,
    as_versions,
    champion_of,
    model_files,
    resolve,
)

PREVIOUS = "previous"
DESCRIPTION = (
    f'Load the best with `eeglatent.load_encoder("{MODEL_NAME}@{CHAMPION}")`. '
    "`eeglatent models` lists every version beside its controls."
)
#: The bundle that we made champion; while the alias moves, both. Any other is a person's choice.
CROWNED = "crowned"
#: How release 0.1 noted a person's choice: "<version> <newest version at the time>".
BY_HAND = "chosen_by_hand"
#: Starts a version's tag that holds, as JSON, the tags that it had in another contest.
EARLIER = "earlier."


@dataclass(frozen=True)
class Registry:
    location: Location
    client: MlflowClient

    @property
    def name(self) -> str:
        return self.location.model_name

    def _model(self) -> tuple[dict[str, int], dict[str, str]] | None:
        """Aliases and tags, or None if nothing has been registered."""
        try:
            model = self.client.get_registered_model(self.name)
        except MlflowException as error:
            _raise_unless_missing(error)
            return None
        return {alias: int(number) for alias, number in model.aliases.items()}, model.tags

    def create(self) -> None:
        if self._model() is None:
            description = DESCRIPTION.replace(MODEL_NAME, self.name)
            self.client.create_registered_model(self.name, description=description)

    def tag(self, key: str) -> str | None:
        return (self._model() or ({}, {}))[1].get(key)

    def set_tag(self, key: str, value: str) -> None:
        self.client.set_registered_model_tag(self.name, key, value)

    def set_alias(self, alias: str, version: Version) -> None:
        self.client.set_registered_model_alias(self.name, alias, str(version.number))

    def versions(self) -> list[Version]:
        found = self.client.search_model_versions(f"name = '{self.name}'")
        aliases, tags = self._model() or ({}, {})
        rows = ((int(version.version), version.run_id, version.tags) for version in found)
        return as_versions(rows, aliases, tags.get(REJECTED, ""))

    def champion(self) -> Version | None:
        return champion_of(self.versions())

    def resolve(self, reference: str) -> Version:
        return resolve(self.versions(), reference, self.name)

    def has_run(self, run_id: str) -> bool:
        """False once `mlflow gc` has collected it, which leaves its versions behind."""
        try:
            self.client.get_run(run_id)
        except MlflowException as error:
            _raise_unless_missing(error)
            return False
        return True

    def holds(self, run_id: str, bundle_id: str) -> bool:
        """Whether the run is there, with this bundle's model among its artefacts."""
        wanted = model_files(bundle_id)
        return self.has_run(run_id) and set(wanted) <= {
            artefact.path
            for folder in {str(PurePosixPath(file).parent) for file in wanted}
            for artefact in self.client.list_artifacts(run_id, folder)
        }

    def is_whole(self, version: Version) -> bool:
        return self.holds(version.run_id, version.bundle_id)

    def promote_by_hand(self, reference: str) -> Version:
        self.note_choices()
        versions = self.versions()
        chosen = resolve(versions, reference, self.name)
        champion = champion_of(versions)
        try:
            self._crown(chosen, champion, rejections(versions, chosen, champion))
        except InputError:
            if self.is_whole(chosen):
                raise
            raise InputError(chosen.loss(self.name)) from None
        return chosen

    def note_choices(self) -> None:
        """Record a champion chosen in MLflow's UI, or with release 0.1, as `promote` would."""
        versions, crowned = self.versions(), (self.tag(CROWNED) or "").split()
        champion = champion_of(versions)
        if old_note := self.tag(BY_HAND):
            number, newest = map(int, old_note.split())
            older = [version for version in versions if version.number <= newest]
            for chosen in (version for version in older if version.number == number):
                deposed = older if chosen == champion else [chosen]
                self.reject(set().union(*(rejections(older, chosen, v) for v in deposed)))
            self.client.delete_registered_model_tag(self.name, BY_HAND)
        elif champion and crowned and champion.bundle_id not in crowned:
            ours = next((v for v in versions if v.bundle_id == crowned[-1]), None)
            self.reject(rejections(versions, champion, ours), champion)
        if champion and crowned != [champion.bundle_id]:
            self.set_tag(CROWNED, champion.bundle_id)

    def rescore(self, version: Version, tags: dict[str, str]) -> Version:
        """Replace a version's tags. Those of another contest are kept for `challenge` to recall."""
        number = str(version.number)
        steps: list[tuple[str, str]] = []
        if version.contest not in {tags["contest"], ""}:
            old = {key: value for key, value in version.tags.items() if key in tags}
            # With no contest, a version whose tags are half changed competes nowhere.
            steps += [(EARLIER + version.contest, json.dumps(old)), ("contest", "")]
        steps += sorted(tags.items(), key=lambda item: item[0] == "contest")
        now = dict(version.tags)
        for key, value in steps:
            if now.get(key) != value:
                self.client.set_model_version_tag(self.name, number, key, value)
                now[key] = value
        return dataclasses.replace(version, tags=now)

    def challenge(
        self, ranked: list[Version], is_whole: Callable[[Version], bool] = lambda _: True
    ) -> str:
        """Hold the contest of the study's current versions, best first. Returns what happened.

        `is_whole` is asked only of the champion and of those who would win.
        """
        self.note_choices()
        versions = [self._recalled(version, ranked) for version in self.versions()]
        best = next(version for version in versions if version.number == ranked[0].number)
        notes = []
        while True:
            champion, winner = champion_of(versions), rightful_champion(versions, ranked)
            if winner is None:
                raise InputError(best.loss(self.name))
            lost = next((v for v in (champion, winner) if v and not is_whole(v)), None)
            if lost is None:
                break
            versions.remove(lost)
            notes.append(f"Version {lost.number} has lost its run or its files.")
        if winner != champion:
            self._crown(winner, champion, set())
        return " ".join([*notes, explain(winner, champion, best)])

    def _recalled(self, version: Version, entrants: list[Version]) -> Version:
        """With the scores that it once had on the study's present question."""
        present = {entrant.tags.get("question", entrant.contest) for entrant in entrants}
        if version.tags.get("question", version.contest) not in present or not version.contest:
            for tags in (json.loads(v) for k, v in version.tags.items() if k.startswith(EARLIER)):
                if tags.get("question", tags["contest"]) in present:
                    return self.rescore(version, tags)
        return version

    def reject(self, bundle_ids: set[str], chosen: Version | None = None) -> None:
        """By bundle, so that a version that is deleted and registered again stays rejected."""
        known = set((self.tag(REJECTED) or "").split())
        wanted = (known | bundle_ids) - ({chosen.bundle_id} if chosen else set())
        if wanted != known:
            self.set_tag(REJECTED, " ".join(sorted(wanted)))

    def _crown(self, version: Version, deposed: Version | None, rejected: set[str]) -> None:
        """The alias moves in one step, and only after the check."""
        verify(self.location, version.number)
        self.reject(rejected, version)
        self.set_tag(CROWNED, " ".join([*(self.tag(CROWNED) or "").split(), version.bundle_id]))
        if deposed and deposed.number != version.number:
            self.set_alias(PREVIOUS, deposed)
        self.set_alias(CHAMPION, version)
        self.set_tag(CROWNED, version.bundle_id)


def _raise_unless_missing(error: MlflowException) -> None:
    if error.error_code != "RESOURCE_DOES_NOT_EXIST":
        raise error
