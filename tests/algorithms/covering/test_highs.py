import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.optimize

import ctrlstruct as cs
from ctrlstruct.algorithms.covering import highs

RING = nx.incidence_matrix(nx.cycle_graph(7)).T  # the fewest is 4, which no simple bound shows


def cover_the_ring():
    return cs.minimum_inputs(np.eye(7), candidates=RING)


def test_a_child_gives_the_same_answer(monkeypatch):
    here = cover_the_ring()
    monkeypatch.setattr(highs, "_MOST_ENTRIES_HERE", 0)
    monkeypatch.setattr(scipy.optimize, "milp", None)
    there = cover_the_ring()
    assert (there, there.lower_bound) == (here, 4)


def test_it_works_where_no_child_can_be_started(monkeypatch, tmp_path):
    monkeypatch.setattr(highs, "_MOST_ENTRIES_HERE", 0)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    assert cover_the_ring().lower_bound == 4


def test_the_solver_is_silenced_and_others_are_not(monkeypatch, capfd):
    milp = scipy.optimize.milp

    def talkative(*arguments, **options):
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution\nanother thread\n")
        return milp(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", talkative)
    cover_the_ring()
    assert capfd.readouterr().out == "another thread\n"


@pytest.mark.parametrize("values", [np.zeros, lambda size: None])
def test_a_wrong_answer_of_the_solver_is_not_passed_on(monkeypatch, values):
    def wrong(objective, **options):
        return scipy.optimize.OptimizeResult(x=values(len(objective)), status=0, message="")

    monkeypatch.setattr(scipy.optimize, "milp", wrong)
    choice = cover_the_ring()
    assert choice.certificate().check()
    assert not choice.optimal


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_an_endless_search_and_its_child():
    code = """
import os, signal, subprocess, numpy as np, ctrlstruct as cs
signal.signal(signal.SIGINT, signal.default_int_handler)
class Watched(subprocess.Popen):
    def _communicate(self, *arguments):
        print(self.pid, flush=True)
        return super()._communicate(*arguments)
subprocess.Popen = Watched
offer = np.random.default_rng(0).random((400, 800)) < 0.03
try:
    cs.minimum_inputs(np.eye(400), candidates=offer, time_limit=np.inf)
except KeyboardInterrupt:
    try:
        print("stopped", os.wait()[1] > 0)
    except ChildProcessError:
        print("stopped", True)
"""
    folder, command = Path(cs.__file__).parents[1], [sys.executable, "-c", code]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as caller:
        try:
            assert int(caller.stdout.readline()) > 0
            caller.send_signal(signal.SIGINT)
            assert caller.communicate(timeout=60)[0] == "stopped True\n"
        finally:
            caller.kill()


def test_no_thread_that_has_called_the_solver_lives_on(monkeypatch):
    milp, callers = scipy.optimize.milp, []

    def watched(*arguments, **options):
        callers.append(threading.current_thread())
        return milp(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", watched)
    cover_the_ring()
    assert callers
    assert not any(thread.is_alive() for thread in callers)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
def test_a_solver_that_holds_the_gil_dies_with_its_caller(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    stuck = f"import ctypes; f = open({str(fifo)!r}, 'wb', 0); ctypes.PyDLL(None).sleep(60)"
    code = f"""
from ctrlstruct.algorithms.covering import highs
class Stuck:  # the solver's process runs this as it reads its program
    def __reduce__(self):
        return exec, ({stuck + "; f.write(b'alive')"!r},)
highs._in_child([Stuck()], None, float("inf"))
"""
    folder, command = Path(cs.__file__).parents[1], [sys.executable, "-c", code]
    with subprocess.Popen(command, cwd=folder) as caller, open(fifo) as solver:
        caller.kill()
        assert solver.read() == ""
