"""The tests' inputs reach every line and branch of the kernel, and the C agrees with the reference along them."""

import json
import subprocess
from pathlib import Path

from driven import SAVE_GAUGE, build_driver, driven, exercise
from extremes import extreme_case

from bms_core.reference import ReferenceEngine

SEEDS = range(40), range(40)
# The record's byte order is turned round only on a big-endian machine.
OUT_OF_REACH = ["little ? k"]


def test_every_line_and_branch_is_reached(tmp_path, need):
    need("gcov")
    # The split products are the small cores' code, and include the long divisions.
    with driven(build_driver(tmp_path, "-O0", "--coverage", "-DBMS_SPLIT_MULTIPLY=1")) as factory:
        assert exercise(factory, *SEEDS) == exercise(ReferenceEngine, *SEEDS)
        assert set(factory(*extreme_case(3)[:2]).save(0, SAVE_GAUGE)[16 + 16 + 200 : -4]) == {0}
    listing = subprocess.run(["gcov", "-b", "-j", "-t", *tmp_path.glob("*bms_*.gcda")], capture_output=True, check=True)
    lines, branches = {}, {}
    for file in (file for unit in listing.stdout.splitlines() for file in json.loads(unit)["files"]):
        text = Path(file["file"]).read_text().splitlines()
        for line in file["lines"]:
            place = f"{file['file'].rpartition('/')[2]}:{line['line_number']}: {text[line['line_number'] - 1].strip()}"
            lines[place] = lines.get(place, 0) + line["count"]
            for k, branch in enumerate(line["branches"]):
                branches[place, k] = branches.get((place, k), 0) + branch["count"]
    missed = [place for (place, _), count in branches.items() if not count]
    print(f"{len(lines)} lines, and {len(branches) - len(missed)} of {len(branches)} branches")
    assert len(lines) > 600
    assert [place for place, count in lines.items() if not count] == []
    assert [place for place in missed if not any(text in place for text in OUT_OF_REACH)] == []
