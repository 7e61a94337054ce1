"""For whoever is on call: rate, lag, latency, rejections and the workers themselves."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.panels import (
    Panel,
    PanelInfo,
    bar_gauge,
    build_dashboard,
    firing_alerts,
    graph,
    stat,
)

_WORKERS = '{job="volstream-worker"}'


def build() -> Dashboard:
    return build_dashboard(
        "Pipeline",
        "From the prices topic to the forecasts.",
        [],
        'area="pipeline"',
        {"What is unusual right now?": _unusual(), "Flow": _flow(), "Workers": _workers()},
    )


def _rate(counter: str, by: str = "") -> str:
    return f"sum by ({by}) (rate(volstream_{counter}[$__rate_interval]))"


def _quantile(histogram: str, share: float) -> str:
    return f"histogram_quantile({share}, {_rate(f'{histogram}_bucket', 'le')})"


def _unusual() -> list[Panel]:
    return [
        stat(
            PanelInfo("Workers ready", "Those whose /readyz answers 200.", "none", 5),
            "sum(volstream_ready) or vector(0)",
            {1: "green"},
            base="red",
        ),
        stat(PanelInfo("Prices", "Received per second.", "cps", 5), _rate("prices_total")),
        stat(
            PanelInfo("Lag", "Records of prices still to read.", "short", 5),
            "sum(max by (partition) (volstream_consumer_lag))",
            {1000: "orange", 10_000: "red"},
        ),
        stat(
            PanelInfo("Rejected", "Prices, in the last 15 minutes.", "short", 5),
            'round(sum(increase(volstream_prices_total{outcome="rejected"}[15m])))',
            {1: "orange"},
        ),
        stat(
            PanelInfo("Not shown", "Series beyond the limits in [metrics].", "short", 4),
            "sum(volstream_series_omitted)",
        ),
        bar_gauge(
            PanelInfo("Oldest forecasts", "Trading time since the last forecast.", "suffix: bars"),
            "topk(10, min by (symbol, bar) (volstream_forecast_age_bars))",
            "{{symbol}} {{bar}}",
            {2: "orange", 3.5: "red"},
            symbols=False,
        ).decimals(1),
        firing_alerts("pipeline", "symbol, reason, instance", 12),
    ]


def _flow() -> list[Panel]:
    def quantiles(histogram: str) -> dict[str, str]:
        return {"median": _quantile(histogram, 0.5), "99th percentile": _quantile(histogram, 0.99)}

    return [
        graph(
            PanelInfo("Prices in", "By outcome.", "cps", 8),
            {"{{outcome}}": _rate("prices_total", "outcome")},
            stacked=True,
        ),
        graph(
            PanelInfo("Messages out", "By topic.", "cps", 8),
            {"{{topic}}": _rate("messages_total", "topic")},
        ),
        graph(
            PanelInfo("Rejections", "The topic prices.rejected holds each one.", "cps", 8),
            {"{{reason}}": _rate("rejections_total", "reason")},
        ),
        graph(
            PanelInfo("Lag by partition", "Records still to read.", "short", 8),
            {
                "prices {{partition}}": "max by (partition) (volstream_consumer_lag)",
                "portfolio.factors": "sum(max by (partition) (volstream_factor_lag))",
            },
        ),
        graph(
            PanelInfo(
                "Latency", "From a price's Kafka timestamp to its acknowledged output.", "s", 8
            ),
            quantiles("latency_seconds"),
        ),
        graph(
            PanelInfo("Commit time", "To save a batch in Redis.", "s", 8),
            quantiles("commit_duration_seconds"),
        ),
    ]


def _workers() -> list[Panel]:
    return [
        graph(
            PanelInfo("CPU", "Of one core: near 100%, add a worker.", "percentunit", 8),
            {"{{instance}}": f"rate(process_cpu_seconds_total{_WORKERS}[$__rate_interval])"},
        ),
        graph(
            PanelInfo(
                "Memory", "Resident; it grows with the symbols that a worker holds.", "bytes", 8
            ),
            {"{{instance}}": f"process_resident_memory_bytes{_WORKERS}"},
        ),
        graph(
            PanelInfo("Reloads", "Partitions loaded again after an outage or an edit.", "cps", 8),
            {"{{cause}}": _rate("partition_reloads_total", "cause")},
        ),
    ]
