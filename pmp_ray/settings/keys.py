"""Each setting's name, default, check and line of help. `commands.py` says who takes it."""

from pmp_ray.errors import check_flag
from pmp_ray.settings import checks
from pmp_ray.settings.checks import looked_up, number, one_of, whole
from pmp_ray.settings.declare import Need, Setting

LARGEST_SCHEDULE = 30
MOST_SEEDS = 1_000_000

# The data.

INPUT = Setting(
    "input",
    None,
    checks.path_or_tables,
    "a folder of tables, or one workbook; see docs/formats.md",
    is_text=True,
)
UNIVERSITY = Setting(
    "university",
    "paper",
    looked_up,
    "without input=, a synthetic stand-in: paper, known, tiny or large; a sweep also takes "
    "ensemble, for twelve universities with all of the seeds in each",
    needs=(Need.STAND_IN,),
)
MODEL = Setting("model", None, checks.path, "the model that `calibrate` fitted", is_text=True)
OUTPUT = Setting(
    "output", None, checks.path, "a folder or an S3 URI; by default under results/", is_text=True
)
MAX_COURSES = Setting(
    "max_courses",
    5,
    whole(1, LARGEST_SCHEDULE),
    "for students with no limit of their own",
    needs=(Need.MISSING_LIMIT,),
)

# Reading tables.

COLUMNS = Setting(
    "columns",
    {},
    checks.nested("TABLE.COLUMN=HEADER"),
    "other headers, as +columns.TABLE.COLUMN=HEADER or +columns.TABLE.ignore=HEADER,HEADER",
    is_text=True,
    needs=(Need.TABLES,),
)
VALUES = Setting(
    "values",
    {},
    checks.meanings,
    "what a text means, as +values.TABLE.COLUMN.TEXT=VALUE",
    is_text=True,
    needs=(Need.TABLES,),
)
BAD_ROWS = Setting(
    "bad_rows",
    "stop",
    one_of("stop", "set_aside"),
    "stop, or set_aside to go on without a student's unreadable response, and list it",
    needs=(Need.TABLES,),
)
ENCODING = Setting(
    "encoding",
    None,
    checks.encoding,
    "for text that is not Unicode, such as cp1250",
    needs=(Need.TABLES,),
)
DECIMAL = Setting(
    "decimal",
    None,
    one_of("point", "comma"),
    "point or comma, where a file does not show it",
    needs=(Need.TABLES,),
)
DATE_ORDER = Setting(
    "date_order",
    None,
    one_of("day_first", "month_first"),
    "day_first or month_first, where a file does not show it",
    needs=(Need.TABLES,),
)

# The axes of a sweep.

PRIORITY = Setting(
    "priority",
    "year_first",
    looked_up,
    "year_first, department_first, year_only, department_only or none; a priorities table "
    "replaces those. Or the name of a custom_priority",
)
CHOICE_SET_SIZE = Setting(
    "choice_set_size", 80, whole(1, 100_000), "the courses that a student considers"
)
SIGMA = Setting("sigma", 1.0, number(0, 1_000), "the noise in her utilities")
CAPACITY_SCALE = Setting(
    "capacity_scale", 1.0, number(0.01, 100), "multiplies capacities and reserved seats"
)
BUDGET_SPREAD = Setting(
    "budget_spread",
    None,
    number(0, 100),
    "budgets run from 1 to 1 + this; by default 1/(the largest limit - 1)",
    needs=(Need.PRICES,),
)
REPORT_NOISE = Setting(
    "report_noise",
    0.0,
    number(0, 0.5),  # a list in random order has half of its pairs the wrong way round
    "the share of pairs of courses that a student reports in the wrong order",
)
REPORT_FORMAT = Setting(
    "report_format",
    "utilities",
    one_of("utilities", "ranks"),
    "what students report: utilities, or only ranks",
)
STRATEGIC_SHARE = Setting(
    "strategic_share",
    0.0,
    number(0, 1),
    "the share of students who report what serves them best",
)
SCENARIO = Setting("scenario", "base", looked_up, "base, or the name of a custom_scenario")

