"""Reading a long file, beside `pandas.read_csv`. As a script, it prints time and memory."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import varxl

from .jobs import interleaved, measured, sizes, timed

READERS = {"read_table": varxl.read_table, "read_csv": pd.read_csv}


class LongFile:
    params, param_names = (sizes([100_000, 1_000_000]), list(READERS)), ("rows", "reader")
    number, repeat, rounds, warmup_time = 1, (1, 3, 10.0), 1, 0

    def setup(self, rows, reader):
        warnings.simplefilter("ignore", varxl.DataWarning)
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "long.csv")
        values = np.random.default_rng(0).standard_normal((500, rows // 500)).round(4)
        table = pd.DataFrame(values, pd.date_range("1980", periods=500, freq="MS")).add_prefix("s")
        varxl.to_long(table).to_csv(self.path, index=False)

    def teardown(self, rows, reader):
        self.folder.cleanup()

    def time_read(self, rows, reader):
        READERS[reader](self.path)

    def peakmem_read(self, rows, reader):
        READERS[reader](self.path)


class BesideReadCsv:
    unit = "ratio"

    def setup(self):
        self.job = LongFile()
        self.job.setup(LongFile.params[0][-1], None)

    def ratios(self):
        ours, theirs = (partial(read, self.job.path) for read in READERS.values())
        return interleaved({"": ours}, theirs)[""]

    def track_ratio(self):
        return float(np.median(self.ratios()))


if __name__ == "__main__":
    (beside := BesideReadCsv()).setup()
    print(f"read_table over read_csv: {beside.ratios()}")
    idle = measured("-c", "import varxl")[1]
    for rows in LongFile.params[0]:
        for reader, read in READERS.items():
            (job := LongFile()).setup(rows, reader)
            seconds = timed(partial(job.time_read, rows, reader))[0]
            module = read.__module__.partition(".")[0]
            peak = measured("-c", f"import varxl, {module}; {module}.{reader}({str(job.path)!r})")[
                1
            ]
            print(f"{reader}, {rows:,} rows: {seconds:.3f} s, {peak - idle:.0f} MB")
            job.teardown(rows, reader)
