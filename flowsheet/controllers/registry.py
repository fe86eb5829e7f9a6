"""The types of controller. A new one is a subclass of Law in a file of its own, and a line here."""

from flowsheet.controllers.dmc import Aqdmc, Qdmc
from flowsheet.controllers.law import Law
from flowsheet.controllers.learned import LearnedNmpc
from flowsheet.controllers.nmpc import Nmpc
from flowsheet.controllers.one_step import OneStep
from flowsheet.controllers.pid import Pid

LAWS: dict[str, type[Law]] = {
    "nmpc": Nmpc,
    "qdmc": Qdmc,
    "aqdmc": Aqdmc,
    "pid": Pid,
    "learned_nmpc": LearnedNmpc,
    "one_step": OneStep,
}
