"""Infer what a description leaves open, one guess after another. What it sets is never guessed."""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.commands.describing import parse_description
from eeglatent.commands.inference import columns, events
from eeglatent.commands.inference import participants as participant_tables
from eeglatent.commands.inference.layout import LayoutGuess, guess_layout
from eeglatent.commands.inference.markers import MarkerRoles, find_marker_roles
from eeglatent.commands.inference.other_files import find_other_files
from eeglatent.commands.inference.path_parts import KEYED
from eeglatent.config.params import Params
from eeglatent.config.presets import Values, merge
from eeglatent.errors import InputError, listing
from eeglatent.sources import units
from eeglatent.sources.channels.montage import matching_names
from eeglatent.sources.formats.arrays import UNLABELLED
from eeglatent.sources.identity import with_path_fields
from eeglatent.sources.labels import label_events, label_name, label_names, path_labels
from eeglatent.sources.participants import Participants, table_path, with_participants
from eeglatent.sources.reading import find_sources
from eeglatent.sources.recording import Source
from eeglatent.sources.survey import Survey, survey

#: A file shorter than this is a trial or a segment, and not all that was recorded of a person.
SHORT_FILE_S = 30.0


@dataclass
class DatasetInference:
    """A dataset's description, the guesses that complete it, and the survey that the two give."""

    described: Values
    origin: str  # the description's name
    guessed: Values = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    survey: Survey = field(init=False)
    # How the guesses came about, from which `facts` works out their basis.
    layout_guess: LayoutGuess | None = None
    listed_ids: set[str] = field(default_factory=set)
    participants: Participants | None = None
    stray_markers: list[str] = field(default_factory=list)
    marker_roles: MarkerRoles = field(default_factory=MarkerRoles)
    length_source: events.LengthSource = events.LengthSource.FIXED_WINDOWS

    @classmethod
    def run(cls, described: Values, origin: str) -> "DatasetInference":
        """Survey the described folder, and guess its events, layout, signal and labels in turn."""
        inference = cls(described, origin)
        inference._exclude_other_files()
        inference._run_survey()
        if inference.survey.recordings:
            inference._guess_events()
        if inference.survey.sources:
            inference._guess_fields()
        if inference.survey.recordings:
            inference._guess_signal()
            inference._guess_trials()
            inference._guess_labels()
        return inference

    @property
    def values(self) -> Values:
        """The guesses, overridden by the description."""
        return merge(self.guessed, self.described)

    @property
    def params(self) -> Params:
        return parse_description(self.values, self.origin)

    @property
    def sources(self) -> list[Source]:
        """The recordings that can be used; or, if none can yet, all that were found."""
        return [summary.source for summary in self.survey.recordings] or self.survey.sources

    @property
    def path_names(self) -> list[str]:
        """The recordings' paths, with the top folder if that is one subject's."""
        names, top = [source.name for source in self.sources], self.sources[0].root.name
        if any(re.match(pattern, top, re.I) for key, pattern in KEYED if key == "subject"):
            return [f"{top}/{name}" for name in names]
        return names

    @property
    def has_events(self) -> bool:
        return any(len(recording.events) for recording in self.survey.recordings)

    @property
    def has_short_files(self) -> bool:
        """Whether the usual file is a trial or a segment."""
        durations_s = [recording.duration_s for recording in self.survey.recordings]
        return bool(durations_s and np.median(durations_s) < SHORT_FILE_S)

    @property
    def _lacks_layout(self) -> bool:
        is_files = self.params.dataset.reader == "files" and not self.params.dataset.table
        return is_files and not self._is_set("layout") and not self._is_set("pattern")

    def _is_set(self, key: str) -> bool:
        """Return whether the description, or a flag, sets this key of `dataset`."""
        return key in self.described["dataset"]

    def _guess(self, section: str, **values: object) -> None:
        self.guessed = merge(self.guessed, {section: values})

    def _run_survey(self, knows_subjects: bool = False) -> None:
        """Survey the folder with the guesses so far.

        Subjects are not filtered before the paths are understood.
        """
        dataset = self.params.dataset
        if self._lacks_layout and not knows_subjects:
            dataset = dataset.replace(subjects=[])
        self.survey = survey(Path(dataset.path or ""), dataset)

    def _replace_sources(self, sources: list[Source]) -> None:
        """Give the survey's files new fields, without opening them again."""
        by_name = {source.name: source for source in sources}
        self.survey.sources = [by_name.get(old.name, old) for old in self.survey.sources]
        self.survey.recordings = [
            dataclasses.replace(old, source=by_name[old.source.name])
            for old in self.survey.recordings
        ]

    def _exclude_other_files(self) -> None:
        """Exclude processed copies of the recordings, and the files of other sensors."""
        dataset = self.params.dataset
        if dataset.reader != "files" or any(map(self._is_set, ("exclude", "include", "table"))):
            return
        names = [source.name for source in find_sources(Path(dataset.path or ""), dataset, [])]
        others = find_other_files(names)
        if others:
            self._guess("dataset", exclude=[each for kind in others for each in kind.wildcards])
        self.notes += [
            f"{kind.description}, and passed over. To read them, give --set dataset.exclude=[]."
            for kind in others
        ]

    def _guess_events(self) -> None:
        """Guess `dataset.marker` and `dataset.events_from`, and survey again if either changes."""
        if self._is_set("events_from"):
            return
        before = self.survey
        origin = events.choose_origin(before.recordings, self.params.events)
        marker = None if self._is_set("marker") else self._likely_marker(origin)
        if marker:
            self._guess("dataset", marker=marker)
            self._run_survey()
            tried = events.choose_origin(self.survey.recordings, self.params.events)
            all_open = len(self.survey.recordings) == len(before.recordings)
            is_column = marker in events.event_columns(before.recordings)
            if all_open and (is_column or events.are_codes(self.survey.recordings, marker, tried)):
                origin = tried
                self.notes.append(f"The events are read from {marker!r}; dataset.marker chooses.")
            else:
                self.survey = before
                del self.guessed["dataset"]["marker"]
        if origin == "none":
            names = [name for recording in before.recordings for name in recording.events.event]
            self.stray_markers = list(dict.fromkeys(names))
            self.notes.append(
                f"{len(names)} stray marker(s) are no trials ({listing(self.stray_markers, 4)}), "
                "so the recordings are cut into fixed windows. If each starts a trial, give --set "
                "dataset.events_from=auto; if each starts a block, --set events.until_next=true."
            )
        if origin != "auto":
            self._guess("dataset", events_from=origin)
            if origin == "none" and (unmarked := self.survey.without_events(self.params.dataset)):
                self.survey = unmarked
            else:
                self._run_survey()

    def _likely_marker(self, origin: str) -> str | list[str] | None:
        """Return a column that tells events apart, or channels of codes if there are none."""
        recordings = self.survey.recordings
        names = {name for recording in recordings for name in recording.events.event}
        if len(names) == 1 and not self.params.events.rules:
            candidates = events.class_columns(recordings)
            if candidates and label_name(candidates[0]) in self._wanted_labels:
                return None  # it becomes a label under its own name
            if candidates:
                return candidates[0]
        lacks_events = origin == "none" or (origin == "auto" and names <= {UNLABELLED})
        channels = events.code_channels(recordings) if lacks_events else []
        return channels[0] if len(channels) == 1 else channels or None

    def _guess_fields(self) -> None:
        """Guess what the paths and a table of participants say of each recording."""
        tables = participant_tables.candidate_tables(self.sources, self.notes)
        self.listed_ids = participant_tables.listed_ids(tables)
        if self._lacks_layout:
            self._guess_layout()
            if self.params.dataset.subjects:
                self._run_survey(knows_subjects=True)
        if self.survey.recordings and not self._is_set("participant_labels"):
            self._guess_participant_labels(tables)

    def _guess_layout(self) -> None:
        """Guess `dataset.layout`, unless the usual names already say all that it would."""
        guess = guess_layout(
            self.path_names,
            self.has_events,
            self.listed_ids,
            self.has_short_files,
            self.params.dataset.one_subject,
        )
        if guess is None:
            return
        self.layout_guess = guess
        dataset = self.params.dataset.replace(layout=guess.layout)
        sources = [with_path_fields(source, dataset) for source in self.sources]
        if sources != self.sources:
            self._guess("dataset", layout=guess.layout)
            self._replace_sources(sources)
        self.notes += guess.doubts

    def _guess_participant_labels(self, tables: list[Participants]) -> None:
        """Choose the table of participants, and its columns that are labels or are asked for."""
        root = self.sources[0].root
        if self._is_set("participants"):
            path = table_path(root, self.params.dataset)
            table = Participants.read(path) if path else None
        else:
            table = participant_tables.best_table(tables, self.sources)
        if table is None:
            return
        self.participants, headings = table, []
        if self.params.dataset.reader in {"files", "bids"} and not self.params.dataset.table:
            headings = participant_tables.label_columns(table, self.sources, self.notes)
        wanted = set(self._wanted_labels) - {key for each in self.sources for key in each.fields}
        others = (heading for heading in table.table.columns if heading not in headings)
        headings += [heading for heading in others if label_name(heading) in wanted]
        name = table.path.relative_to(root).as_posix()
        if "age" not in [*map(label_name, headings), *self.file_labels]:
            dataset = self.params.dataset.replace(participants=name, participant_labels=headings)
            headings += self._confounding_age(table, with_participants(self.sources, dataset, []))
        if not headings:
            return
        self._guess("dataset", participants=name, participant_labels=headings)
        self._replace_sources(with_participants(self.sources, self.params.dataset, self.notes))
        # That the table is no recording is no longer worth a note.
        self.survey.without_eeg = [other for other in self.survey.without_eeg if other != name]
        if not self.params.dataset.table:
            self.survey.selection_notes = []
            find_sources(self.survey.path, self.params.dataset, self.survey.selection_notes)

    def _confounding_age(self, table: Participants, sources: list[Source]) -> list[str]:
        """Return the column of ages, if it goes with the target."""
        labels = [name for source in sources for name in path_labels(source.fields)]
        target = self.params.events.target
        if not labels or (self.has_events and not target):
            return []
        return participant_tables.confounding_age(table, sources, label_name(target or labels[0]))

    def _guess_signal(self) -> None:
        """Guess the mains frequency and the unit, and refuse to keep a channel that none has."""
        recordings, dataset = self.survey.recordings, self.params.dataset
        if mains := Counter(each.mains_hz for each in recordings if each.mains_hz in {50, 60}):
            self._guess("cleaning", notch_hz=mains.most_common(1)[0][0])
        amplitudes = [recording.amplitude for recording in recordings]
        if unit := units.shared_unit(amplitudes, [source.format for source in self.sources]):
            self._guess("dataset", unit=unit)
        if len(rates := {source.sfreq for source in self.sources}) == 1 and None not in rates:
            self._guess("dataset", sfreq=rates.pop())  # for new files, which have no row
        names = [name for each in recordings for name in (*each.channels, *each.exclusions)]
        names = list(dict.fromkeys(names))
        if absent := set(dataset.keep_channels) - set(matching_names(dataset.keep_channels, names)):
            raise InputError(
                f"{dataset.path}: no recording has the line(s) {listing(sorted(absent))}, of "
                f"dataset.keep_channels. They have: {listing(names, 70)}."
            )

    @property
    def _wanted_labels(self) -> list[str]:
        """The labels that the user has named, which may be columns that are not read yet."""
        params = self.params
        named = filter(None, [params.events.target, params.split.hold_out, *params.split.numeric])
        return [label_name(name) for name in named]

    @property
    def file_labels(self) -> list[str]:
        """The labels that hold for whole recordings, from paths and tables."""
        return list(
            dict.fromkeys(name for each in self.sources for name in path_labels(each.fields))
        )

    def labelled_events(self) -> list[pd.DataFrame]:
        """Return each recording's events that fit the rules which the user gave, if any."""
        rules = parse_description(self.described, self.origin).events
        return [
            label_events(each.events, each.source.fields, rules) for each in self.survey.recordings
        ]

    def rules_without(self, markers: Collection[str]) -> list[Values]:
        """Return the `events.rules` under which every marker but these is a class."""
        params = self.params
        are_states = params.dataset.events_from == "states"
        return events.rules_for(self.labelled_events(), markers, params.epochs.length_s, are_states)

    def _guess_trials(self) -> None:
        """Guess which markers are trials, and how long their epochs are."""
        given, tables = self.params.events, self.labelled_events()
        is_open = not given.rules and not given.until_next
        if is_open and self.has_events and self.params.dataset.events_from != "states":
            self.marker_roles = find_marker_roles(tables)
        for role, names in self.marker_roles.set_aside.items():
            count = sum(table.event.isin(names).sum() for table in tables)
            self.notes.append(
                f"{count} marker(s) are no trials, and give no epoch: "
                f"{listing(names, 6)}{role.value}."
            )
        trials = events.without_markers(tables, self.marker_roles.non_trials)
        durations_s = [recording.duration_s for recording in self.survey.recordings]
        length_s, self.length_source = events.guess_length_s(
            trials, durations_s, bool(self.file_labels)
        )
        room_s = events.room_before_breaks_s(trials, self.survey.recordings)
        if room_s < length_s:
            length_s, self.length_source = room_s, events.LengthSource.DURATIONS
        self._guess("epochs", length_s=length_s)
        if not given.rules:
            self._guess("events", rules=self.rules_without(self.marker_roles.non_trials))

    def _guess_labels(self) -> None:
        """Guess the columns of events that are labels, the target, and the labels of numbers."""
        recordings = self.survey.recordings
        if stimuli := columns.event_label_columns(recordings, self.params):
            self._guess("events", columns=stimuli)
        self._read_wanted_columns()
        params = self.params
        if not params.events.target and not self.has_events:
            # Bare numbers in names are a weaker sign of what a study is about than a diagnosis is.
            outcomes = list(
                filter(participant_tables.is_outcome, params.dataset.participant_labels)
            )
            if outcomes and self.file_labels and self.is_bare_number(self.file_labels[0]):
                self._guess("events", target=label_name(outcomes[0]))
        if numeric := columns.numeric_labels(recordings, self.params):
            self._guess("split", numeric=numeric)

    def is_bare_number(self, label: str) -> bool:
        """Return whether a label of whole recordings is a number in every one."""
        return all(source.fields.get(label, "").isdecimal() for source in self.sources)

    def _read_wanted_columns(self) -> None:
        """Spell each label that the user named as a file's column does, and read that column."""
        params = self.params
        known = {*label_names(params.events), *self.file_labels}
        headings = {label_name(name): name for name in events.event_columns(self.survey.recordings)}

        def spelt(name: str) -> str:
            is_heading = name not in known and label_name(name) in {*known, *headings}
            return label_name(name) if is_heading else name

        changes: Values = {"events": {}, "split": {}}
        if unread := [name for name in self._wanted_labels if name in headings.keys() - known]:
            added = [headings[name] for name in dict.fromkeys(unread)]
            changes["events"]["columns"] = [*params.events.columns, *added]
        if params.events.target:
            changes["events"]["target"] = spelt(params.events.target)
        if params.split.hold_out:
            changes["split"]["hold_out"] = spelt(params.split.hold_out)
        if params.split.numeric:
            changes["split"]["numeric"] = list(map(spelt, params.split.numeric))
        self.described = merge(self.described, changes)
