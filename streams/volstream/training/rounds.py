"""One round of training, promotion and rollback: the same for the trainer and for `--retrain`."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec

from msgspec.structs import replace

from volmodels.model import Bar
from volmodels.neural.champion_challenger import HORIZONS
from volmodels.neural.description import NetworkDescription
from volmodels.neural.live import HybridSpec
from volstream.errors import UserError
from volstream.settings.schema import Settings
from volstream.training.adapting import adapt
from volstream.training.holdout import review_champion, train_challenger
from volstream.training.lineage import Lineage, Slot, VersionResolver
from volstream.training.shipped import first_trained_before
from volstream.training.task import RoundResult, TrainingTask

Histories = Mapping[tuple[str, str], Sequence[Bar]]  # by symbol and bar size


def require_torch(purpose: str) -> None:
    if find_spec("torch") is None:
        raise UserError(f"{purpose} needs torch: pip install 'volstream[train]'.")


def networks(settings: Settings) -> dict[str, NetworkDescription]:
    """The models in use that are networks."""
    return {
        model.name: model.spec.describe()
        for variant in settings.variants
        for model in settings.models_of(variant)
        if model.kind == "hybrid" and isinstance(model.spec, HybridSpec)
    }


def chosen_symbols(settings: Settings, series: Iterable[tuple[str, str]]) -> dict[Slot, list[str]]:
    """The symbols that each network learns from: at most `max_symbols`, by a stable hash."""
    chosen: dict[Slot, list[str]] = {}
    names = networks(settings)
    for symbol, bar in sorted(series, key=lambda key: (zlib.crc32(key[0].encode()), key)):
        for model in settings.models_of(settings.for_symbol(symbol)):
            if model.name in names:
                chosen.setdefault(Slot(model.name, bar), []).append(symbol)
    return {slot: chosen[slot][: settings.trainer.max_symbols] for slot in sorted(chosen)}


def training_tasks(settings: Settings, histories: Histories) -> list[TrainingTask]:
    found, descriptions = [], networks(settings)
    with_bars = [series for series, bars in histories.items() if bars]
    for slot, symbols in chosen_symbols(settings, with_bars).items():
        longest = max(max(settings.for_symbol(symbol).horizons) for symbol in symbols)
        series = [histories[symbol, slot.bar] for symbol in symbols]
        gap_bars = max(longest, int(HORIZONS[-1]))
        found.append(TrainingTask(slot, descriptions[slot.model], series, gap_bars))
    return found


def run_round(task: TrainingTask, resolver: VersionResolver, settings: Settings) -> RoundResult:
    """Adapts the shipped weights where they apply, and otherwise trains a whole network."""
    slot, rules, payloads = task.slot, settings.trainer, resolver.payloads
    lineage = resolver.lineages.get(slot, Lineage()).with_description(task.description)
    newest = max(bars[-1].time for bars in task.series)
    lineage = replace(lineage, history_through=newest)
    if lineage.pinned:
        return RoundResult(lineage, f"{slot}: pinned to {lineage.pinned}, so not retrained.")

    review = review_champion(task, lineage, payloads, rules)
    lineage = review.lineage if review else lineage
    if vintage := first_trained_before(newest, lineage.vintages()):
        result = adapt(task, lineage, vintage, rules)
    else:
        result = train_challenger(task, lineage, payloads, rules)
    if review is None:
        return result
    message = f"{review.message} {result.message}"
    return result._replace(message=message, rolled_back=True, is_notable=True)
