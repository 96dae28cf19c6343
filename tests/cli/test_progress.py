"""What a batch run says while it works."""

import pytest

from xbias.cli.progress import listening
from xbias.compute import progress


def test_an_interrupted_run_says_how_to_go_on(capsys):
    with pytest.raises(KeyboardInterrupt), listening():
        raise KeyboardInterrupt
    assert "The same command goes on" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("seconds", "done", "text"),
    [
        (30, 2, "2 % done"),
        (30, 20, "20 % done, about 0:02:00 left"),
        (200, 2, "2 % done, about 2:43:20 left"),
    ],
)
def test_the_time_left_waits_for_a_telling_pace(monkeypatch, capsys, seconds, done, text):
    now = 0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    display = progress.Display("Computing")
    display.show(0, 100)
    now = seconds
    display.show(done, 100)
    assert capsys.readouterr().err == f"{text}\n"
