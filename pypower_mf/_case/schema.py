"""Every column of every table, stated once: name, unit, default, rule and meaning."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from numbers import Integral

from .errors import CaseError, suggestion

# What a column may hold. A tuple of numbers is a choice among them.
NUMBER = "a finite number"
BOUND = "a number or infinite"
WHOLE = "a whole number"
NOT_NEGATIVE = "finite and not negative"
RATING = "0 or more"
POSITIVE = "finite and above 0"
UNREAD = "anything"
RESULT = "a result"

INFINITE_BUS = inf


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    meaning: str
    default: float = 0.0
    rule: str | tuple[float, ...] = NUMBER


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    required: int
    """Leading columns that have no useful default."""
    status: str | None = None
    pypower_width: int | None = None
    """For PYPOWER's own tables: the input columns. More may follow, and pass through."""
    aliases: dict[str, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @cached_property
    def defaults(self) -> tuple[float, ...]:
        return tuple(column.default for column in self.columns)

    @cached_property
    def positions(self) -> dict[str, int]:
        own = {name: position for position, name in enumerate(self.names)}
        return own | {alias: own[name] for alias, name in self.aliases.items()}

    @cached_property
    def by_rule(self) -> dict[str | tuple[float, ...], list[int]]:
        """The positions of the columns that follow each rule."""
        rules = [column.rule for column in self.columns]
        return {rule: [k for k, own in enumerate(rules) if own == rule] for rule in rules}

    @property
    def width(self) -> int:
        """Columns that a loaded case has at least."""
        return self.pypower_width or len(self.columns)

    def position(self, column: object) -> int:
        """Resolve a column given by name (in any case) or by its constant."""
        if isinstance(column, str) and column.upper() in self.positions:
            return self.positions[column.upper()]
        if isinstance(column, Integral) and 0 <= int(column) < len(self.columns):
            return int(column)
        raise CaseError(f"{self.name} has no column {column!r}{suggestion(column, self.positions)}")


def _lower(name: str, unit: str, meaning: str) -> Column:
    return Column(name, unit, meaning, -inf, BOUND)


def _upper(name: str, unit: str, meaning: str, rule: str = BOUND) -> Column:
    return Column(name, unit, meaning, inf, rule)


def _number(name: str, meaning: str, default: float = 0.0) -> Column:
    return Column(name, "", meaning, default, WHOLE)


def _status(name: str) -> Column:
    return Column(name, "", "in service if above 0", 1.0)


def _result(name: str, unit: str, meaning: str) -> Column:
    return Column(name, unit, meaning, rule=RESULT)


_PYPOWER_UNITS = {
    name: unit
    for unit, names in {
        "MW": "PD GS PG PMAX PMIN PC1 PC2 PF PT LOSS0",
        "MVAr": "QD BS QG QMAX QMIN QC1MIN QC1MAX QC2MIN QC2MAX QF QT QMINF QMAXF QMINT QMAXT",
        "MVA": "MBASE RATE_A RATE_B RATE_C",
        "p.u.": "VM VMAX VMIN VG BR_R BR_X BR_B VF VT",
        "degrees": "VA SHIFT ANGMIN ANGMAX",
        "kV": "BASE_KV",
    }.items()
    for name in names.split()
}


def _pypower(names: str, rule: str = NUMBER, default: float = 0.0) -> tuple[Column, ...]:
    return tuple(
        Column(name, _PYPOWER_UNITS.get(name, ""), "as in PYPOWER", default, rule)
        for name in names.split()
    )


_BUS = (
    *_pypower("BUS_I", WHOLE),
    Column(
        "BUS_TYPE", "", "as in PYPOWER; inf is an infinite bus", 1.0, (1, 2, 3, 4, INFINITE_BUS)
    ),
    *_pypower("PD QD GS BS"),
    *_pypower("BUS_AREA", default=1.0),
    *_pypower("VM", default=1.0),
    *_pypower("VA BASE_KV"),
    *_pypower("ZONE", default=1.0),
    *_pypower("VMAX", BOUND, inf),
    *_pypower("VMIN", BOUND, -inf),
    *_pypower("LAM_P LAM_Q MU_VMAX MU_VMIN", RESULT),
)
_GEN = (
    *_pypower("GEN_BUS", WHOLE),
    *_pypower("PG QG"),
    *_pypower("QMAX", BOUND, inf),
    *_pypower("QMIN", BOUND, -inf),
    *_pypower("VG", default=1.0),
    *_pypower("MBASE", UNREAD),
    *_pypower("GEN_STATUS", default=1.0),
    *_pypower("PMAX", BOUND, inf),
    *_pypower("PMIN", BOUND, -inf),
    *_pypower("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX", BOUND),
    *_pypower("RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", UNREAD),
    *_pypower("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", RESULT),
)
_BRANCH = (
    *_pypower("F_BUS T_BUS", WHOLE),
    *_pypower("BR_R BR_X BR_B"),
    *_pypower("RATE_A", RATING),
    *_pypower("RATE_B RATE_C", UNREAD),
    *_pypower("TAP SHIFT"),
    *_pypower("BR_STATUS", default=1.0),
    *_pypower("ANGMIN", BOUND, -360.0),
    *_pypower("ANGMAX", BOUND, 360.0),
    *_pypower("PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX", RESULT),
)
_DCLINE = (
    *_pypower("F_BUS T_BUS", WHOLE),
    *_pypower("BR_STATUS", default=1.0),
    *_pypower("PF PT QF QT"),
    *_pypower("VF VT", default=1.0),
    *(
        column
        for lower, upper in (("PMIN", "PMAX"), ("QMINF", "QMAXF"), ("QMINT", "QMAXT"))
        for column in _pypower(lower, BOUND, -inf) + _pypower(upper, BOUND, inf)
    ),
    *_pypower("LOSS0 LOSS1"),
    *_pypower("MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT", RESULT),
)
_GRID = (
    _number("GRID_ZONE", "the `ZONE` of the grid's buses"),
    Column("FREQ", "Hz", "operating frequency", rule=POSITIVE),
    Column(
        "FREQ_DATA",
        "Hz",
        "frequency of the zone's `branch` and bus shunt data; `FREQ` if 0 or absent",
        rule=NOT_NEGATIVE,
    ),
    Column("KV", "kV", "rated voltage of the highest level; 0 keeps `BASE_KV`", rule=NOT_NEGATIVE),
    _lower("FREQ_MIN", "Hz", "with `FREQ_MAX`, the range in which the OPF chooses `FREQ`"),
    _upper("FREQ_MAX", "Hz", "upper end of that range"),
    _lower("KV_MIN", "kV", "with `KV_MAX`, the range in which the OPF chooses `KV`"),
    _upper("KV_MAX", "kV", "upper end of that range"),
)
_BUSDC = (
    _number("BUSDC_I", "DC bus number"),
    _number("BUSAC_I", "AC bus of the converters here that leave `CONV_BUSAC` at -1"),
    Column("GRIDDC", "", "label only: DC grids are found from the lines in service", rule=UNREAD),
    _result("PDC", "MW", "power that the converters here take out of the DC grid"),
    Column("VDC", "p.u.", "set-point at a DC slack, else the start; solved", 1.0, NOT_NEGATIVE),
    Column("BASE_KVDC", "kV", "base voltage, equal at both ends of a line", rule=NOT_NEGATIVE),
    _upper("VDCMAX", "p.u.", "highest voltage"),
    _lower("VDCMIN", "p.u.", "lowest voltage"),
    Column("CDC", "p.u. s", "capacitance; no part of a steady state", rule=UNREAD),
    Column("PDC_LOAD", "MW", "constant-power DC load"),
)
_BRANCHDC = (
    _number("F_BUSDC", "from DC bus"),
    _number("T_BUSDC", "to DC bus"),
    Column("BRDC_R", "p.u.", "resistance of one pole, on `baseMVAdc`", rule=NOT_NEGATIVE),
    Column("BRDC_L", "p.u. s", "inductance; no part of a steady state", rule=UNREAD),
    Column("BRDC_C", "p.u. s", "capacitance; no part of a steady state", rule=UNREAD),
    Column("RATEDC_A", "MW", "rating at both ends; 0 for none", rule=RATING),
    Column("RATEDC_B", "MW", "short-term rating; not checked", rule=UNREAD),
    Column("RATEDC_C", "MW", "emergency rating; not checked", rule=UNREAD),
    _status("BRDC_STATUS"),
    _result("PFDC", "MW", "power entering at the from end, all poles together"),
    _result("PTDC", "MW", "power entering at the to end, all poles together"),
    Column("BRDC_POL", "", "poles of this line; 0 takes `pol`", rule=(0, 1, 2)),
)
_CONVDC = (
    _number("CONV_BUS", "DC bus"),
    Column("CONVTYPE_DC", "", "1 constant P, 2 DC slack, 3 droop", 1.0, (1, 2, 3)),
    Column("CONVTYPE_AC", "", "1 constant Q, 2 voltage control, 3 grid forming", 1.0, (1, 2, 3)),
    Column("PCONV", "MW", "active power into the AC bus: set-point; solved"),
    Column("QCONV", "MVAr", "reactive power into the AC bus: set-point; solved"),
    Column("VCONV", "p.u.", "voltage set-point at the AC bus", 1.0),
    Column("RTF", "p.u.", "transformer resistance", rule=NOT_NEGATIVE),
    Column("XTF", "p.u.", "transformer reactance"),
    Column("BF", "p.u.", "filter susceptance, positive if capacitive"),
    Column("RCONV", "p.u.", "phase reactor resistance", rule=NOT_NEGATIVE),
    Column("XCONV", "p.u.", "phase reactor reactance"),
    Column("BASEKVC", "kV", "base voltage of the losses; 0 takes `BASE_KV`", rule=NOT_NEGATIVE),
    _upper("VCMAX", "p.u.", "highest terminal voltage", RATING),
    _lower("VCMIN", "p.u.", "lowest terminal voltage"),
    _upper("ICMAX", "p.u.", "highest terminal current", RATING),
    _status("CONVSTATUS"),
    Column("LOSSA", "MW", "constant loss"),
    Column("LOSSB", "kV", "loss per kA"),
    Column("LOSSCR", "ohm", "loss per kA squared while the terminal delivers to the AC side"),
    Column("LOSSCI", "ohm", "loss per kA squared otherwise"),
    Column("DROOP", "p.u./MW", "rise of the DC voltage per MW more taken out", rule=BOUND),
    Column("PDCSET", "MW", "power out of the DC grid inside the dead band"),
    Column("VDCSET", "p.u.", "centre of the dead band"),
    Column("DVDCSET", "p.u.", "half width of the dead band", rule=NOT_NEGATIVE),
    _result("VMC", "p.u.", "terminal voltage"),
    _result("VAC", "degrees", "terminal angle"),
    _result("PCCONV", "MW", "active power leaving the terminal towards the AC grid"),
    _result("QCCONV", "MVAr", "reactive power leaving the terminal towards the AC grid"),
    _result("PCLOSS", "MW", "valve loss, without that of transformer and reactor"),
    _result("VMF", "p.u.", "filter bus voltage"),
    _result("VAF", "degrees", "filter bus angle"),
    _result("PFIL", "MW", "active power through the filter bus towards the AC grid"),
    _result("QCONVF", "MVAr", "reactive power from the filter bus into the transformer"),
    _result("QCCONVF", "MVAr", "reactive power arriving at the filter bus from the reactor"),
    _number("CONV_BUSAC", "AC bus; -1 takes `BUSAC_I` of the DC bus", -1.0),
    Column("CONV_TAP", "", "ideal ratio on the grid side; divides the grid voltage", 1.0, POSITIVE),
    _lower("PSMIN", "MW", "least P at the AC bus"),
    _upper("PSMAX", "MW", "most P at the AC bus"),
    _lower("QSMIN", "MVAr", "least Q at the AC bus"),
    _upper("QSMAX", "MVAr", "most Q at the AC bus"),
    _lower("PCMIN", "MW", "least P at the terminal; an OPF constraint, reported by a power flow"),
    _upper("PCMAX", "MW", "most P at the terminal, likewise"),
    _lower("QCMIN", "MVAr", "least Q at the terminal, likewise"),
    _upper("QCMAX", "MVAr", "most Q at the terminal, likewise"),
    Column("DROOP_SIDE", "", "droop sets P at 0 DC side, 1 AC bus, 2 terminal", rule=(0, 1, 2)),
    _lower("DROOP_VMIN", "p.u.", "below this DC voltage the slope is `DROOP_OUTER`"),
    _upper("DROOP_VMAX", "p.u.", "above this DC voltage the slope is `DROOP_OUTER`"),
    Column("DROOP_OUTER", "p.u./MW", "outer slope; 0 takes `DROOP`, inf is flat", rule=BOUND),
    Column("QDROOP", "MVAr/p.u.", "with voltage control: Q = `QCONV` + `QDROOP` (`VCONV` - Vm)"),
    _result("PCDC", "MW", "power taken out of the DC grid"),
    _result("CONV_LIMIT", "", "code of the limit that binds; 0 for none"),
)

# A back-to-back side is a VSC terminal: its column, less the side's digit, and that of convdc.
BTB_INPUTS = {"BUS": "CONV_BUSAC", "TYPE_AC": "CONVTYPE_AC"} | {
    name: name
    for name in (
        *("PCONV", "QCONV", "VCONV", "RTF", "XTF", "BF", "RCONV", "XCONV", "BASEKVC"),
        *("VCMAX", "VCMIN", "ICMAX", "PSMIN", "PSMAX", "QSMIN", "QSMAX", "LOSSA", "LOSSB"),
    )
}
BTB_INPUTS |= {"LOSSC_OUT": "LOSSCR", "LOSSC_IN": "LOSSCI"}
BTB_RESULTS = {name: name for name in ("VMC", "VAC", "PCCONV", "QCCONV", "PCLOSS")}
BTB_RESULTS |= {"LIMIT": "CONV_LIMIT"}


def _btb_sides(names: dict[str, str]) -> tuple[Column, ...]:
    like = {column.name: column for column in _CONVDC}
    like["CONV_BUSAC"] = _number("BUS", "AC bus")
    return tuple(
        replace(like[source], name=f"{name}{side}")
        for side in (1, 2)
        for name, source in names.items()
    )


_BTB = (_status("BTB_STATUS"), *_btb_sides(BTB_INPUTS), *_btb_sides(BTB_RESULTS))
_LCC = (
    _number("LCC_BUSDC", "DC bus"),
    _number("LCC_BUSAC", "AC bus, on the grid side of the transformer"),
    _status("LCC_STATUS"),
    Column("LCC_TYPE", "", "1 power order, 2 holds `VDC`, 3 current order", 1.0, (1, 2, 3)),
    Column("LCC_P", "MW", "power out of the DC grid, negative for a rectifier: order; solved"),
    Column("LCC_ID", "p.u.", "current out of the DC grid, all poles together: order; solved"),
    Column(
        "LCC_SHARE",
        "",
        "share of the current imbalance, where nothing holds the DC grid's voltage",
        rule=NOT_NEGATIVE,
    ),
    Column("LCC_RC", "p.u.", "commutation resistance", rule=NOT_NEGATIVE),
    Column("LCC_RTF", "p.u.", "transformer resistance", rule=NOT_NEGATIVE),
    Column("LCC_XTF", "p.u.", "transformer reactance"),
    Column("LCC_TAP", "", "multiplies the grid voltage: held, or solved", 1.0, POSITIVE),
    _lower("LCC_TAP_MIN", "", "lowest tap"),
    _upper("LCC_TAP_MAX", "", "highest tap"),
    Column("LCC_TAP_STEP", "", "tap step; 0 holds `LCC_TAP`", rule=NOT_NEGATIVE),
    Column("ALPHA_MIN", "degrees", "least firing angle of a rectifier", rule=BOUND),
    Column("GAMMA_MIN", "degrees", "least extinction angle of an inverter", rule=BOUND),
    _result("LCC_PS", "MW", "active power into the AC bus"),
    _result("LCC_QS", "MVAr", "reactive power into the AC bus"),
    _result("LCC_VM", "p.u.", "valve-side voltage"),
    _result("LCC_VA", "degrees", "valve-side angle"),
    _result("LCC_THETA", "degrees", "firing or extinction angle"),
    _result("LCC_PHI", "degrees", "power factor angle on the valve side"),
    _result("LCC_LIMIT", "", "code of the angle limit that is not met; 0 for none"),
)
_SHUNT = (
    _number("SH_BUS", "AC bus"),
    Column("SH_Q", "MVAr", "injection at 1 p.u.; for an OPF the previous setting; solved"),
    _lower("SH_QMIN", "MVAr", "lowest setting"),
    _upper("SH_QMAX", "MVAr", "highest setting"),
    Column("SH_STEP", "MVAr", "step between settings; 0 is continuous", rule=NOT_NEGATIVE),
    _status("SH_STATUS"),
)
_BRANCHLIM = (
    _number("LIM_BRANCH", "row of `branch`, from 0"),
    _upper("LIM_PMAX", "MW", "most active power at both ends; 0 for none", RATING),
    _upper("LIM_IMAX", "p.u.", "most series current; 0 for none", RATING),
)

TABLES = {
    table.name: table
    for table in (
        Table("bus", _BUS, 4, pypower_width=13),
        Table("gen", _GEN, 2, "GEN_STATUS", pypower_width=21),
        Table("branch", _BRANCH, 4, "BR_STATUS", pypower_width=13),
        Table("dcline", _DCLINE, 4, "BR_STATUS", pypower_width=17),
        Table("grid", _GRID, 2),
        Table("busdc", _BUSDC, 1),
        Table("branchdc", _BRANCHDC, 3, "BRDC_STATUS"),
        Table(
            "convdc",
            _CONVDC,
            1,
            "CONVSTATUS",
            aliases={"LOSSC_OUT": "LOSSCR", "LOSSC_IN": "LOSSCI"},
        ),
        Table("btb", _BTB, 2 + len(BTB_INPUTS), "BTB_STATUS"),
        Table("lcc", _LCC, 2, "LCC_STATUS"),
        Table("shunt", _SHUNT, 1, "SH_STATUS"),
        Table("branchlim", _BRANCHLIM, 1),
    )
}
SCALARS = ("baseMVA", "baseMVAac", "baseMVAdc", "pol")


def table_named(name: object) -> Table:
    """Look a table up, with a clear error for a name that is not one."""
    if isinstance(name, str) and name in TABLES:
        return TABLES[name]
    raise CaseError(
        f"there is no table {name!r} with named columns (they are {', '.join(TABLES)})"
        f"{suggestion(name, TABLES)}"
    )
