"""What the text of both environments shares."""

from evmarkets.envs.core.arrays import Floats


def table_line(name: str, values: Floats, decimals: int) -> str:
    return f"{name:<17}" + "".join(f" {value:7.{decimals}f}" for value in values) + "\n"
