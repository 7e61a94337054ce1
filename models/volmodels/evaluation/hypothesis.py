"""The result of a statistical test."""

import msgspec


class HypothesisTest(msgspec.Struct, frozen=True):
    """Finite numbers, or None with the reason in `undefined`; never NaN."""

    statistic: float | None = None
    p_value: float | None = None
    undefined: str | None = None

    def rejects(self, size: float = 0.05) -> bool:
        return self.p_value is not None and self.p_value <= size
