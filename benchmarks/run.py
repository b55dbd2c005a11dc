"""Time crgof beside R2ucare and marked, where they are installed, and check that the answers agree.

Each measurement is a process of its own, whose peak memory the operating system reports (Linux and macOS).
"""

import argparse
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

HERE = Path(__file__).resolve().parent


@dataclass
class Measurement:
    seconds: float
    gigabytes: float
    answer: float

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.gigabytes:.2f} GB"


def measure(command, repeats, whole_process, **options):
    """The median time: of whole processes, or of the work alone within one. `options` go to `subprocess.Popen`."""
    seconds, peak = [], 0
    for _ in range(repeats if whole_process else 1):
        started = time.perf_counter()
        process = subprocess.Popen(
            [*map(str, command), str(1 if whole_process else repeats)], stdout=subprocess.PIPE, **options
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{command} failed")
        result = json.loads(output.splitlines()[-1])
        seconds += [time.perf_counter() - started] if whole_process else result["seconds"]
        peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return Measurement(statistics.median(seconds), peak / 1e9, result["answer"])


def ratio(ours, theirs):
    times = theirs.seconds / ours.seconds
    return f"{times:,.1f}× as fast" if times >= 1 else f"{1 / times:.1f}× as long"


def succeeds(*command):
    return shutil.which(command[0]) is not None and subprocess.run(command, capture_output=True).returncode == 0


class Benchmark:
    def __init__(self, arguments, folder):
        self.arguments, self.folder = arguments, folder
        self.file = cache(self._file)

    def _file(self, name, *source):
        """Made by another process, since a child's peak memory starts from its parent's."""
        subprocess.run([sys.executable, HERE / "datasets.py", self.folder / name, *map(str, source)], check=True)
        return self.folder / name

    def as_given(self, name):
        path = self.arguments.data and Path(self.arguments.data, name)
        return path if path and path.exists() else None

    def real(self, name):
        path = self.as_given(name)
        return path and self.file(f"{path.stem}.csv", path)

    def ours(self, case, file, repeats, whole_process=False, **options):
        return measure([sys.executable, HERE / "cases.py", case, file], repeats, whole_process, **options)

    def against_earlier(self, title, case, file, repeats):
        """Whole processes, beside those of the version in --earlier."""
        if file is None:
            return print(f"| {title} | no data: give --data | | |")
        ours = self.ours(case, file, repeats, True)
        if not self.arguments.earlier:
            print(f"| {title} | {ours} | give --earlier | |", flush=True)
            return ours
        theirs = self.ours(case, file, repeats, True, env=os.environ | {"PYTHONPATH": self.arguments.earlier})
        if abs(ours.answer - theirs.answer) > 0.01:
            sys.exit(f"{title}: this version gives {ours.answer}, and the earlier one {theirs.answer}")
        print(f"| {title} | {ours} | the earlier version {theirs} | {ratio(ours, theirs)} |", flush=True)
        return ours

    def against(self, title, case, file, package, whole_process=False, slow_peer=False, same_method=True):
        if file is None:
            return print(f"| {title} | no data: give --data | | |")
        ours = self.ours(case, file, 5 if whole_process else 21, whole_process)
        folder = self.arguments.marked_folder
        if not succeeds("Rscript", "-e", f"library({package})") or (package == "marked" and not folder):
            print(f"| {title} | {ours} | {package} is not available | |", flush=True)
            return ours
        repeats = self.arguments.slow_repeats if slow_peer else 5 if whole_process else 21
        theirs = measure(["Rscript", HERE / "peers.R", case, file], repeats, whole_process, cwd=folder)
        # R2ucare rounds each component, and its optimiser for Test M stops early.
        if same_method and abs(ours.answer - theirs.answer) > (0.1 if package == "R2ucare" else 0.01):
            sys.exit(f"{title}: crgof gives {ours.answer}, and {package} {theirs.answer}")
        print(f"| {title} | {ours} | {package} {theirs} | {ratio(ours, theirs)} |", flush=True)
        return ours

    def suites(self):
        self.against("JMV suite, geese, warm", "jmv-suite", self.real("geese.inp"), "R2ucare", slow_peer=True)
        self.against("CJS suite, wolves, warm", "cjs-suite", self.real("wolf.inp"), "R2ucare")
        self.against_earlier("`crgof gof`, wolves, whole process", "gof", self.as_given("wolf.inp"), 9)
        file = self.file("1000000-20.parquet", 1_000_000, 20)
        ours, bare = self.ours("cjs-suite", file, 7), self.ours("bare-count", file, 7)
        print(
            f"| CJS suite, 1M animals × 20 occasions | {ours} | bare count {bare} | "
            f"{ours.seconds / bare.seconds:.2g}× as long |"
        )

    def calibration(self):
        files = {
            "1M animals × 20 occasions": self.file("1000000-20.parquet", 1_000_000, 20),
            "wolves": self.real("wolf.inp"),
            "3,000 animals in ten states": self.file("ten-states.parquet", 3000, 8, 10),
        }
        for name, file in files.items():
            if file is None:
                continue
            classical = self.ours("suite", file, 5)
            for title, case in (("`gof(calibrate=True)`", "calibrated"), ("`diagnose`", "diagnose")):
                ours = self.ours(case, file, 5)
                times = f"{ours.seconds / classical.seconds:.2g}× as long"
                print(f"| {title}, {name} | {ours} | classical `gof` {classical} | {times} |", flush=True)

    def covariate(self):
        title = "CJS with a weight each, {:,} animals, whole process"
        self.against(title.format(100_000), "covariate", self.file("small.csv", 100_000, 10), "marked", True, True)
        self.against_earlier(title.format(1_000_000), "covariate", self.file("large.csv", 1_000_000, 10), 3)

    def largest(self):
        title = "The same from `scan_parquet`, {:,} animals"
        files = [self.file(f"{animals}-10.parquet", animals, 10) for animals in (1_000_000, 10_000_000)]
        small, large = (self.ours("scanned-covariate", file, 1, True) for file in files)
        print(f"| {title.format(10_000_000)} | {large} | 1M, {small} | {large.seconds / small.seconds:.3g}× as long |")
        if hasattr(os, "sched_setaffinity"):
            core = [min(os.sched_getaffinity(0))]
            alone = self.ours("scanned-covariate", files[0], 1, True, preexec_fn=lambda: os.sched_setaffinity(0, core))
            print(f"| {title.format(1_000_000)} | {small} | on one core, {alone} | {ratio(small, alone)} |", flush=True)

    def families(self):
        self.against("`JollySeber()`, dippers, warm", "popan", self.real("ed.inp"), "marked")
        self.against("The same, whole process", "cold-popan", self.real("ed.inp"), "marked", True)
        for title, case, animals, family in (
            ("`JollySeber` by time", "popan-by-time", 100_000, "open"),
            ("`Recoveries` by age and time", "ringed", 1_000_000, "ringed"),
        ):
            few, many = (
                self.ours(case, self.file(f"{family}-{size}.parquet", size, 11, family), 3, True)
                for size in (1_000, animals)
            )
            times = f"{many.seconds / few.seconds:.2g}× as long"
            print(f"| {title}, {animals:,} animals, whole process | {many} | 1,000, {few} | {times} |", flush=True)

    def analyses(self):
        for name, file in (("wolves", self.as_given("wolf.inp")), ("geese", self.as_given("geese.inp"))):
            if file is not None:
                whole, tests = (self.ours(case, file, 3, True) for case in ("analyse", "gof"))
                times = f"{whole.seconds / tests.seconds:.2g}× as long"
                print(
                    f"| `crgof analyse`, {name}, whole process | {whole} | `crgof gof` {tests} | {times} |", flush=True
                )

    def fits(self):
        self.against("Multistate by state, geese, warm", "multistate", self.real("geese.inp"), "marked")
        self.against("A new formula, dippers", "new-formula", self.real("ed.inp"), "marked")
        self.against("The same, with marked's design data kept", "new-formula-prepared", self.real("ed.inp"), "marked")
        self.against("One fit, dippers, whole process", "one-fit", self.real("ed.inp"), "marked", True)

    def random(self):
        # marked takes the Laplace approximation for each animal, whose deviance is another.
        animals = self.file("by-animal.csv", 2_000, 10, "by-animal")
        self.against(
            "`(1 \\| id)` on p, 2,000 animals, warm", "by-animal", animals, "marked", slow_peer=True, same_method=False
        )
        years = self.file("by-year.csv", 2_000, 31, "by-year")
        self.against("`(1 \\| time)` on phi, 2,000 animals, 30 years, warm", "by-year", years, "marked", slow_peer=True)

    def scaling(self):
        baseline = None
        for animals, occasions in ((100_000, 10), (1_000_000, 10), (10_000_000, 10), (100_000, 50), (100_000, 250)):
            ours = self.ours("scan", self.file(f"{animals}-{occasions}.parquet", animals, occasions), 3)
            baseline = baseline or ours
            title = f"CJS suite from `scan_parquet`, {animals:,} animals × {occasions} occasions"
            print(f"| {title} | {ours} | 100,000 × 10 | {ours.seconds / baseline.seconds:.3g}× as long |", flush=True)


def main():
    parts = ["suites", "calibration", "covariate", "largest", "fits", "random", "families", "analyses", "scaling"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--data", default=os.environ.get("CRGOF_DATA"), help="the folder of R2ucare's example files")
    parser.add_argument(
        "--marked-folder", help="a folder that holds marked's TMB templates, compiled with optimisation"
    )
    parser.add_argument("--earlier", help="the folder `src` of another version of crgof, to compare with")
    parser.add_argument("--slow-repeats", type=int, default=3, help="for the peers' runs that take minutes")
    arguments = parser.parse_args()
    # Kernels kept from an earlier run would hide the time of compiling.
    os.environ["CRGOF_CACHE"] = "off"
    if succeeds(sys.executable, "-c", "import jax; jax.devices('gpu')"):
        os.environ["CRGOF_BENCHMARK_DEVICE"] = "gpu"
    device = os.environ.get("CRGOF_BENCHMARK_DEVICE", "cpu")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, fitting on the {device}\n")
    print("| work | crgof | compared with | ratio |\n|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(arguments, Path(folder))
        for part in arguments.only:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
