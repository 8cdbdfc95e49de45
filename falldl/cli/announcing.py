"""Telling of alarms and their verdicts as they come: in words, or with `--jsonl` as an object a line."""

import os
import sys
from argparse import Namespace
from typing import Any

from falldl.common.files import to_json

Event = dict[str, Any]


def announce(args: Namespace, raised: list[Event], judged: list[Event]) -> None:
    """Under `--confirm` an alarm waits for its verdict."""
    from falldl.runtime.detection import confirmed

    if args.confirm:
        raised = judged = confirmed(judged)
    for line in (as_objects if args.jsonl else as_words)(raised, judged):
        print(line, file=sys.stderr if args.json else args.stdout, flush=True)


def announce_while_heard(args: Namespace, events: list[Event]) -> None:
    """A cohort's files and report are finished even if the reader of these lines has left."""
    try:
        announce(args, events, events)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), args.stdout.fileno())


def as_words(raised: list[Event], judged: list[Event]) -> list[str]:
    earlier = [event for event in judged if event not in raised and event["after"] != "unknown"]
    return ["after the fall at {time_s:.2f} s: {after}".format(**event) for event in earlier] + [
        *map(alarm_line, raised)
    ]


def as_objects(raised: list[Event], judged: list[Event]) -> list[str]:
    """Put a block's events in the order in which live input would have brought them."""
    from falldl.runtime.aftermath import WATCH_S

    alarms: list[Event] = [
        {"event": "alarm"} | {key: event[key] for key in event if key != "after"} for event in raised
    ]
    verdicts: list[Event] = [{"event": "after"} | event for event in judged]
    ordered = sorted(alarms + verdicts, key=lambda line: line["time_s"] + WATCH_S * (line["event"] == "after"))
    return [to_json(line, None) for line in ordered]


def alarm_line(event: Event) -> str:
    known = [f"{word} {event[key]}" for key, word in (("time", "time"), ("after", "afterwards")) if event[key]]
    return ", ".join(["fall at {time_s:.2f} s, score {score:.3f}".format(**event), *known])
