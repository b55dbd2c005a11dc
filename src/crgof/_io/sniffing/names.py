"""The names that people give to columns, and the texts that they put for states."""

import re

# Names that settle a column's role, as `plain` spells them. The first of each is the standard one.
KNOWN_NAMES = {
    "id": ("id",),
    "history": ("ch", "history", "histories", "capturehistory", "encounterhistory", "eh"),
    "occasion": ("occasion",),
    "state": ("state",),
    "freq": ("freq", "frequency", "s:"),
    "lost": ("lost",),
    "date": ("date",),
}
# Names that only suggest a role.
PLAINEST_COUNT_NAMES = ("n", "count", "counts")
COUNT_NAMES = (
    *PLAINEST_COUNT_NAMES,
    "number",
    "nb",
    "size",
    "samplesize",
    "s",
    "eff",
    "effectif",
    "animals",
    "individuals",
)
ID_NAMES = ("ring", "band", "tag", "animal", "individual", "ringnumber", "bandnumber", "animalid", "individualid")
SESSION_NAMES = ("session", "visit", "survey", "trip", "period", "season", "year", "yr", "occ")

_CODE_FORMS = [
    r"[0-9]{1,2}(?:[.,]0+)?",  # a small whole number
    r"\p{L}",  # one letter
    r"[-.✓✔]",
    r"NA",
    r"(?i:dead|true|false|yes|no|wahr|falsch|vrai|faux|oui|non|ja|nein)",
]
# A cell that could be a state, "not seen" or "not surveyed".
CODE = f"^(?:{'|'.join(_CODE_FORMS)})$"


def plain(name: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\s_.\-]", "", str(name)).casefold()


def unquoted_name(name: str) -> str:
    """A name without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return name[1:] if re.match(r"'+(\s*[=+\-@])", name) else name
