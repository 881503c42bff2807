"""Prints what a reader understood of a data file."""

from evmarkets.display import Result, brief, fixed, print_notes, print_table


def inspected(result: Result) -> None:
    for name, value in result.items():
        if name not in ("days", "format_version", "notes"):
            print(f"{name.replace('_', ' ')}: {brief(value)}")
    if "days" not in result:
        print_notes(result)
        return
    print_table(
        ("Day", "Hours", "Lowest", "Mean", "Highest"),
        (
            (day, str(len(hours)), *map(fixed, (min(hours), sum(hours) / len(hours), max(hours))))
            for day, hours in result["days"].items()
        ),
    )
