"""`--column ours=theirs,...`, which says what the columns of a jobs file hold."""

from policies.core.errors import InputError

EXAMPLE = "arrival=submit,memory=mem"


def parse_columns(text: str) -> dict[str, str]:
    """The file's title for each of our columns."""
    titles = {}
    for part in text.strip(", ").split(","):
        ours, _, theirs = (word.strip() for word in part.partition("="))
        if not theirs or ours in titles:
            raise InputError(f"--column: at {part[:40]!r}, give each column once: {EXAMPLE}")
        titles[ours] = theirs
    return titles
