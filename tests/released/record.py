"""Record whichever obstat is installed: ``python record.py COMMIT``.

Run it only on a new release, whose commit names the folder. Never rewrite an old one.
With ``--corrected`` it pins the routes that `routes.CORRECTED` names instead.
"""

import json
import sys
from pathlib import Path
from types import ModuleType


def write(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    # Some peers install a package named `tests`, which would hide this folder's parent.
    sys.modules["tests"] = ModuleType("tests")
    sys.modules["tests"].__path__ = [str(Path(__file__).parents[1])]
    from tests.released import calls
    from tests.released.later_calls import NUMBERS, OBJECTS
    from tests.released.routes import CORRECTED, ROUTES

    if sys.argv[1] == "--corrected":
        limits = ((name, calls.limits(ROUTES[name])) for name in CORRECTED)
        write(Path(__file__).with_name("corrected.json"), limits)
        sys.exit()

    folder = Path(__file__).with_name(sys.argv[1])
    folder.mkdir()
    paths = [
        f"{prefix}.{name}"
        for prefix, module in calls.MODULES.items()
        for name in module.__all__
        if callable(getattr(module, name))
    ]
    for name, entries in {
        "signatures": ((path, calls.interface(path)) for path in paths),
        "members": ((name, calls.contents(call)) for name, call in OBJECTS.items()),
        "numbers": ((name, calls.numbers(call)) for name, call in NUMBERS.items()),
        "routes": ((name, calls.limits(call)) for name, call in ROUTES.items()),
        "stream_1": calls.stream().to_dict().items(),
    }.items():
        write(folder / f"{name}.json", entries)
