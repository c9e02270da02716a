"""How `over_the_air`, called inside a user's app, finds the run for which that app is running."""

from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass, field

from uavfl.core.plugins import Objects
from uavfl.server.callbacks import Callback
from uavfl.server.store.folder import RunFolder


@dataclass
class Host:
    """A run of an app. Its `folder` has the settings and the site, and takes the record.

    It `is_joined` once a strategy from `over_the_air` has started. `ending` is closed when the app ends.
    """

    folder: RunFolder
    objects: Objects
    callback: Callback
    is_joined: bool = False
    ending: ExitStack = field(default_factory=ExitStack)

    def warn(self, text: str) -> None:
        """Tell the user now, and the reader of the report."""
        self.callback.on_warning(text)
        self.folder.add_note(text)


HOST: ContextVar[Host | None] = ContextVar("host", default=None)
