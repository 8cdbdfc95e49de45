"""A pattern that fits a folder's paths. It is only ever shown, for the user to check."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, pairwise
from pathlib import PurePosixPath

from falldl.datasets.labelling.pattern import match_paths
from falldl.datasets.recording import POSITIONS

ACTIVITY = re.compile(
    r"fall|adl|walk|stair|idle|normal|jump|stumbl|daily|ca[ií]da|queda|sturz|chute|jatuh"
    r"|(?<![a-z])(sit|stand|run|jog|lie|lying|lay|bend|slip|trip|rest)",
    re.I,
)
SUBJECT = re.compile(r"(s[ae]?|p|u|v|id|sub|subj|subject|user|part|participant|person|volunteer)[ _-]?\d+", re.I)
NUMBERED_NAME = re.compile(
    r"([^\W\d_]{0,12}[ _-]?\d{1,3}[ _.-]+[^\W\d_]\D*)|([^\W\d_]+[ _.-]+\d{1,3}[ _.-]\D+)"
)  # V1_Ada
SUBJECT_WORD = re.compile(r"sub|subj|subject|user|participant|person|volunteer", re.I)
NO_NAME = re.compile(r"train\w*|test\w*|val\w*|raw|(t|r|trial|rep|take|session|day|week)[ _-]?\d+|.*\d{4}.*", re.I)
FIRST_WORD, LAST_WORD = re.compile(r"([^_. -]+)([_. -]+)(.+)"), re.compile(r"(.+?)([_. -]+)([^_. -]+)")
TITLE_AND_DATE = re.compile(r"(\D*[^\W\d_])[\W\d_]*20\d\d[-_.]?[01]\d")
MOST_NAMES = 200


@dataclass(eq=False)
class Slot:
    """A place in every path, what is there in each, and the text that follows it."""

    values: list[str]
    after: str
    field: str = ""

    @cached_property
    def distinct(self) -> set[str]:
        return {value.lower() for value in self.values}

    @property
    def varies(self) -> bool:
        """A few stray files do not make a field, unless they are falls."""
        usual = Counter(self.values).most_common(1)[0][1]
        return len(self.distinct) > 1 and (usual < 0.98 * len(self.values) or self.names_activities)

    @property
    def names_activities(self) -> bool:
        return any(map(ACTIVITY.search, self.distinct))

    def all_match(self, pattern: str | re.Pattern[str]) -> bool:
        return all(re.fullmatch(pattern, value) for value in self.distinct)

    def __str__(self) -> str:
        is_literal = len(set(self.values)) == 1 and not re.search(r'[{}*"$`\\!]', self.values[0])
        return (self.values[0] if is_literal else f"{{{self.field}}}") + self.after


def guess_pattern(paths: list[str]) -> str | None:
    """Give None if the paths name nothing."""
    suffix = Counter(PurePosixPath(path).suffix.lower() for path in paths).most_common(1)[0][0]
    depths = Counter(path.count("/") for path in paths if path.lower().endswith(suffix))
    depth = min(depth for depth, count in depths.items() if count >= 0.2 * max(depths.values()))
    paths = [path for path in paths if path.lower().endswith(suffix) and path.count("/") >= depth]
    *levels, names = zip(*(path[: len(path) - len(suffix)].split("/")[-depth - 1 :] for path in paths))
    folders, words = [folder_slot(list(level)) for level in levels], split_names(list(names))
    assign_fields(folders, words)
    name = name_pattern(words)
    pattern = "**/" * (max(depths) > depth) + "".join(map(str, folders)).replace("{}{}", "{}") + name + suffix
    is_useful = any(slot.field for slot in folders + words) and len(match_paths(pattern, paths)) >= 0.8 * len(paths)
    return pattern if is_useful else None


def folder_slot(names: list[str]) -> Slot:
    """Phone apps name each recording's folder by a title and a date, of which only the title is kept."""
    titled = [match for name in names if (match := TITLE_AND_DATE.match(name))]
    return Slot([match[1] for match in titled], "{}/") if len(titled) == len(names) else Slot(names, "/")


