"""Lists the versions in the registry, and pins or rolls back one of them."""

from collections.abc import Callable
from typing import Any

from volmodels.neural.live import format_cutoff
from volstream.errors import UserError, suggestion
from volstream.settings.schema import Settings
from volstream.training.lineage import Lineage, Slot, VersionResolver
from volstream.training.registry import Registry, RegistrySnapshot
from volstream.training.rounds import networks

LineageChange = Callable[[Lineage, str | None], Lineage]  # also given the version in use


def list_versions(
    settings: Settings, snapshot: RegistrySnapshot
) -> dict[Slot, list[dict[str, Any]]]:
    """Each network's versions, newest first, as `volstream models --json` prints them."""
    resolver = VersionResolver(_lineages(settings, snapshot), snapshot.resolver.payloads)
    return {slot: _rows(slot, resolver) for slot in sorted(resolver.lineages)}


def change_lineage(
    settings: Settings, registry: Registry, slot: Slot, change: LineageChange
) -> tuple[Lineage, str | None]:
    """Returns the new lineage and the version in use. Retries if a trainer writes meanwhile."""
    while True:
        snapshot = registry.read()
        if slot in snapshot.unreadable:
            raise UserError(snapshot.unreadable[slot])
        lineages, payloads = _lineages(settings, snapshot), snapshot.resolver.payloads
        if slot not in lineages:
            hint = suggestion(str(slot), map(str, lineages)) if lineages else "none is configured."
            raise UserError(f"There is no network {str(slot)!r}; {hint}")
        old = lineages[slot]
        new = change(old, _in_use(slot, VersionResolver({slot: old}, payloads)))
        resolver = VersionResolver({slot: new}, payloads)
        if (slot, new.pinned) in resolver.refused:
            raise UserError(f"The weights of {new.pinned} are damaged, so it cannot be served.")
        if new == old or registry.replace(snapshot, slot, new):
            return new, _in_use(slot, resolver)


def _lineages(settings: Settings, snapshot: RegistrySnapshot) -> dict[Slot, Lineage]:
    """The stored lineages, and an empty one for each configured network that has none."""
    descriptions = networks(settings)
    configured = {
        Slot(model.name, size.name): Lineage(description=descriptions[model.name])
        for variant in settings.variants
        for model in settings.models_of(variant)
        for size in variant.bar_sizes
        if model.name in descriptions
    }
    return configured | dict(snapshot.resolver.lineages)


def _in_use(slot: Slot, resolver: VersionResolver) -> str | None:
    artifact = resolver.current(slot)
    return artifact.version if artifact else None


def _rows(slot: Slot, resolver: VersionResolver) -> list[dict[str, Any]]:
    lineage, in_use = resolver.lineages[slot], _in_use(slot, resolver)

    def row(name: str, status: str, trained_through: int) -> dict[str, Any]:
        return {
            **slot._asdict(),
            "version": name,
            "status": "damaged" if (slot, name) in resolver.refused else status,
            "serving": name == in_use,
            "pinned": name == lineage.pinned,
            "trained_through": format_cutoff(trained_through),
        }

    trained = [
        row(v.name, v.status, v.trained_through)
        | {"rival": v.rival, "score": v.score, "adapted": v.adapted}
        for v in reversed(lineage.versions)
    ]
    return trained + [row(v.version, "shipped", v.trained_through) for v in lineage.vintages()]