# What a sweep computes.

ONE_AT_A_TIME = Setting(
    "one_at_a_time",
    False,
    check_flag,
    "vary the numeric axes in turn, and not in every combination",
    needs=(Need.SEVERAL_AXES,),
)
SEEDS = Setting("seeds", 8, whole(1, MOST_SEEDS), "the random markets in each cell")
FIRST_SEED = Setting("first_seed", 0, whole(0, 10**15), "the number of the first of them")
MECHANISMS = Setting(
    "mechanisms",
    [
        "pmp",
        "aceei",
        "aceei_kludgy",
        "rsd_optimal",
        "rsd_actual",
        "da_stb",
        "da_mtb",
        "da_reserves_stb",
        "da_reserves_mtb",
        "ps_reserves",
    ],
    looked_up,
    "by default the paper's ten: pmp, aceei, aceei_kludgy, rsd_optimal, rsd_actual, da_stb, "
    "da_mtb, da_reserves_stb, da_reserves_mtb, ps_reserves. Also seniority_draft, bidding, "
    "boston and utilitarian",
    takes_lists=True,
)
BENCHMARK = Setting("benchmark", "rsd_optimal", looked_up, "what the others are measured against")
INCLUDE = Setting("include", [], looked_up, "experiments to merge, as `paper` does")
STORE = Setting(
    "store",
    "all",
    one_of("all", "metrics"),
    "all; or metrics, to keep no seats, prices or utilities",
)
REPORT = Setting("report", True, check_flag, "write the report at the end")

# A user's own functions.

_FUNCTIONS = checks.nested("NAME._target_=module.function")
CUSTOM = Setting(
    "custom",
    {},
    _FUNCTIONS,
    "a mechanism: +custom.NAME._target_=module.function, and any arguments",
)
CUSTOM_PRIORITY = Setting("custom_priority", {}, _FUNCTIONS, "likewise, a priority rule")
CUSTOM_MEASURE = Setting("custom_measure", {}, _FUNCTIONS, "likewise, a measure")
CUSTOM_SCENARIO = Setting("custom_scenario", {}, _FUNCTIONS, "likewise, a change to the market")

# How mechanisms run.

SOLVER = Setting(
    "solver",
    "exact",
    one_of("exact", "paper"),
    "exact; or paper, for the paper's approximate search",
    needs=(Need.CHOSEN_SOLVER,),
)
MAX_BUDGET_SHIFT = Setting(
    "max_budget_shift",
    0.01,
    number(0, 0.25),  # at most the whole spread of budgets in the paper's simulations
    "how far the exact solver may move a budget",
    needs=(Need.EXACT_SOLVER,),
)
CONTESTED_ENVY = Setting(
    "contested_envy",
    True,
    check_flag,
    "the stricter rule on moving budgets",
    needs=(Need.EXACT_SOLVER,),
)
TIES = Setting(
    "ties",
    "improve",
    one_of("improve", "lottery"),
    "improve, to seat more students where some are indifferent; or lottery",
    needs=(Need.TIES,),
)
RSD_ORDER = Setting(
    "rsd_order",
    "year",
    checks.header,
    "who chooses first under RSD and the draft, before the lottery: year; lottery, for nobody; or "
    "a column of students, the largest first (registration_time: the earliest)",
    needs=(Need.TURNS,),
    is_text=True,
)
CHOICE_RULE = Setting(
    "choice_rule",
    "course_shares",
    one_of("course_shares", "college_shares", "uncensored"),
    "how choice sets are drawn: course_shares, as in the paper; college_shares; or uncensored, "
    "which allows for those who were shut out of a course",
)
RESERVE_MARKETS = Setting(
    "reserve_markets",
    100,
    whole(1, 100_000),
    "the markets behind the optimal reserves",
    needs=(Need.RESERVATIONS,),
)
CONVENTIONS = Setting(
    "conventions",
    "text",
    one_of("text", "inferred"),
    "text; or inferred, for five guesses at what the paper's program did",
)
MISREPORT_STUDENTS = Setting(
    "misreport_students",
    0,
    whole(0, 100_000),
    "search for misreports that pay, for so many students in each seed",
)
MISREPORT_LOTTERIES = Setting(
    "misreport_lotteries",
    40,
    whole(2, 100_000),
    "the lotteries on which a misreport is scored",
    needs=(Need.MISREPORTS,),
)

