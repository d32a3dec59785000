"""The settings that each command takes, under the headings of its help."""

from pmp_ray.settings import checks, keys
from pmp_ray.settings.declare import Need, Setting


def _axis(setting: Setting) -> Setting:
    """The setting as an axis of a sweep, where it takes a list.

    Null passes this check, since whether an axis may be null depends on the data.
    """
    return setting.but(takes_lists=True, check_value=checks.or_null(setting.check_value))


_READING = (keys.COLUMNS, keys.VALUES, keys.ENCODING, keys.DECIMAL, keys.DATE_ORDER)
_RUNNING = (keys.WORKERS, keys.RAY_ADDRESS, keys.CONNECT_TIMEOUT, keys.IN_PROCESS)
_SOLVING = (keys.SOLVER, keys.MAX_BUDGET_SHIFT, keys.CONTESTED_ENVY, keys.TIES, keys.RSD_ORDER)
_FUNCTIONS = (keys.CUSTOM, keys.CUSTOM_PRIORITY, keys.CUSTOM_MEASURE)
_FITTING = (
    keys.ELIGIBILITY_TASTE,
    keys.CHOICE_SET_SIZE,
    keys.MAX_COURSES,
    keys.ROUNDS,
    keys.COVARIANCE_DRAWS,
    keys.SHRINKAGE,
    keys.TOLERANCE,
    keys.MAX_ITERATIONS,
)

SECTIONS: dict[str, dict[str, tuple[Setting, ...]]] = {
    "sweep": {
        "Data": (
            keys.UNIVERSITY,
            keys.INPUT,
            keys.MODEL,
            keys.OUTPUT,
            keys.STORE,
            keys.MAX_COURSES,
        ),
        "Axes: each takes a value or a list, and a cell is one combination": (
            _axis(keys.PRIORITY.but(default=["year_first", "department_first"])),
            _axis(keys.CHOICE_SET_SIZE),
            _axis(keys.SIGMA),
            _axis(keys.CAPACITY_SCALE),
            _axis(keys.BUDGET_SPREAD),
            _axis(keys.REPORT_NOISE),
            _axis(keys.REPORT_FORMAT),
            _axis(keys.STRATEGIC_SHARE),
            _axis(keys.SCENARIO),
        ),
        "Work": (
            keys.ONE_AT_A_TIME,
            keys.SEEDS,
            keys.FIRST_SEED,
            keys.MECHANISMS,
            keys.BENCHMARK,
            keys.INCLUDE,
            keys.MISREPORT_STUDENTS,
            keys.MISREPORT_LOTTERIES,
        ),
        "Your own functions": (*_FUNCTIONS, keys.CUSTOM_SCENARIO),
        "How mechanisms run": (*_SOLVING, keys.CHOICE_RULE, keys.RESERVE_MARKETS, keys.CONVENTIONS),
        "Reading tables": (*_READING, keys.BAD_ROWS),
        "Running": (*_RUNNING, keys.TRACKING, keys.REPORT),
    },
    "allocate": {
        "Data": (keys.INPUT, keys.UNIVERSITY, keys.OUTPUT, keys.MAX_COURSES, keys.CHECK),
        "The allocation": (
            keys.MECHANISM,
            keys.SEED,
            keys.LOTTERY,
            keys.PRIORITY,
            keys.BUDGET_SPREAD,
            keys.KEEP,
            keys.FORMS,
            keys.FILL,
        ),
        "Your own functions": _FUNCTIONS,
        "How mechanisms run": _SOLVING,
        "A comparison": (
            keys.COMPARE,
            keys.MECHANISMS.but(
                default=["pmp", "rsd", "da"],
                help="those that are compared",
                needs=(Need.COMPARISON,),
            ),
            keys.BENCHMARK.but(default="rsd", needs=(Need.BENCHMARK,)),
        ),
        "Reading tables": (*_READING, keys.BAD_ROWS),
    },
    "calibrate": {
        "Data": (keys.INPUT, keys.UNIVERSITY.but(default="known"), keys.OUTPUT, keys.TRUTH),
        "The fit": (keys.CHOICE_RULE, *_FITTING, keys.SEED.but(help="of the fit's draws")),
        "Reading tables": _READING,
        "Running": (*_RUNNING, keys.TRACKING),
    },
    "backtest": {
        "Data": (keys.INPUT, keys.OUTPUT),
        "The test": (
            keys.PRIORITY.but(default="year_only", help="the priorities under PMP"),
            keys.SEEDS.but(default=20, help="lotteries for the truth, and markets for a forecast"),
            keys.SEED.but(help="of the registration's lottery, and of the fits' draws"),
        ),
        "The fits": _FITTING,
        "Reading tables": (*_READING, keys.BAD_ROWS),
        "Running": _RUNNING,
    },
    "export": {
        "Settings": (
            keys.UNIVERSITY.but(help="paper, known, tiny or large"),
            keys.OUTPUT.but(
                default="results/tables",
                check_value=checks.or_null(checks.path),
                help="a new or empty folder",
            ),
        ),
    },
    "report": {
        "Settings": (
            keys.INPUT.but(help="the sweep's folder"),
            keys.OUTPUT.but(help="where the report goes; by default `report` inside the input"),
        ),
    },
    "verify": {
        "Settings": (keys.INPUT.but(help="the folder to audit"), keys.MAX_FINDINGS),
        "Your own functions, which run only if they are given": (
            *_FUNCTIONS,
            keys.CUSTOM_SCENARIO,
            keys.TABLES,
        ),
    },
}


def settings_of(command: str) -> dict[str, Setting]:
    """The command's settings, by name."""
    return {setting.name: setting for section in SECTIONS[command].values() for setting in section}


def defaults_of(command: str) -> dict[str, object]:
    return {name: setting.default for name, setting in settings_of(command).items()}
