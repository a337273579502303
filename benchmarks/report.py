"""Timing and printing that the benchmarks share."""

import ctypes
import gc
import platform
import re
from importlib.metadata import version
from pathlib import Path
from statistics import median
from time import perf_counter

import joblib


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    packages = ", ".join(f"{package} {version(package)}" for package in ("numpy", "scipy"))
    return f"{name}, {joblib.cpu_count()} cores, Python {platform.python_version()}, {packages}"


def peak_growth(call):
    """What the call returns, and by how many bytes the process's memory rose at most. It needs Linux and glibc."""

    def kilobytes(name):
        return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    before, value = kilobytes("VmRSS"), call()
    return value, 1024 * (kilobytes("VmHWM") - before)


def timed(call):
    began = perf_counter()
    return call(), perf_counter() - began


def interleaved(calls, repeats):
    """The median seconds of each call. They take turns, so that a slow spell of the machine hits them all."""
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, samples in zip(calls, times, strict=True):
            samples.append(timed(call)[1])
    return [median(samples) for samples in times]


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
