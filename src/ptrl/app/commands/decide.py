"""`ptrl decide`: one action from a saved policy."""

import argparse
import atexit
import gc
import json
import logging
import sys
from pathlib import Path

from ptrl.data.files import decode, parse_json, read_json, read_whole
from ptrl.errors import InputError

log = logging.getLogger(__name__)


def main(arguments: list[str]) -> None:
    """Prints the answer as one line of JSON."""
    parser = argparse.ArgumentParser("ptrl decide", description="One action from a saved policy.")
    parser.add_argument("policy", metavar="POLICY", help="a run's policy/ folder")
    parser.add_argument("state", metavar="STATE", help="a JSON file, or - for standard input")
    given = parser.parse_args(arguments)
    # One answer leaves little garbage, and the collector would walk all the libraries' objects:
    # as they load, and again as Python exits.
    gc.disable()
    atexit.register(gc.freeze)
    from ptrl.live.decide import load_policy

    sys.path.append(str(Path.cwd()))  # a plug-in may sit in the working folder, as in a run
    policy = load_policy(given.policy)
    if given.state == "-":
        name = "standard input"
        state = parse_json(decode(name, read_whole(name, sys.stdin.buffer)), name)
    else:
        name = given.state
        state = read_json(given.state)
    try:
        answer = policy.decide(state)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    for warning in answer["warnings"]:
        log.warning("%s", warning)
    print(json.dumps(answer))
