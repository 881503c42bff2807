"""Prints what a reader understood of a data file."""

from evmarkets.display import Result, brief, fixed, print_notes, print_table

# `time_columns` includes `time_column`.
_NOT_LISTED = ("days", "format_version", "notes", "time_column")


def inspected(result: Result) -> None:
    for name, value in result.items():
        if name not in _NOT_LISTED:
            print(f"{name.replace('_', ' ')}: {'none' if value in ([], {}) else brief(value)}")
    if "days" in result:
        print_table(
            ("Day", "Hours", "Lowest", "Mean", "Highest"),
            (
                (
                    day,
                    str(len(hours)),
                    *map(fixed, (min(hours), sum(hours) / len(hours), max(hours))),
                )
                for day, hours in result["days"].items()
            ),
        )
    print_notes(result)
