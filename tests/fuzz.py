"""Spoil files at random, and report errors that are not ours: `python fuzz.py SECONDS [FILE ...]`.

Without files it starts from the saved fits beside it, and from a table in each shape.
"""

import faulthandler
import io
import json
import random
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import varxl

TABLES = [
    b"Title,x\nUnit,kg\ndate,a,a flag\n2000-01,1.5,p\n2000-02,2,\n2000-03,:,\n2000,4,\nSource: x",
    b"geo,item,time,value\nAA,in,2000Q1,1\nAA,in,2000Q2,2\nBB,in,2000Q1,3\nBB,in,2000Q2,4",
    b"unit,geo\\time\t2000 \t2001 \t2002\nkg,AA\t1 p\t2\t: \nkg,BB\t4\t5\t6",
    b"Year;Q1;Q2;Q3;Q4;All\n2000;1,5;2;3;4;9\n2001;5;6;;;",
    "Jahr;Monat;a;b\n2019;März;1,5 €;<1\n2019;Mai;2 €;3K\n2019;Juni;#REF!;4\nSum;;3;7".encode(),
    b"# note\n# year week a\n2019 51 1.5\n2019 52 2.5\n2020 1 3",
    b'id,Time (CET),shop,n\n1,"1.2.2022 00:00 - 01:00",AA,5\n2,"1.2.2022 01:00 - 02:00",AA,6',
]
WORDS = b"""2000 2001-02 1959Q1 192612 1/2/03 2021-03-01T00:00-05:00 0000-00-00 9999 1e999 -99.99
nan Jan Q1 M13 date year period value ds unique_id transform missing id flag " , ; : \xff""".split()
VALUES = [None, True, -1, 0, 1, 3, 10**6, 10**30, 0.5, 1e308, "", "x", [], {}, {"array": 0}]


def spoiled(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        stop, other = start + rng.choice([0, 1, 4, 40, 4000]), rng.randrange(len(content) + 1)
        pieces = [b"", b"\n", b",", rng.choice(WORDS), rng.randbytes(1), content[other:][:80]]
        content[start:stop] = rng.choice(pieces)
    return bytes(content)


def spoiled_tree(tree, rng):
    """Put another value in the place of one node."""
    places, nodes = [], [tree]
    for node in nodes:
        for key in node if isinstance(node, dict) else range(len(node)):
            places.append((node, key))
            nodes += [node[key]] * isinstance(node[key], dict | list)
    (node, key), (other, own) = rng.choices(places, k=2)
    node[key] = json.loads(json.dumps(rng.choice([*VALUES, *[other[own]] * 5])))
    return json.dumps(tree).encode()


def spoiled_archive(content, rng):
    """With right checksums, so that the parsers behind them are reached."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        names = old.namelist()
        victim = names[0] if "fit.json" in names and rng.random() < 0.7 else rng.choice(names)
        for name in names:
            member = old.read(name)
            if name == victim:
                is_tree = name == "fit.json"
                member = spoiled_tree(json.loads(member), rng) if is_tree else spoiled(member, rng)
            new.writestr(name, member)
    return result.getvalue()


def fuzz(seconds, files):
    samples = [(varxl.read_table, table) for table in TABLES]
    for file in [*files, *Path(__file__).parent.glob("saved/*.varxl")]:
        read = varxl.load if file.suffix == ".varxl" else varxl.read_table
        samples += [(read, file.read_bytes())] * (1 + 4 * (read is varxl.load))
    rng, folder, faults, count = random.Random(), Path(tempfile.mkdtemp()), set(), 0
    print(f"each case is written to {folder}", flush=True)
    path, end = folder / "case", time.monotonic() + seconds
    while time.monotonic() < end:
        (read, content), count = rng.choice(samples), count + 1
        is_archive = content.startswith(b"PK") and rng.random() < 0.8
        path.write_bytes((spoiled_archive if is_archive else spoiled)(content, rng))
        faulthandler.dump_traceback_later(30, exit=True)  # a hang
        try:
            aggregates = read is varxl.read_table and rng.random() < 0.15
            read(
                path, **{"aggregate": "sum", "frequency": rng.choice("hDWMY")} if aggregates else {}
            )
        except Exception as error:
            # Our messages replace the error that they come from, which is kept as their context.
            cause = error.__context__ if read is varxl.read_table and error.__context__ else error
            place = traceback.extract_tb(cause.__traceback__)[-1]
            is_ours = "varxl" in Path(place.filename).parts and place.line.startswith("raise")
            if (
                not (isinstance(error, ValueError) and is_ours)
                and (place.filename, place.lineno) not in faults
            ):
                faults.add((place.filename, place.lineno))
                print(path.rename(folder / f"fault {len(faults)}"), repr(cause), place, flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(f"{count} cases, {len(faults)} kinds of fault")
    return len(faults)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    faulthandler.enable()  # a crash
    sys.exit(fuzz(float(sys.argv[1]), list(map(Path, sys.argv[2:]))))
