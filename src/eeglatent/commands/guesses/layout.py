"""Which parts of the paths are the subject, the session, the run and the labels."""

import re
from dataclasses import dataclass, field

from eeglatent.commands.guesses.path_parts import Part, path_parts
from eeglatent.config.layouts import Layout
from eeglatent.errors import listing
from eeglatent.sources.participants import plain_id

MAX_CLASSES = 20
#: More bare numbers than this are runs.
MAX_NUMBERED_CLASSES = 5

#: These words only break ties. The structure of the paths decides wherever it can.
_GROUP = re.compile(
    r"(.*[\W_])?(controls?|ctrl|ctl|hc|healthy|normal|patients?|cases?|young|old(er)?|elderly)"
    r"([\W_\d].*)?|h|c",
    re.IGNORECASE,
)
_CONDITION = re.compile(
    r".*(rest|task|baseline|eyes|open|closed|relax|sleep|left|right|before|after|neutral).*"
    r"|e[oc]|pre|post|on|off|sham|placebo|easy|hard|low|high|happy|sad",
    re.IGNORECASE,
)
_SAYS_NOTHING = re.compile(r"data|rec(ord(ing)?)?|eeg|raw|epo|file|export", re.IGNORECASE)


@dataclass
class LayoutGuess:
    layout: str
    doubts: list[str] = field(default_factory=list)


def guess_layout(names: list[str], has_events: bool, listed_ids: set[str]) -> LayoutGuess | None:
    """`listed_ids` are those of a table of participants, if there is one."""
    if len(names) < 2:
        return None
    parts = path_parts(names)
    varying = [part for part in parts if part.count > 1 and part.key != "depth"]
    roles: dict[Part, str] = {}
    doubts: list[str] = []
    subject = _subject(parts, varying, listed_ids, doubts)
    if subject is not None and not has_events and _may_be_classes(subject, varying, listed_ids):
        doubts.append(
            f"The paths do not tell whether {_shown(subject)} are classes, as was guessed, or "
            "subjects. If the guess is wrong, give --layout, or set dataset.pattern."
        )
        subject = None
    if subject is not None and subject.count > 1:
        roles[subject] = "subject"
        parts = _with_groups(parts, subject, roles, doubts)
    for key in ("session", "run"):
        keyed = (p for p in varying if p.key == key and p not in roles)
        if (part := next(keyed, None)) and not _names_people(part, subject):
            roles[part] = key
    rest = [part for part in varying if part not in roles and part in parts]
    for part in sorted(rest, key=lambda part: part.has_digits):
        if role := _role(part, subject, roles, has_events):
            taken = sum(other.startswith(role) for other in roles.values())
            if not taken or role not in {"session", "run"}:
                roles[part] = f"{role}{taken + 1}" if taken else role
    layout = _written(parts, roles)
    return LayoutGuess(layout, doubts) if roles and _fits(layout, names, roles) else None


def _subject(
    parts: list[Part], varying: list[Part], listed: set[str], doubts: list[str]
) -> Part | None:
    keyed = [part for part in parts if part.key == "subject"]
    if keyed:
        return max(keyed, key=lambda part: part.count)
    free = [part for part in varying if part.key in {None, "initial"} and not _is_wordy_label(part)]
    for part in sorted(free, key=lambda part: -part.count):
        ids = set(map(plain_id, part.values))
        if len(ids & listed) >= max(3, 0.8 * len(ids)):
            return part
    if not free:
        return next((part for part in parts if part.key == "initial"), None)
    outer, most = free[0], max(free, key=lambda part: (part.key == "initial", part.count))
    if (
        outer is most
        or outer.follows(most)
        or (
            outer.has_digits
            and outer.key != "initial"
            and most.key == "initial"
            and outer.count < most.count
        )
    ):
        return _whole_id(most, outer)
    # Each value of the one part comes with several of the other, so either may be the people.
    is_outer = outer.has_digits or outer.count >= most.count
    chosen, other = (outer, most) if is_outer else (most, outer)
    if not outer.has_digits:
        doubts.append(
            f"The paths do not tell whether {_shown(chosen)} are the subjects, as was guessed, or "
            f"{_shown(other)}. If the guess is wrong, give --layout, or set dataset.pattern."
        )
    return chosen


def _may_be_classes(part: Part, varying: list[Part], listed: set[str]) -> bool:
    """A few words, each with many files, where nothing else could be a label."""
    is_alone = all(other is part or other.key in {"run", "date"} for other in varying)
    is_few = 1 < part.count <= min(MAX_NUMBERED_CLASSES, len(part.values) / 3)
    is_listed = bool(listed & set(map(plain_id, part.values)))
    has_digits = any(re.search(r"\d", value) for value in part.values)
    return part.key is None and is_alone and is_few and not is_listed and not has_digits


