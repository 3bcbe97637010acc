"""Timing, memory and tables."""

import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def timed(function, *arguments, **options):
    started = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - started, value


def alternating(*functions, rounds):
    """The seconds of each, round by round. They take turns, so that a busy spell meets all."""
    return np.array([[timed(function)[0] for function in functions] for _ in range(rounds)]).T


def median_ratio(first, second):
    """The median of the rounds' own ratios, with their quartiles."""
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(first / second, [50, 25, 75]))


def _with_peak_memory(function, *arguments):
    warnings.simplefilter("ignore")
    value, status = function(*arguments), Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text())[1] if status.exists() else "nan"
    return value, float(peak) / 2**20


def isolated(function, *arguments):
    """A function's value, from a process of its own, and that process's peak memory in GiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, *arguments).result()


def require(condition, what):
    if not condition:
        raise SystemExit(f"Wrong answer, so no time is given: {what}")


def print_table(headings, rows):
    for row in (headings, ["---"] * len(headings)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
