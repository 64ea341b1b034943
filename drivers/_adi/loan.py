"""Changing another program's settings for a while."""

from collections.abc import Callable
from dataclasses import dataclass

from beamctl.core import HardwareError


@dataclass(frozen=True, eq=False)
class Attribute:
    """One setting of a device, as text."""

    read: Callable[[], str]
    write: Callable[[str], None]
    is_truncated: bool = False
    """Whether the kernel rounds it down, both when it is written and when it is read."""

    def restore(self, reading: str) -> None:
        """Put the register back as it was when it gave a reading."""
        self.write(reading)
        if self.is_truncated and self.read() != reading:
            # The register's true value lies between that reading and the next whole number.
            self.write(str(int(reading) + 1))


class Loan:
    """Remembers what each setting was before its first change."""

    def __init__(self) -> None:
        self._changes: dict[Attribute, tuple[str, str]] = {}

    def set(self, attribute: Attribute, value: str) -> None:
        """Change a setting, unless it has that value."""
        present = attribute.read()
        if present != value:
            found = self._changes.get(attribute, (present,))[0]
            # Noted first, since a write that fails may have been carried out all the same.
            self._changes[attribute] = found, value
            attribute.write(value)
            self._changes[attribute] = found, attribute.read()

    def keep(self, *attributes: Attribute) -> None:
        """Let these stay as they are now."""
        for attribute in attributes:
            self._changes.pop(attribute, None)

    def put_back(self) -> None:
        """Undo the changes, the last first. One that its owner has changed meanwhile stays as they set it."""
        failure = None
        while self._changes:
            attribute, (found, left) = self._changes.popitem()
            # A connection that has just broken works again at the second try.
            for last_try in (False, True):
                try:
                    if attribute.read() == left != found:
                        attribute.restore(found)
                    break
                except HardwareError as error:
                    failure = error if last_try else failure
        if failure is not None:
            raise HardwareError(f"the receiver's settings could not all be put back: {failure}")