def _whole_id(inner: Part, outer: Part) -> Part:
    """Numbered folders, whose files each have a name of their own, are the people."""
    is_numbered = outer.is_folder and outer.has_digits and inner.key != "initial"
    return outer if is_numbered and outer.count > 2 else inner


def _with_groups(
    parts: list[Part], subject: Part, roles: dict[Part, str], doubts: list[str]
) -> list[Part]:
    """Groups whose members are numbered from one each, or are told by their ids' letters."""
    for part in parts:
        is_group = part.count > 1 and any(map(_GROUP.fullmatch, part.values))
        if is_group and part is not subject and not part.follows(subject) and part.key is None:
            roles[part] = "group+subject"
            doubts.append(
                f"Subjects of one number in {_shown(part)} are taken for different people. If "
                "they are the same, give --layout without `+subject`."
            )
            return parts
    ids = [m for value in subject.values if (m := re.fullmatch(r"([A-Za-z]+)(\d+)", value))]
    letters = Part([match[1] for match in ids])
    is_lettered = len(ids) == len(subject.values) and 1 < letters.count <= min(4, subject.count / 3)
    has_group = any(
        p is not subject and 1 < p.count < subject.count and p.follows(subject) for p in parts
    )
    if not is_lettered or has_group:
        return parts
    digits = Part([match[2] for match in ids])
    del roles[subject]
    roles |= {letters: "group+subject", digits: "subject"}
    at = parts.index(subject)
    return [*parts[:at], letters, digits, *parts[at + 1 :]]


def _role(part: Part, subject: Part | None, roles: dict[Part, str], has_events: bool) -> str | None:
    labels = [other for other, role in roles.items() if role not in {"subject", "session", "run"}]
    if _names_people(part, subject) or any(part.follows(label) for label in labels):
        return None
    if part.key == "date":
        return "session" if part.is_folder else None
    if part.key == "initial":
        return "session"
    if part.key not in {None, "task"} or any(map(_SAYS_NOTHING.fullmatch, part.values)):
        return None
    if part.has_digits and any(label.follows(part) for label in labels):
        return None  # such as Apple/A1 and Apple/A2
    is_shared = part.count <= min(MAX_CLASSES, len(part.values) / 2)
    is_number = all(value.isdecimal() for value in part.values)
    is_between = subject is not None and subject.count > 1 and part.follows(subject)
    if is_number and (has_events or labels or part.count > MAX_NUMBERED_CLASSES or not is_shared):
        return None if is_between or not is_shared else "run"
    if not is_shared and (part.has_digits or part.count > MAX_CLASSES or is_between):
        return None
    return part.key or (
        "group" if is_between and "group+subject" not in roles.values() else "condition"
    )


def _names_people(part: Part, subject: Part | None) -> bool:
    """Whether it only repeats the subject."""
    return subject is not None and part.follows(subject) and subject.follows(part)


def _is_wordy_label(part: Part) -> bool:
    values = set(part.values)
    known = sum(bool(_GROUP.fullmatch(v) or _CONDITION.fullmatch(v)) for v in values)
    return (
        len(values) <= MAX_CLASSES
        and known >= len(values) / 4
        and not (part.has_digits and len(values) > 4)
    )


def _shown(part: Part) -> str:
    return listing(sorted(set(part.values)), 3)


def _written(parts: list[Part], roles: dict[Part, str]) -> str:
    """Without the extension, and the folders above the first field, so that later files fit."""
    text = ""
    for part in parts:
        if part in roles:
            text += f"{{{roles[part]}}}"
        elif part.key == "depth":
            text += "**/"
        else:
            text += "*" if part.count > 1 else re.sub(r"[{}*]", "*", part.values[0])
    text = re.sub(r"\*([^{}/*]{0,2}\*)+(?!/)", "*", text.replace("**/", "\0")).replace("\0", "**/")
    return re.sub(r"^([^{}]*/)", "", text)


def _fits(layout: str, names: list[str], roles: dict[Part, str]) -> bool:
    """Whether the layout groups the files as their parts do."""
    try:
        read = [Layout(layout).fields(name) for name in names]
    except ValueError:
        return False
    return all(
        fields is not None
        and (
            "+" in role
            or (role == "subject" and part.values[at] in fields[role])
            or fields[role] == part.values[at]
        )
        for part, role in roles.items()
        for at, fields in enumerate(read)
    )
