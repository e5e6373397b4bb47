"""The example configs, with the lab's keys."""

import json
import re
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[3] / "config"


def example(lab, name):
    """The keys A to E are those of the lab's spokes 2 to 6."""
    text = re.sub(r"(?m)^\s*//.*", "", (EXAMPLES / name).read_text())
    return json.loads(re.sub("REPLACE[A-Z-]*", lambda found: lab.keys[2 + "ABCDE".index(found[0][-1])].hex(), text))
