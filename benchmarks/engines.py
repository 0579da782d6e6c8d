"""Runs each engine in a process of its own, so that its memory is its own, and times them by turns."""

import importlib
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

OURS = "benchmarks.ours:valuation_and_sort"


@dataclass
class Engine:
    """`function` is "module:name". Called with the arguments, it loads the model and returns a valuation.

    Packages in the folder `imports_from` take the place of those that are installed.
    """

    name: str
    function: str
    arguments: tuple = ()
    policies: int = 1
    runs: int = 3
    python: str = sys.executable
    imports_from: Path | None = None
    load: float = 0
    first: float = 0
    answer: list = field(default_factory=list)
    times: list = field(default_factory=list)
    megabytes: float = 0
    details: dict = field(default_factory=dict)

    @property
    def best(self):
        return min(self.times)

    @property
    def median(self):
        return statistics.median(self.times)

    @property
    def each(self):
        return self.best / self.policies


def race(engines, rounds):
    processes = []

    def ask(process, order):
        print(order, file=process.stdin, flush=True)
        if not (line := process.stdout.readline()):
            sys.exit("an engine failed")
        return json.loads(line)

    for engine in engines:
        processes.append(_launch(engine))
        engine.load, engine.first, engine.answer = ask(processes[-1], "start")
    for _ in range(rounds):
        for engine, process in zip(engines, processes, strict=True):
            engine.times += [ask(process, "time") for _ in range(engine.runs)]
            # Numba's idle threads spin for a while, and would take a core from the next engine.
            time.sleep(0.05)
    for engine, process in zip(engines, processes, strict=True):
        engine.megabytes, engine.details = ask(process, "stop")
        process.communicate()
    return engines


def race_first_runs(engines, tries):
    """A process has only one first run, so each try starts them anew. Each engine keeps its best."""
    times = [[engine.first for engine in race(engines, 0)] for _ in range(tries)]
    for engine, best in zip(engines, map(min, zip(*times, strict=True)), strict=True):
        engine.first = best
    return engines


def timed(function):
    started = time.perf_counter()
    value = function()
    return time.perf_counter() - started, value


def _launch(engine):
    command = [engine.python, "-m", "benchmarks.engines", engine.function, json.dumps(engine.arguments, default=str)]
    environment = os.environ | ({"PYTHONPATH": str(engine.imports_from)} if engine.imports_from else {})
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def _peak_megabytes():
    # On Linux, getrusage would count the memory of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _serve(function, arguments):
    replies, sys.stdout = sys.stdout, sys.stderr
    module, name = function.split(":")
    for order in sys.stdin:
        if order == "start\n":
            load, value = timed(lambda: getattr(importlib.import_module(module), name)(*arguments))
            first, answer = timed(value)
            reply = [load, first, [float(each) for each in answer]]
        elif order == "time\n":
            getattr(value, "reset", lambda: None)()
            reply = timed(value)[0]
        else:
            reply = [_peak_megabytes(), getattr(value, "details", {})]
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1], json.loads(sys.argv[2]))
