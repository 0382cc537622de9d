"""What ranging gives to the user's own program."""


class Range:
    """`status` is "ok" or the cause of the failure, and the numbers are None unless it is "ok"."""

    def __init__(self, responder: int, status: str = "no_reply", distance_mm: "int | None" = None) -> None:
        self.responder = responder
        self.status = status
        self.distance_mm = distance_mm
        self.std_mm: int | None = None  # from the scatter of the link's timestamps

    def __repr__(self) -> str:
        return f"Range(responder={self.responder}, status='{self.status}', distance_mm={self.distance_mm})"
