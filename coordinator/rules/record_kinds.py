"""The kinds of record that the control room keeps: what each needs, who may act, and its effect."""

from enum import Enum, StrEnum, auto
from typing import NamedTuple

from coordinator.rules.advisories import AdvisoryType


class Step(StrEnum):
    """What may befall a record once it is made."""

    CONFIRMED = "confirmed"
    CANNOT_COMPLY = "cannot_comply"
    APPROVED = "approved"
    REFUSED = "refused"
    ENDED = "ended"
    REPLACED = "replaced"  # by a revised file


class Need(Enum):
    NO = auto()
    MAY = auto()
    MUST = auto()


class Effect(Enum):
    NONE = auto()
    # Rows laid over the case.
    OTHER_SERVICE = auto()
    UNRELIABLE = auto()
    NETWORK_CONTRACT = auto()
    OPERATING_STATE = auto()
    # Restrictions.
    MW_OUT = auto()
    MW_CAP = auto()
    UNAVAILABLE = auto()


class Flow(NamedTuple):
    opens_as: str
    answers: tuple[Step, ...] = ()
    answered_by: tuple[str, ...] = ()


# Roles, as access control names them. A dispatcher also records what a participant says by voice.
_DISPATCHER = ("dispatcher",)
_EITHER = ("dispatcher", "participant")

NOTE = Flow("recorded")
ORDER = Flow("issued", (Step.CONFIRMED, Step.CANNOT_COMPLY), _EITHER)
NOTICE = Flow("notified", (Step.APPROVED, Step.REFUSED), _DISPATCHER)
# It has no effect until it is approved.
REQUEST = Flow("requested", (Step.APPROVED, Step.REFUSED), _DISPATCHER)


class Kind(NamedTuple):
    name: str
    about: str  # for `--help`
    flow: Flow
    made_by: tuple[str, ...]
    ended_by: tuple[str, ...]
    facility_types: tuple[str, ...]  # none if it is about the whole system
    effect: Effect = Effect.NONE
    start: Need = Need.MAY
    end: Need = Need.MAY
    mw: Need = Need.NO
    value: Need = Need.NO
    values: tuple[str, ...] = ()
    advisory: AdvisoryType | None = None
    operating_instruction: bool = False
    instant: bool = False  # it is about a moment, not a span
    supersedes: bool = False  # one with no end takes over from those before it
    public: bool = False  # every user sees it once it stands; otherwise operators and the owner


_OFFERING = ("scheduled", "portfolio")
_MACHINES = ("scheduled", "portfolio_unit")


def _instruction(name: str, about: str) -> Kind:
    kind = Kind(name, f"Operating Instruction: {about}", ORDER, _DISPATCHER, _DISPATCHER, _OFFERING)
    return kind._replace(end=Need.MUST, mw=Need.MUST, operating_instruction=True)


def _notice(name: str) -> Kind:
    about = f"Notice of {name} at the time --from. An exempt facility need not give it."
    kind = Kind(name, about, NOTICE, _EITHER, _EITHER, _MACHINES)
    return kind._replace(start=Need.MUST, end=Need.NO, instant=True)


_ALL = (
    _instruction(
        "ancillary_service", "provide --mw of a service. It counts as a provider in tie-breaks."
    )._replace(
        effect=Effect.OTHER_SERVICE,
        value=Need.MAY,
        values=("spinning_reserve", "load_rejection"),
    ),
    _instruction("network_control", "offer so as to run at --mw or more, for the network."),
    _instruction("supplementary_capacity", "offer so as to run at --mw or more, for capacity."),
    _instruction(
        "test", "run a test, at --mw if given. Spinning reserve then covers all its output."
    )._replace(effect=Effect.UNRELIABLE, mw=Need.MAY, facility_types=("scheduled",)),
    Kind(
        "network_contract",
        "A contract for --mw of network control, which dispatch calls on before merit.",
        NOTE,
        _DISPATCHER,
        _DISPATCHER,
        _OFFERING,
        Effect.NETWORK_CONTRACT,
        mw=Need.MUST,
    ),
    Kind(
        "operating_state",
        "The state of the power system.",
        NOTE,
        _DISPATCHER,
        _DISPATCHER,
        (),
        Effect.OPERATING_STATE,
        value=Need.MUST,
        values=("normal", "high_risk", "emergency"),
        advisory=AdvisoryType.OPERATING_STATE,
        supersedes=True,
        public=True,
    ),
    Kind(
        "voltage",
        "An order to hold a --value such as '-20 Mvar' or '132 kV'. Any --mw caps its output.",
        ORDER,
        _DISPATCHER,
        _DISPATCHER,
        (*_MACHINES, "portfolio", "non_scheduled"),
        Effect.MW_CAP,
        mw=Need.MAY,
        value=Need.MUST,
        advisory=AdvisoryType.OUT_OF_MERIT,
    ),
    Kind(
        "outage",
        "--mw of its capacity is out. Outages at the same time add up.",
        NOTE,
        _EITHER,
        _EITHER,
        (*_MACHINES, "portfolio"),
        Effect.MW_OUT,
        mw=Need.MUST,
        value=Need.MUST,
        values=("planned", "forced", "consequential"),
        advisory=AdvisoryType.OUTAGE,
    ),
    Kind(
        "fuel",
        "The fuel that sets its price cap, until the next declaration. Any --mw caps its output.",
        NOTE,
        _EITHER,
        (),
        _MACHINES,
        Effect.MW_CAP,
        end=Need.NO,
        mw=Need.MAY,
        value=Need.MUST,
        values=("non_liquid", "liquid"),
        advisory=AdvisoryType.FUEL,
        supersedes=True,
    ),
    _notice("synchronisation"),
    _notice("desynchronisation"),
    Kind(
        "decommitment",
        "A request to be over four hours from synchronising. Once approved, it is unavailable.",
        REQUEST,
        _EITHER,
        _EITHER,
        _MACHINES,
        Effect.UNAVAILABLE,
        start=Need.MUST,
        end=Need.MUST,
    ),
    Kind(
        "exemption",
        "An application to give no synchronisation notices. `approve` grants it; `end` revokes it.",
        REQUEST,
        _EITHER,
        _DISPATCHER,
        _MACHINES,
        public=True,
    ),
)
KINDS = {kind.name: kind for kind in _ALL}
OPERATING_INSTRUCTIONS = [kind.name for kind in _ALL if kind.operating_instruction]


def with_effect(*effects: Effect) -> list[str]:
    return [kind.name for kind in _ALL if kind.effect in effects]


def usage(kind: Kind) -> str:
    """As it is typed after `wem records add`."""
    parts = (
        ("CODE", Need.MUST if kind.facility_types else Need.NO),
        (f"--value {'|'.join(kind.values) or 'TEXT'}", kind.value),
        ("--mw MW", kind.mw),
        ("--from WHEN", kind.start),
        ("--to WHEN", kind.end),
    )
    shown = (text if need is Need.MUST else f"[{text}]" for text, need in parts if need != Need.NO)
    return " ".join([kind.name, *shown])
