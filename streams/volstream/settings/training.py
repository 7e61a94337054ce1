"""When and how networks are retrained: the table `[trainer]`."""

from volstream.settings.section import Section


class TrainerSettings(Section, frozen=True):
    pass
