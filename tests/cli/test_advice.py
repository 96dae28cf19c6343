"""A command advises only the flags that it has."""

import re

import pytest

from xbias.cli.main import main
from xbias.errors import option, spelled

DAYS = [f"2001-01-{day:02}" for day in range(1, 29)]
TABLES = {
    "two columns": "date,Rainfall (mm),Precipitation (mm)\n"
    + "".join(f"{day},1,2\n" for day in DAYS),
    "another variable": "date,wind (m/s)\n" + "".join(f"{day},1\n" for day in DAYS),
    "a flux as mm": "date,pr (kg m-2 s-1)\n" + "".join(f"{day},{day[-1]}\n" for day in DAYS),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("command", ["indices -o out.nc", "inspect"])
def test_a_command_without_roles_advises_its_own_flags(
    command, table, tmp_path, monkeypatch, capsys
):
    def flags_said(line):
        with pytest.raises(SystemExit):
            main(line.split())
        return set(re.findall(r"--[a-z-]+", "".join(capsys.readouterr())))

    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(TABLES[table])
    advised = flags_said(f"{command} a.csv --var pr")
    assert advised and advised <= flags_said(f"{command} --help")


def test_alternatives_are_spelled_for_each_front_end():
    message = f"Name it ({option('var ref_var sim_var')}), or go on ({option('no_check_units')})."
    assert spelled(message) == "Name it (--var, --ref-var, --sim-var), or go on (--no-check-units)."
    assert spelled(message, offered={"var"}) == "Name it (--var), or go on."
    assert (
        spelled(message, job=True) == "Name it (ref_var, sim_var), or go on (check_units = false)."
    )
