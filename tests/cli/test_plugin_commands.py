"""Commands that an installed plugin offers."""

import json
import sys
import warnings
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from riemprox._cli import app
from riemprox.commands import execute

PLUGIN = '''
import typer
import riemprox as rp
from riemprox.commands import Force, Json, Out, execute

print("Loading.")

def greet(name: str, times: int = 1):
    """Say hello."""
    print(f"Hello {name}. " * times)

def fail(how: str):
    raise {
        "bug": KeyError("oops"), "input": rp.InputError("No good."), "exit": typer.Exit(7),
        "usage": typer.BadParameter("No such colour."), "ctrl-c": KeyboardInterrupt(),
    }[how]

def save(how: str = "", out: Out = None, as_json: Json = False, force: Force = False):
    def work(output):
        output.reserve(["a.txt"])
        print("Working.")
        if how:
            return False if how == "early" else fail(how)
        output.write(lambda: {"a.txt": "ours", "unreserved.txt": "ours"})
        output.show({"value": float("nan")}, ["Done."])

    execute(work, as_json, out, force)

def untypable(table: "Undefined"): ...

@rp.hookimpl
def riemprox_commands():
    return {"greet": greet, "fail": fail, "save": save, "run": greet, "lost": "not_there:main", "odd": untypable}
'''


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("guest.py").write_text(PLUGIN)
    Path("guest-1.dist-info").mkdir()
    Path("guest-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: guest\nVersion: 1\n")
    Path("guest-1.dist-info/entry_points.txt").write_text("[riemprox]\nguest = guest\n")
    sys.modules.pop("guest", None)


def riemprox(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_a_plain_function_is_a_command():
    done = riemprox("greet Ada --times 2")
    assert (done.exit_code, done.stdout) == (0, "Hello Ada. Hello Ada. \n")
    assert "--times" in riemprox("greet --help").stdout
    assert riemprox("greet").exit_code == 2
    assert "Did you mean 'greet'" in riemprox("gret").stderr


def test_execute_keeps_json_clean_and_loses_no_file():
    Path("out").mkdir()
    Path("out/unreserved.txt").write_text("mine")
    done = riemprox("save --json --out out")
    assert (done.exit_code, json.loads(done.stdout)) == (0, {"value": None})
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {
        "a.txt": "ours",
        "unreserved.txt": "mine",
        "unreserved.1.txt": "ours",
    }
    assert "--force" in riemprox("save --out out").stderr
    assert riemprox("save --how early").exit_code == 1


@pytest.mark.parametrize("command", ["fail", "save --how"])
@pytest.mark.parametrize(
    ("how", "status", "words"),
    [("bug", 3, "KeyError"), ("input", 2, "No good."), ("exit", 7, ""), ("usage", 2, "colour"), ("ctrl-c", 130, "")],
)
def test_how_a_command_ends_decides_its_status(command, how, status, words):
    done = riemprox(f"{command} {how}")
    assert done.exit_code == status and words in done.stderr
    assert ("Traceback" in done.stderr) == (how == "bug")


def test_a_broken_command_is_named_and_harms_no_other():
    listing = riemprox("--help").stdout.partition("Commands:")[2]
    assert {"greet", "spca", "run", "guest:run"} <= set(listing.split())
    assert not {"lost", "odd"} & set(listing.split())
    faults = json.loads(riemprox("plugins --json").stdout)["faults"]
    for name, fault in zip(("lost", "odd"), faults, strict=True):
        done = riemprox(name)
        assert done.exit_code == 2 and fault["cause"] in done.stderr and repr(name) in fault["cause"]


def test_our_command_keeps_its_name():
    assert "Cannot read the config" in riemprox("run Ada").stderr
    assert riemprox("guest:run Ada").stdout == "Hello Ada. \n"


def test_a_librarys_deprecation_is_not_shown_as_a_doubt(capsys):
    class Old(UserWarning, DeprecationWarning):
        pass

    def work(output):
        warnings.warn("Call another function.", Old, stacklevel=1)
        warnings.warn("Few samples.", stacklevel=1)

    with pytest.raises(typer.Exit):
        execute(work)
    shown = capsys.readouterr().err
    assert "Few samples" in shown and "another function" not in shown
