"""How much input goes into one transaction."""

_TARGET_SECONDS = 0.25
_FEWEST, _MOST = 50, 50_000


class Pace:
    """A transaction takes what is waiting, so it is small when the input is quiet. This caps it when behind.

    The cap follows the time spent working, not the wait for the broker, which larger transactions only spread thinner.
    """

    limit = 1000

    def note(self, records: int, seconds: float) -> None:
        if seconds > 2 * _TARGET_SECONDS:
            self.limit = max(_FEWEST, self.limit // 2)
        elif records >= self.limit and seconds < _TARGET_SECONDS:
            self.limit = min(_MOST, self.limit * 2)
