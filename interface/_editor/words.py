"""What the language's own words mean, for hover and completion."""

HEADINGS = {
    "groups": 'Sets of members, such as ages: `age = child, adult`, `k = 1..20` or `age = csv "file.csv"`.',
    "compartments": 'The state of the model: `S = start "description"`. Without a value, one starts at 0.',
    "parameters": 'Constants: `p = default in low..high "description"`.',
    "where": 'Names for formulas, which may use everything and `t`: `N = S + I + R "description"`.',
    "flows": "Who moves where, and how many per unit of time: `label: S -> I at rate`.",
    "equations": "Differential equations: `S' = ...` or `dS/dt = ...`.",
    "events": "Sudden changes: `on 100: beta = beta / 2`, `every 1 year: ...` or `when I > 500: ...`.",
    "observe": "How the columns of a data file arise from the model: `cases ~ poisson(incidence(infection))`.",
    "scenario": "Other parameters, start values and `until`, under a name that `--scenario` chooses.",
    "analysis": "Choices that the compiler otherwise makes itself: `infected`, `infections`, `assume`, `disease_free`.",
    "expect": "Claims that `epi check` verifies: `R0 = ...`, `disease_free S = ...` or `endemic I = ...`.",
}
# The words that may open an entry in each section.
OPENERS = {
    "header": ("model", "cite", "time", "until", "start"),
    "events": ("on", "every", "when"),
    "scenario": ("until",),
    "analysis": ("infected", "infections", "assume", "disease_free"),
    "expect": ("R0", "endemic", "disease_free"),
}
# The words that may follow a value or a name.
FOLLOWERS = {
    "compartments": ("stages",),
    "parameters": ("in", "per"),
    "where": ("per", "for"),
    "flows": ("at", "each", "per", "for"),
    "equations": ("per", "for"),
    "events": ("from", "to", "for", "and", "or"),
    "observe": ("for",),
    "scenario": ("per",),
}
KEYWORDS = {
    "model": '`model "title"` gives the report its title.',
    "cite": '`cite "source"` names the source of the model.',
    "time": "`time day` sets the unit of `t` and of all rates.",
    "until": "`until 200`, `until 2 years` or `until 2021-06-30` says how far a run goes by default.",
    "start": "`start 2021-01-01` is the date at `t` = 0.",
    "at": "The amount that flows per unit of time follows.",
    "each": "The rate is per head: it is multiplied by the flow's source.",
    "in": "`p = 0.3 in 0..1` gives a range, with its ends; `a in age` binds an index to a group.",
    "per": "`a per week` divides everything before it, back to the nearest open bracket, by that time.",
    "for": "`sum(I[a] for a in age)` binds an index within a sum or a `move`.",
    "and": "Both conditions hold.",
    "or": "At least one of the conditions holds.",
    "not": "The condition does not hold.",
    "stages": "`E stages 3` makes the stay Erlang-distributed, with the same mean.",
    "csv": '`csv "file.csv"` reads labels or values from a file. The path starts from the folder of the model.',
    "series": '`series "file.csv" linear` is a function of time, from a file with a time or date column.',
    "linear": "Joins the rows of a series with straight lines.",
    "step": "Holds each value of a series until the next row.",
    "on": "`on 100` or `on 2020-03-23` fires at that time.",
    "every": "`every 1 year` fires after each period.",
    "when": "`when I > 500` fires each time that the condition becomes true.",
    "move": "`move 0.6 * S from S to V` moves that amount, but never more than there is.",
    "from": "The compartment that a `move` takes from.",
    "to": "The compartment that a `move` adds to.",
    "infected": "`infected E, I` names the infected compartments.",
    "infections": "`infections contact, vertical` names the flows that are new infections.",
    "assume": "`assume a > b` is an inequality between parameters that the analysis may rely on.",
    "disease_free": "`disease_free S = N0` is a compartment's value in the state without infection.",
    "endemic": "`endemic I = ...` claims a compartment's value at the endemic equilibrium.",
    "R0": "The basic reproduction number, as the analysis computes it.",
}
CONSTANTS = {
    "t": "The time, in the unit of the `time` line.",
    "pi": "The number 3.14159...",
    "inf": "No limit, as an end of a range.",
    "N0": "The population's total at the start.",
    "R0": KEYWORDS["R0"],
}
FUNCTIONS = {
    "exp": "`exp(x)` is e to the power of x.",
    "log": "`log(x)` is the natural logarithm.",
    "sqrt": "`sqrt(x)` is the square root.",
    "abs": "`abs(x)` is the absolute value.",
    "min": "`min(a, b, ...)` is the least of its arguments.",
    "max": "`max(a, b, ...)` is the greatest of its arguments.",
    "sin": "`sin(x)` is the sine, of radians.",
    "cos": "`cos(x)` is the cosine, of radians.",
    "tanh": "`tanh(x)` is the hyperbolic tangent.",
    "floor": "`floor(x)` is the greatest whole number that is at most x.",
    "mod": "`mod(a, b)` is the remainder of a divided by b.",
    "if": "`if(condition, a, b)` is a where the condition holds, and b elsewhere.",
    "sum": "`sum(I[a] for a in age)` adds over the members of a group.",
    "incidence": "`incidence(label)` is what the flow carried in the interval that ends at a data row's time.",
}
DISTRIBUTIONS = {
    "normal": "`normal(mean, sd)`, for measurements with errors of one size.",
    "lognormal": "`lognormal(median, sd)`, for positive measurements; `sd` is that of the logarithm.",
    "poisson": "`poisson(mean)`, for counts.",
    "negbin": "`negbin(mean, size)`, for counts that vary more than Poisson's; a smaller `size` gives more.",
    "binomial": "`binomial(n, p)`, for the positives among `n` tested.",
}
UNITS = {
    "hour": "1/24 of a day.",
    "day": "24 hours.",
    "week": "7 days.",
    "month": "365/12 days.",
    "year": "365 days.",
}