# One term.

MECHANISM = Setting(
    "mechanism",
    "pmp",
    looked_up,
    "pmp, aceei, aceei_kludgy, rsd, da, da_mtb, seniority_draft, bidding, boston or utilitarian",
)
SEED = Setting("seed", 0, whole(0), "of the lottery")
LOTTERY = Setting(
    "lottery",
    "identifier",
    one_of("identifier", "roster"),
    "what her luck follows: identifier, by a hash with the seed; or roster, her place in the list",
)
CHECK = Setting(
    "check", False, check_flag, "only say what was read and which rules follow; write nothing"
)
KEEP = Setting(
    "keep",
    None,
    checks.path,
    "a later round: nobody ends worse off than with her seats in that folder",
    is_text=True,
)
FORMS = Setting(
    "forms",
    "all",
    one_of("all", "changes"),
    "with keep=: all, if preferences has every form; or changes, if the others keep their last",
    needs=(Need.LATER_ROUND,),
)
FILL = Setting(
    "fill",
    False,
    check_flag,
    "then place students who sent no form in the seats that are left",
    needs=(Need.MISSING_FORM,),
)
COMPARE = Setting("compare", 0, whole(0, 100_000), "also compare mechanisms over so many lotteries")

# Fitting a model.

TRUTH = Setting("truth", None, checks.path, "a model to compare the estimates with", is_text=True)
ELIGIBILITY_TASTE = Setting(
    "eligibility_taste",
    False,
    check_flag,
    "also estimate a student's taste for the courses that favour her",
)
ROUNDS = Setting("rounds", 100, whole(2, 100_000), "simulated terms, held fixed")
COVARIANCE_DRAWS = Setting(
    "covariance_draws", 1_000, whole(10, 1_000_000), "further terms, for the weights"
)
SHRINKAGE = Setting(
    "shrinkage", None, number(0, 1), "from 0 to 1; by default none, unless the draws are too few"
)
TOLERANCE = Setting(
    "tolerance", 0.01, number(0, 1), "the fit ends when no estimate moves by as much as this"
)
MAX_ITERATIONS = Setting("max_iterations", 8, whole(1, 1_000), "or after so many iterations")

# Running.

WORKERS = Setting(
    "workers", None, whole(1, 100_000), "by default one for each CPU", needs=(Need.RAY,)
)
RAY_ADDRESS = Setting(
    "ray_address",
    None,
    looked_up,
    "an existing cluster; by default RAY_ADDRESS, or else a private Ray here",
    is_text=True,
    needs=(Need.RAY,),
)
CONNECT_TIMEOUT = Setting(
    "connect_timeout",
    30,
    number(1, 86_400),
    "the seconds to wait for that cluster",
    needs=(Need.RAY, Need.CLUSTER),
)
IN_PROCESS = Setting("in_process", False, check_flag, "no Ray, and errors with their tracebacks")
TRACKING = Setting(
    "tracking",
    True,
    checks.flag_or("means"),
    "log to MLflow: true or false; or means, for running means and no point for each seed",
)
MAX_FINDINGS = Setting("max_findings", 20, whole(1), "the failures to print for each check")
TABLES = Setting(
    "tables",
    None,
    checks.path,
    "the tables whose columns a priority function reads; by default where they were",
    needs=(Need.PRIORITY_FUNCTION,),
    is_text=True,
)
