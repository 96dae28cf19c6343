"""What is public stays as it is, and nothing becomes public by accident."""

from pathlib import Path

from tests.released.surface import surface

#: The one default that moves is auto's rule. Each earlier rule stays, and keeps its values.
EARLIER_DEFAULTS = {"xbias.Auto(*, rule=1)"}


def test_the_public_surface_is_the_listed_one():
    listed = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    found = set(surface())
    assert sorted(listed - found - EARLIER_DEFAULTS) == [], "Users rely on these. Put them back."
    assert sorted(found - listed) == [], (
        "Make these private, or add them to surface.txt. For a new method, run: "
        "python -m tests.released.add_method NAME"
    )
