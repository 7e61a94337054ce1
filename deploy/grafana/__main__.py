from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana import books, markets, models, pipeline

FOLDER = Path(__file__).with_name("dashboards")


def files() -> dict[Path, str]:
    encode = JSONEncoder(sort_keys=True, indent=1).encode
    sources = {"books": books, "markets": markets, "models": models, "pipeline": pipeline}
    built = {name: source.build() for name, source in sources.items()}
    return {FOLDER / f"{name}.json": encode(dashboard) + "\n" for name, dashboard in built.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