def name_pattern(words: list[Slot]) -> str:
    """After the last field, one `{}` stands for all from the first number on, so that later dates fit too."""
    if not (fields := [at for at, slot in enumerate(words) if slot.field]):
        return "{}"
    numbered = (at for at, slot in enumerate(words) if at > fields[-1] and slot.all_match(r".*\d.*"))
    end = next(numbered, len(words))
    return "".join(map(str, words[:end])) + "{}" * (end < len(words))


def split_names(names: list[str]) -> list[Slot]:
    """Take words off both ends, while each name has one there and it is no activity. The rest may be a phrase."""
    before: list[Slot] = []
    after: list[Slot] = []
    while parts := split_all(LAST_WORD, names):
        rest, separator, words = parts
        if Slot(words, "").names_activities or not (is_even(names) or Slot(words, "").all_match(r".*\d.*|.{9,}")):
            break
        after, names = [Slot([""], separator), Slot(words, ""), *after], rest
    while parts := split_all(FIRST_WORD, names):
        words, separator, rest = parts
        slot = Slot(words, separator)
        if slot.names_activities and len(slot.distinct) > 1:
            break
        before, names = [*before, slot], rest
    middle = Slot(names, "")
    if not middle.all_match(SUBJECT) and any(re.fullmatch(r"\D+\d.*", name) for name in names):
        return [*before, Slot([re.sub(r"[\W_]*\d.*", "", name) for name in names], "{}"), *after]
    return [*before, middle, *after]


def is_even(names: list[str]) -> bool:
    return len({len(re.findall(r"[_. -]+", name)) for name in names}) == 1


def split_all(pattern: re.Pattern[str], names: list[str]) -> tuple[list[str], str, list[str]] | None:
    parts = [match.groups() for name in names if (match := pattern.fullmatch(name))]
    if len(parts) < len(names) or len({separator for _, separator, _ in parts}) > 1:
        return None
    return [part[0] for part in parts], parts[0][1], [part[2] for part in parts]


def assign_fields(folders: list[Slot], words: list[Slot]) -> None:
    """Go by what the values look like, and then by their order."""
    places = [slot for slot in folders + words if any(slot.values)]
    announced = [slot for word, slot in pairwise(places) if word.all_match(SUBJECT_WORD)]
    dated = list(dropwhile(lambda slot: not slot.all_match(r"20\d\d"), words))
    pieces = [slot for dot, slot in pairwise(words) if dot.after == "." and slot.all_match(r"s\d+")]  # Edge Impulse's
    unnamed = dated + pieces
    slots = [slot for slot in places if slot.varies and len(slot.distinct) <= MOST_NAMES and slot not in unnamed]

    def assign(field: str, fitting: list[Slot]) -> None:
        free = [slot for slot in fitting if not slot.field]
        if free and all(slot.field != field for slot in slots):
            free[0].field = field

    assign("position", [slot for slot in slots if slot.all_match(f".*({'|'.join(POSITIONS)}).*")])
    assign("subject", [slot for slot in slots if slot.all_match(SUBJECT) or slot in announced])
    activities = sorted((slot for slot in slots if slot.names_activities), key=lambda slot: -len(slot.distinct))
    assign("activity", activities)
    assign("label", [slot for slot in activities if slot.distinct != activities[0].distinct])
    worded = [slot for slot in slots if slot.all_match(r"[^\W\d_]\D*\d*") and not slot.all_match(NO_NAME)]
    repeating = [slot for slot in worded if len(slot.distinct) < len(slot.values) and not slot.all_match(SUBJECT)]
    assign("activity", repeating[::-1])
    assign("subject", [slot for slot in repeating if not slot.names_activities])
    assign("subject", [slot for slot in slots if slot in folders and slot.all_match(NUMBERED_NAME)])
    numbers = [slot for slot in slots if slot.all_match(r"\d{1,3}")]
    assign("subject", [slot for slot in numbers if slot not in words or len(numbers) > 1])
    assign("activity", numbers[:-1])
