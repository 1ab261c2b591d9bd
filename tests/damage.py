"""Damages each mesh file of the current folder so many times, and reads it under a cap on time and memory."""

import re
import resource
import signal
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np

from fem.case.bodies import MeshFile
from fem.case.reading.reader import Origin
from fem.case.reading.text import decode
from fem.errors import InputError
from fem.geometry.formats.geo import harmless
from fem.geometry.imported.drawing import read_drawing

JUNK = [b"", b"9", b"0", b"-1", b" ", b"\n", b"x", b",", b"*", b"(", b'"', b"\xff", b"1e99", b"nan", b"99999999999"]
PYTHONS = r"could not convert|invalid literal|unpack|reshape|broadcast|array|zero-size|empty seq|buffer|Errno|index"


def damaged(content, random):
    for _ in range(random.integers(1, 4)):
        place, lines = random.integers(len(content) + 1), content.split(b"\n")
        if (kind := random.integers(10)) == 0:
            content = content[:place]
        elif kind < 3:
            line = random.integers(len(lines))
            content = b"\n".join(lines[:line] + [lines[random.integers(len(lines))]] * (kind - 1) + lines[line + 1 :])
        else:
            content = content[:place] + JUNK[random.integers(len(JUNK))] + content[place + random.integers(3) :]
    return content


def read(path):
    if path.suffix == ".geo":  # Gmsh itself is not ours to try
        try:
            return harmless(decode(path.read_bytes()))
        except ValueError as error:
            raise InputError(str(error)) from None
    section = "solid" if "solid" in path.name else "plane-strain"
    return read_drawing(MeshFile(file=str(path.absolute()), unit="mm", section=section), Origin())


def main(count):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    warnings.simplefilter("error")
    random, outcomes = np.random.default_rng(5), [0, 0]
    for source in sorted([*Path().glob("solid*"), *Path().glob("flat*")]):
        for number in range(count):
            path = Path(f"{number}-{source.name}")
            path.write_bytes(damaged(source.read_bytes(), random))
            signal.setitimer(signal.ITIMER_PROF, 30)
            try:
                read(path)
                outcomes[0] += 1
            except InputError as error:
                outcomes[1] += 1
                if re.search(PYTHONS, re.sub("'.*'|<.*>", "", str(error))) and "damaged" not in str(error):
                    print(error, file=sys.stderr)
                    continue
            except (Exception, KeyboardInterrupt):
                print(path, traceback.format_exc(-2), file=sys.stderr)
                continue
            path.unlink()
    print(*outcomes)


if __name__ == "__main__":
    main(int(sys.argv[1]))
