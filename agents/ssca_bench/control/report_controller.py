"""`ssca-gym control` on users' reports: dBm by cell name in, and powers by cell name out."""

import json
from typing import Any

from ssca_agents.online.agent import OnlineAgent
from ssca_agents.reports.agent import ReportSSCA
from ssca_bench.control.controller import Controller
from ssca_bench.flags.common import parse_numbers
from ssca_gym.models.sparse_reports import ReportReader
from ssca_gym.support.gains import Array, as_floats

_LONGEST_LINE = 16 << 20
_WEAKEST_DB = -900


def _shown(value: Any) -> str:
    return (
        "a list"
        if type(value) is list
        else "an object"
        if type(value) is dict
        else f"{json.dumps(value):.40}"
    )


class ReportController(Controller):
    """Answers lines of reports, which measure a signal that each cell sends at its `reference_dbm`."""

    agent: ReportSSCA
    _samples_key = "reports"
    _further_keys = ("reference_dbm",)
    _example = 'Send dBm by cell name on one line, such as {"reports": [{"A": -71, "B": -85}, {"B": -64}]}.'

    def __init__(self, agent: ReportSSCA, reference_dbm: float | list[float]) -> None:
        super().__init__(agent)
        self.longest_line, self._reader = _LONGEST_LINE, ReportReader(agent.network.cell_names)
        self._reference_dbm = self._references(reference_dbm, "--reference-dbm")

    def _for_each_cell(self, given: Any, present: list[float]) -> Any:
        """A list in place of {cell: value}, with the present values of the other cells."""
        if type(given) is not dict:
            return given
        named = {self._reader.index(cell): value for cell, value in given.items()}
        return [named.get(cell, value) for cell, value in enumerate(present)]

    def _references(self, given: Any, name: str) -> list[float]:
        cells = self.agent.network.transmitters
        levels = given if type(given) is list else [given] * cells
        if len(levels) != cells or not all(type(dbm) in (int, float) and abs(dbm) < 300 for dbm in levels):
            raise ValueError(
                f"{name} must be one power in dBm, such as 15, or one for each of the {cells} cells."
            )
        return levels

    def _gain(self, dbm: Any, sent_dbm: float, where: str) -> float:
        if dbm is None or (type(dbm) in (int, float) and dbm == 0):  # how modems write "not available"
            return 0.0
        if type(dbm) not in (int, float) or not sent_dbm + _WEAKEST_DB < dbm <= sent_dbm:
            raise ValueError(
                f"{where} is {_shown(dbm)}, but it must be in dBm, and at most the "
                f"{sent_dbm:g} that was sent. Leave out a cell that was not heard, or give null."
            )
        return 10 ** ((dbm - sent_dbm) / 10)

    def _read(self, reports: Any, sent_dbm: list[float]) -> tuple[list[dict[str, float]], list[str | None]]:
        gains, serving = [], []
        for number, report in enumerate(reports if type(reports) is list else [reports]):
            if type(report) is not dict:
                raise ValueError(f"Report {number} is {_shown(report)}. {self._example}")
            cell = None if "serving" in self.agent.network.cell_names else report.pop("serving", None)
            serving.append(None if cell is None else str(cell))  # a number is a name here, as the keys are
            gains.append(
                {
                    c: self._gain(dbm, sent_dbm[self._reader.index(c)], f"{c!r:.40} in report {number}")
                    for c, dbm in report.items()
                }
            )
        self._reader.read(gains, serving)  # so that a bad report stops the rest of its line too
        return gains, serving

    def _apply(self, request: dict[str, Any]) -> None:
        given = self._for_each_cell(request.pop("reference_dbm", {}), self._reference_dbm)
        sent_dbm = self._references(given, "reference_dbm")
        reports = self._read(request.pop("reports", []), sent_dbm)
        if "max_power" in request:
            request["max_power"] = self._for_each_cell(
                request["max_power"], self.agent.network.max_power.tolist()
            )
        super()._apply(request)
        self._reference_dbm = sent_dbm
        self.agent.update(*reports)

    def show_power(self, power: Array) -> Any:
        network = self.agent.network
        return dict(zip(network.cell_names, power.reshape(network.subbands, -1).T.tolist(), strict=True))

    def read_power(self, given: Any, name: str) -> Any:
        network = self.agent.network
        if type(given) is not dict:
            return super().read_power(given, name)
        if given.keys() != set(network.cell_names):
            raise ValueError(f"{name} must name every cell, and no other.")
        by_cell = as_floats(super().read_power([given[cell] for cell in network.cell_names], name), name)
        return by_cell.ravel() if network.subbands == 1 else by_cell.T

    def _fields(self) -> dict[str, Any]:
        power = self.show_power(self.agent.act())
        return super()._fields() | {"power": power, "unreported": self.agent.unreported}


def controller_for(agent: OnlineAgent, reference_dbm: str | None) -> Controller:
    if not isinstance(agent, ReportSSCA):
        if reference_dbm is not None:
            raise ValueError("--reference-dbm is for reports. Add --cell-names A,B,..., or leave it out.")
        return Controller(agent)
    if reference_dbm is None:
        raise ValueError(
            "Reports in dBm need the power of the signal that the users measure, such as --reference-dbm 15. "
            "A checkpoint does not hold it."
        )
    return ReportController(agent, parse_numbers(reference_dbm, "reference_dbm"))
