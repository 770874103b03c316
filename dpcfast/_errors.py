"""The library's own exceptions."""


class DivergenceError(ArithmeticError):
    """A simulation stopped being finite; `sample` is the row of the inputs where it did."""

    def __init__(self, message: str, sample: int) -> None:
        super().__init__(message, sample)
        self.sample = sample

    def __str__(self) -> str:
        return str(self.args[0])


def diverged_at(sample: int) -> DivergenceError:
    return DivergenceError(f"the simulation diverged at sample {sample}", sample)
