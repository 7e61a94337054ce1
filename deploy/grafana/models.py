"""For the owner of the models: their weights, their failures and the age of the networks."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.panels import (
    SELECTED,
    Panel,
    PanelInfo,
    bar_gauge,
    build_dashboard,
    firing_alerts,
    graph,
    selected,
    series_variables,
    stat,
    table,
)


def build() -> Dashboard:
    return build_dashboard(
        "Models",
        "Weights, losses, refits, particles and networks.",
        series_variables(),
        'area="models", symbol=~`${symbol:regex}|`',
        {"What is unusual right now?": _unusual(), "$symbol": _symbol(), "Networks": _networks()},
    )


def _unusual() -> list[Panel]:
    return [
        stat(
            PanelInfo("Degraded", "Series with a failed model or flat prices.", "none", 6),
            'sum(volstream_series{status="degraded"})',
            {1: "red"},
        ),
        stat(
            PanelInfo("Model problems", "Series that are degraded, or fail to refit.", "none", 6),
            'sum(volstream_series_of_concern{concern="model"})',
            {1: "orange"},
        ),
        stat(
            PanelInfo(
                "Many breaches",
                "Series whose VaR breaches exceed the expected count by three standard deviations.",
                "none",
                6,
            ),
            'sum(volstream_series_of_concern{concern="breaches"})',
            {1: "orange"},
        ),
        stat(
            PanelInfo("Warming up", "Series with too little history for a VaR.", "none", 6),
            'sum(volstream_series{status="warming_up"})',
        ),
        bar_gauge(
            PanelInfo("Most VaR breaches", "In 250 returns; at 99%, 2.5 are expected.", "none", 7),
            "topk(10, max by (symbol, bar, side) (volstream_var_breaches))",
            "{{symbol}} {{bar}} {{side}}",
            {5: "orange", 10: "red"},
        ),
        bar_gauge(
            PanelInfo("Mean weight", "Over the series that /metrics shows.", "percentunit", 7),
            "avg by (model) (volstream_model_weight)",
            "{{model}}",
            {},
            symbols=False,
        ),
        firing_alerts("models", "symbol, bar, model", 10),
    ]


def _symbol() -> list[Panel]:
    def by_model(metric: str) -> dict[str, str]:
        return {"{{model}}": selected(metric, "model")}

    models = selected("model_qlike", "model", 'model!="combined"')
    combined = f'max(volstream_model_qlike{{{SELECTED}, model="combined"}})'
    return [
        graph(
            PanelInfo("Weights", "In the combined one-bar forecast.", "percentunit", 8),
            by_model("model_weight"),
            stacked=True,
        ).max(1),
        graph(
            PanelInfo("Loss", "QLIKE over that of the combination: below 1 is better.", "none", 8),
            {"{{model}}": f"{models} / on () group_left () {combined}"},
        ),
        graph(
            PanelInfo(
                "Forecasts", "Each model's one-bar volatility, annualized.", "percentunit", 8
            ),
            by_model("model_volatility_annualized"),
        ),
        graph(
            PanelInfo("Age of parameters", "Bars since the last good refit.", "none", 6),
            by_model("parameter_age_bars"),
        ),
        graph(
            PanelInfo("Failures", "Total failed refits, and bars without the model.", "none", 6),
            {
                "{{model}} refits": selected("refit_failures_total", "model"),
                "{{model}} left out": selected("model_failures_total", "model"),
            },
        ),
        graph(
            PanelInfo(
                "Particles", "Effective sample size; 1 means the filter has collapsed.", "none", 6
            ),
            by_model("particle_effective_sample_size"),
        ).min(0),
        graph(
            PanelInfo("Hurst exponent", "The particle filter's; below 0.5 is rough.", "none", 6),
            by_model("particle_hurst"),
        ),
    ]


def _networks() -> list[Panel]:
    return [
        table(
            PanelInfo("Serving", "The age is the time since its training data ended.", "s"),
            "max by (model, bar, version) (volstream_served_network_age_seconds)",
            value="age",
            empty="No network is in use",
        ).height(8),
        graph(
            PanelInfo("Series by version", "A promotion reaches a series at its next bar.", "none"),
            {
                "{{model}} {{bar}} {{version}}": (
                    "sum by (model, bar, version) (volstream_served_network_series)"
                )
            },
            stacked=True,
        ),
        graph(
            PanelInfo("Training rounds", "Since the trainer started.", "none"),
            {
                "{{outcome}}": "sum by (outcome) (volstream_trainer_rounds_total)",
                "failed": "sum(volstream_trainer_failures_total)",
            },
        ),
        graph(
            PanelInfo(
                "Last challenger", "Its QLIKE over the champion's: below 1 is better.", "none"
            ),
            {"{{model}} {{bar}}": "max by (model, bar) (volstream_trainer_challenger_qlike_ratio)"},
        ),
    ]
