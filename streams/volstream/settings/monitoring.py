"""What `/metrics` shows: the table `[metrics]`."""

from volstream.settings.section import Section


class MetricsSettings(Section, frozen=True):
    pass
