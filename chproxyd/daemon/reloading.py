"""What came of a reload."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReloadResult:
    summary: str = ""
    notes: list[str] = field(default_factory=list)
    #: Why it was refused, if it was; and whether that was a mistake in the file.
    errors: list[str] = field(default_factory=list)
    configuration: bool = False

    def as_json(self) -> dict[str, object]:
        if self.errors:
            return {"errors": self.errors, "configuration": self.configuration}
        return {"summary": self.summary, "notes": self.notes}
