"""The rule that chooses the champion, over generated histories."""

import dataclasses

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from eeglatent.tracking.promotion import rejections, rightful_champion
from eeglatent.tracking.versions import Version, champion_of

MODELS = st.tuples(st.sampled_from([0.5, 0.6, 0.65, 0.7, 0.8]), st.booleans())


def merit(version):
    return not version.uses_labels, version.score


def question(version):
    return version.tags["question"]


class History(RuleBasedStateMachine):
    """What a person may expect is tracked here by number, apart from the rule's own marks."""

    def __init__(self):
        super().__init__()
        self.versions, self.entrants, self.question = [], [], "a"
        self.turned_down, self.chosen = set(), None

    def crown(self, number, rejected=None):
        self.versions = [
            dataclasses.replace(
                version,
                aliases=["champion"] * (version.number == number),
                rejected=version.rejected if rejected is None else version.bundle_id in rejected,
            )
            for version in self.versions
        ]

    def publish(self):
        before = champion_of(self.versions)
        entrants = sorted((self.versions[n - 1] for n in self.entrants), key=merit, reverse=True)
        winner = rightful_champion(self.versions, entrants)
        assert winner == rightful_champion(self.versions[::-1], entrants)
        field = [
            version
            for version in self.versions
            if question(version) == self.question and version.number not in self.turned_down
            if version.contest in {e.contest for e in entrants} or not version.uses_labels
        ]
        if field:
            assert winner in field
            assert merit(winner) == max(map(merit, field))
            assert winner == before or before not in field or merit(winner) > merit(before)
        else:
            assert winner == before
        assert self.chosen in {None, winner.number}
        self.crown(winner.number)
        assert rightful_champion(self.versions, entrants).number == winner.number

    @rule(models=st.lists(MODELS, min_size=1, max_size=3), name=st.sampled_from("aaabc"))
    def publish_new_models(self, models, name):
        self.entrants = self.entrants[-1:] if name == self.question else []
        self.question, self.chosen = name, None
        for score, uses_labels in models:
            number = len(self.versions) + 1
            tags = {"bundle_id": number, "score": score, "uses_labels": uses_labels}
            tags |= {"question": name, "contest": f"{name} {uses_labels}"}
            self.versions.append(Version(number, "run", [], {k: str(v) for k, v in tags.items()}))
            self.entrants.append(number)
        self.publish()

    @precondition(lambda self: self.versions)
    @rule()
    def publish_again(self):
        self.publish()

    @precondition(lambda self: self.versions)
    @rule(data=st.data())
    def go_back_to_an_earlier_model(self, data):
        version = data.draw(st.sampled_from(self.versions))
        self.entrants, self.question, self.chosen = [version.number], question(version), None
        self.publish()

    @precondition(lambda self: self.versions)
    @rule(data=st.data())
    def choose_by_hand(self, data):
        chosen, deposed = data.draw(st.sampled_from(self.versions)), champion_of(self.versions)
        for version in self.versions:
            if question(version) == question(chosen):
                is_turned_down = merit(version) >= merit(chosen)
            else:
                is_turned_down = question(version) == question(deposed)
            self.turned_down |= {version.number} if is_turned_down else set()
        self.turned_down.discard(chosen.number)
        self.crown(chosen.number, rejections(self.versions, chosen, deposed))
        self.chosen = chosen.number


TestHistories = History.TestCase
TestHistories.settings = settings(max_examples=150, stateful_step_count=20)
