"""One run at a time in a store, whatever locks its file system has."""

import errno
import fcntl
import json
import time
from pathlib import Path

import pytest
from running import attempt, wait_until

from dasknu.errors import InputError, RunError
from dasknu.store import lease
from dasknu.store.folder import Folder

QUICK = {"output__redshifts": [49]}
CRAY = 524


def without_flock(patch, number=errno.ENOSYS):
    def refuse(*_):
        raise OSError(number, "not supported")

    patch.setattr(fcntl, "flock", refuse)


def leave_claim(store, seconds_ahead=0, **more):
    claim = {"owner": "killed", "time": time.time() + seconds_ahead, **more}
    Path(f"{store}.lock").write_text(json.dumps(claim))


@pytest.fixture(autouse=True)
def short_lease(monkeypatch):
    monkeypatch.setattr(lease, "SECONDS", 0.4)


@pytest.mark.parametrize("number", [CRAY, errno.ENOLCK, errno.ENOSYS])
def test_a_run_needs_no_flock(store, number, monkeypatch):
    without_flock(monkeypatch, number)
    Path(f"{store}.lock").write_text("4711\nanother-host\n")
    assert attempt(store, **QUICK) == 0
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("first_has_flock", [False, True])
@pytest.mark.parametrize("second_has_flock", [False, True])
def test_a_live_run_keeps_others_out(store, first_has_flock, second_has_flock, monkeypatch):
    monkeypatch.setattr(lease, "SECONDS", 6.0)
    folder, flock = Folder(str(store)), fcntl.flock
    if not first_has_flock:
        without_flock(monkeypatch)
    with folder.locked():
        monkeypatch.setattr(fcntl, "flock", flock)
        if not second_has_flock:
            without_flock(monkeypatch)
        with pytest.raises(InputError, match="in use by another run"), folder.locked():
            pass
        assert folder.is_locked()
    assert not folder.is_locked()


def test_waiting_ends_when_the_claim_is_renewed(store, monkeypatch):
    without_flock(monkeypatch)
    leave_claim(store, 3600)
    renewals = [3601]
    monkeypatch.setattr(time, "sleep", lambda _: renewals and leave_claim(store, renewals.pop()))
    with pytest.raises(InputError, match="in use"), Folder(str(store)).locked(wait=True):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("has_flock", [False, True])
def test_resume_outwaits_a_killed_run_of_a_host_with_a_wrong_clock(
    store, has_flock, monkeypatch, capsys
):
    if not has_flock:
        without_flock(monkeypatch)
    leave_claim(store, 3600, flock="another host")
    assert attempt(store, **QUICK) == 2
    assert "Wait for it, or choose another --output" in capsys.readouterr().err
    assert attempt(store.with_name("other.zarr"), **QUICK) == 0
    assert attempt(store, "--resume", **QUICK) == 0


def test_a_run_killed_on_this_host_is_not_waited_for(store):
    leave_claim(store, 3600, flock=lease._system())
    assert not Folder(str(store)).is_locked()


def test_a_run_that_lost_its_claim_touches_nothing_more(store, monkeypatch):
    class Alive:
        poll = staticmethod(lambda: None)

    def is_noticed():
        leave_claim(store)
        return folder.location in lease._taken_over

    without_flock(monkeypatch)
    folder = Folder(str(store))
    with folder.locked():
        folder.write("kept", b"1")
        wait_until(is_noticed, Alive, seconds=20)
        with pytest.raises(RunError, match="another run took over"):
            folder.write("kept", b"2")
        with pytest.raises(RunError, match="another run took over"):
            folder.remove("kept")
    assert folder.read("kept") == b"1" and Path(f"{store}.lock").exists()
