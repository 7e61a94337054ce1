# For `promtool test rules`. Each case also holds a series that must stay quiet.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: a shock pages while it lasts, and also if no scrape saw it firing
    interval: 1m
    input_series:
      - {series: 'volstream_alert_firing{symbol="LONG", bar="1d", kind="shock", instance="a"}', values: 1x20}
      - {series: 'volstream_alert_age_seconds{symbol="LONG", bar="1d", kind="shock", instance="a"}', values: 0+60x20}
      - {series: 'volstream_alert_firing{symbol="BRIEF", bar="1s", kind="shock", instance="a"}', values: 0x20}
      - {series: 'volstream_alert_age_seconds{symbol="BRIEF", bar="1s", kind="shock", instance="a"}', values: _ 4+60x19}
      - {series: 'volstream_alert_firing{symbol="CALM", bar="1d", kind="spike", instance="a"}', values: 1x20}
    alert_rule_test:
      - eval_time: 1m
        alertname: VolatilityShock
        exp_alerts:
          - exp_labels: {symbol: BRIEF, bar: 1s, severity: critical, area: markets}
            exp_annotations:
              summary: BRIEF (1s) moved far outside its forecast.
              runbook: docs/runbook.md#volatilityshock
          - &long
            exp_labels: {symbol: LONG, bar: 1d, severity: critical, area: markets}
            exp_annotations:
              summary: LONG (1d) moved far outside its forecast.
              runbook: docs/runbook.md#volatilityshock
      - {eval_time: 10m, alertname: VolatilityShock, exp_alerts: [*long]}

  - name: a spike is one alert, though two workers show the symbol during a move
    interval: 1m
    input_series:
      - {series: 'volstream_alert_firing{symbol="A", bar="1d", kind="spike", instance="a"}', values: 1x3}
      - {series: 'volstream_alert_firing{symbol="A", bar="1d", kind="spike", instance="b"}', values: 1x3}
      - {series: 'volstream_volatility_relative{symbol="A", bar="1d", instance="a"}', values: 2.04x3}
      - {series: 'volstream_volatility_relative{symbol="A", bar="1d", instance="b"}', values: 2.04x3}
      - {series: 'volstream_alert_firing{symbol="B", bar="1d", kind="spike", instance="a"}', values: 0x3}
      - {series: 'volstream_volatility_relative{symbol="B", bar="1d", instance="a"}', values: 1.5x3}
    alert_rule_test:
      - eval_time: 1m
        alertname: VolatilitySpike
        exp_alerts:
          - exp_labels: {symbol: A, bar: 1d, severity: warning, area: markets}
            exp_annotations:
              summary: The volatility of A (1d) has jumped; it is now 2.0 times its recent level.
              runbook: docs/runbook.md#volatilityspike

  - name: only a portfolio with a budget can pass it
    interval: 1m
    input_series:
      - {series: 'volstream_car{portfolio="over"}', values: 110x2}
      - {series: 'volstream_car_budget{portfolio="over"}', values: 100x2}
      - {series: 'volstream_car{portfolio="under"}', values: 90x2}
      - {series: 'volstream_car_budget{portfolio="under"}', values: 100x2}
      - {series: 'volstream_car{portfolio="free"}', values: 900x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: CarOverBudget
        exp_alerts:
          - exp_labels: {portfolio: over, severity: critical, area: markets}
            exp_annotations:
              summary: The Cost-at-Risk of over is 110% of its budget.
              runbook: docs/runbook.md#caroverbudget

  - name: ten breaches in 250 are too many, nine are not, and a young series is not judged
    interval: 1m
    input_series:
      - {series: 'volstream_var_breaches{symbol="A", bar="1d", side="long"}', values: 10x2}
      - {series: 'volstream_var_breaches{symbol="A", bar="1d", side="short"}', values: 9x2}
      - {series: 'volstream_var_breaches_expected{symbol="A", bar="1d"}', values: 2.5x2}
      - {series: 'volstream_var_breaches{symbol="NEW", bar="1d", side="long"}', values: 2x2}
      - {series: 'volstream_var_breaches_expected{symbol="NEW", bar="1d"}', values: 0.05x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: VarBreachedTooOften
        exp_alerts:
          - exp_labels: {symbol: A, bar: 1d, side: long, severity: warning, area: models}
            exp_annotations:
              summary: The long VaR of A (1d) was breached 10 times in at most 250 returns.
              runbook: docs/runbook.md#varbreachedtoooften

  - name: old parameters count only where refits have failed
    interval: 1m
    input_series:
      - {series: 'volstream_parameter_age_bars{symbol="A", bar="1d", model="gjr"}', values: 120x2}
      - {series: 'volstream_refit_failures_total{symbol="A", bar="1d", model="gjr"}', values: 5x2}
      - {series: 'volstream_parameter_age_bars{symbol="A", bar="1d", model="yearly"}', values: 200x2}
      - {series: 'volstream_refit_failures_total{symbol="A", bar="1d", model="yearly"}', values: 0x2}
      - {series: 'volstream_parameter_age_bars{symbol="A", bar="1d", model="healed"}', values: 4x2}
      - {series: 'volstream_refit_failures_total{symbol="A", bar="1d", model="healed"}', values: 9x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: RefitsFailing
        exp_alerts:
          - exp_labels: {symbol: A, bar: 1d, model: gjr, severity: warning, area: models}
            exp_annotations:
              summary: gjr serves A (1d) with parameters that are 120 bars old.
              runbook: docs/runbook.md#refitsfailing

  - name: a degraded forecast is reported if it stays so
    interval: 1m
    input_series:
      - {series: 'volstream_forecast_status{symbol="A", bar="1d", status="degraded"}', values: 1x20}
      - {series: 'volstream_forecast_status{symbol="B", bar="1d", status="ok"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: ForecastDegraded, exp_alerts: []}
      - eval_time: 16m
        alertname: ForecastDegraded
        exp_alerts:
          - exp_labels: {symbol: A, bar: 1d, severity: warning, area: models}
            exp_annotations:
              summary: The forecasts of A (1d) are degraded.
              runbook: docs/runbook.md#forecastdegraded

  - name: a hundred days is stale for intraday bars only, and only while there is a trainer
    interval: 1m
    input_series:
      - {series: 'volstream_served_network_age_seconds{model="hybrid", bar="5m"}', values: 8640000x500}
      - {series: 'volstream_served_network_age_seconds{model="hybrid", bar="1mo"}', values: 8640000x500}
      - {series: 'up{job="volstream-trainer"}', values: 1x400 stale}
    alert_rule_test:
      - eval_time: 6h10m
        alertname: NetworkStale
        exp_alerts:
          - exp_labels: {model: hybrid, bar: 5m, severity: info, area: models}
            exp_annotations:
              summary: The network hybrid (5m) has no training data from the last 100 days.
              runbook: docs/runbook.md#networkstale
      - {eval_time: 8h, alertname: NetworkStale, exp_alerts: []}

  - name: one failed round passes, and one every hour does not
    interval: 1m
    input_series:
      - {series: 'up{job="volstream-trainer"}', values: 1x500}
      - {series: 'volstream_trainer_failures_total{job="volstream-trainer"}', values: 0x9 1x239 2x59 3x59 4x59}
    alert_rule_test:
      - {eval_time: 135m, alertname: TrainerFailing, exp_alerts: []}
      - eval_time: 400m
        alertname: TrainerFailing
        exp_alerts:
          - exp_labels: {job: volstream-trainer, severity: warning, area: models}
            exp_annotations:
              summary: The trainer is down, or its rounds keep failing.
              runbook: docs/runbook.md#trainerfailing

  - name: a silent feed is stale only while its market is open
    interval: 1m
    input_series:
      - {series: 'volstream_forecast_age_bars{symbol="OPEN", bar="1m"}', values: 0+1x10}
      - {series: 'volstream_market_open{symbol="OPEN", bar="1m"}', values: 1x10}
      - {series: 'volstream_forecast_age_bars{symbol="SHUT", bar="1m"}', values: 9x10}
      - {series: 'volstream_market_open{symbol="SHUT", bar="1m"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 3m, alertname: FeedStale, exp_alerts: []}
      - eval_time: 4m
        alertname: FeedStale
        exp_alerts:
          - exp_labels: {symbol: OPEN, bar: 1m, severity: warning, area: pipeline}
            exp_annotations:
              summary: OPEN (1m) has had no forecast for 4 bars of an open market.
              runbook: docs/runbook.md#feedstale

  - name: a burst of lag passes, and lasting lag does not
    interval: 1m
    input_series:
      - {series: 'volstream_consumer_lag{partition="0"}', values: 50000x2 0x6 8000x10}
      - {series: 'volstream_consumer_lag{partition="1"}', values: 0x9 7000x10}
    alert_rule_test:
      - {eval_time: 6m, alertname: ConsumerLagging, exp_alerts: []}
      - eval_time: 16m
        alertname: ConsumerLagging
        exp_alerts:
          - exp_labels: {severity: warning, area: pipeline}
            exp_annotations:
              summary: The workers are 15k records behind.
              runbook: docs/runbook.md#consumerlagging

  - name: rejections count as a share of all prices
    interval: 1m
    input_series:
      - {series: 'volstream_prices_total{outcome="accepted"}', values: 0+900x60}
      - {series: 'volstream_prices_total{outcome="rejected"}', values: 0+1x29 130+100x30}
    alert_rule_test:
      - {eval_time: 25m, alertname: PricesRejected, exp_alerts: []}
      - eval_time: 55m
        alertname: PricesRejected
        exp_alerts:
          - exp_labels: {severity: warning, area: pipeline}
            exp_annotations:
              summary: 10% of the last 15 minutes' prices were rejected.
              runbook: docs/runbook.md#pricesrejected

  - name: the first damaged record is reported, though its counter never rose
    interval: 1m
    input_series:
      - {series: 'volstream_rejections_total{reason="corrupt_state"}', values: _x5 1x40}
      - {series: 'volstream_rejections_total{reason="wrong_partition"}', values: 0x29 1x15}
      - {series: 'volstream_rejections_total{reason="bad_time"}', values: 0+5x45}
    alert_rule_test:
      - eval_time: 6m
        alertname: RejectionNeedsOperator
        exp_alerts:
          - exp_labels: {reason: corrupt_state, severity: warning, area: pipeline}
            exp_annotations:
              summary: "A symbol or portfolio gets no forecasts: corrupt_state."
              runbook: docs/runbook.md#rejectionneedsoperator
      - eval_time: 35m
        alertname: RejectionNeedsOperator
        exp_alerts:
          - exp_labels: {reason: wrong_partition, severity: warning, area: pipeline}
            exp_annotations:
              summary: "A symbol or portfolio gets no forecasts: wrong_partition."
              runbook: docs/runbook.md#rejectionneedsoperator

  - name: one worker is down, one is stuck, and then discovery loses both
    interval: 1m
    input_series:
      - {series: 'up{job="volstream-worker", instance="a"}', values: 0x10 stale}
      - {series: 'up{job="volstream-worker", instance="b"}', values: 1x10 stale}
      - {series: 'volstream_ready{job="volstream-worker", instance="b"}', values: 1 0x9 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: WorkerDown, exp_alerts: []}
      - {eval_time: 3m, alertname: WorkerNotReady, exp_alerts: []}
      - {eval_time: 8m, alertname: NoWorkers, exp_alerts: []}
      - eval_time: 3m
        alertname: WorkerDown
        exp_alerts:
          - exp_labels: {job: volstream-worker, instance: a, severity: warning, area: pipeline}
            exp_annotations:
              summary: The worker at a does not answer.
              runbook: docs/runbook.md#workerdown
      - eval_time: 8m
        alertname: WorkerNotReady
        exp_alerts:
          - exp_labels: {job: volstream-worker, instance: b, severity: critical, area: pipeline}
            exp_annotations:
              summary: The worker at b is not working; its /readyz says why.
              runbook: docs/runbook.md#workernotready
      - eval_time: 14m
        alertname: NoWorkers
        exp_alerts:
          - exp_labels: {severity: critical, area: pipeline}
            exp_annotations:
              summary: No worker answers, so no forecast is being made.
              runbook: docs/runbook.md#noworkers

  - name: one book is in trouble, and another is not
    interval: 1m
    input_series:
      - {series: 'volstream_book_limit_use_ratio{book="a", measure="var"}', values: 0.9x4 1.2x70}
      - {series: 'volstream_book_limit_use_ratio{book="b", measure="var"}', values: 1x75}
      - {series: 'volstream_book_alert_firing{book="a", kind="book_loss"}', values: 1x75}
      - {series: 'volstream_book_alert_firing{book="a", kind="book_correlation"}', values: 1x75}
      - {series: 'volstream_book_alert_firing{book="b", kind="book_loss"}', values: 0x75}
      - {series: 'volstream_book_status{book="a", status="degraded"}', values: 1x75}
      - {series: 'volstream_book_status{book="b", status="ok"}', values: 1x75}
      - {series: 'volstream_book_age_seconds{book="a"}', values: 691200x75}
      - {series: 'volstream_book_age_seconds{book="b"}', values: 500000x75}
      - {series: 'volstream_rejections_total{reason="bad_position"}', values: _x5 1x70}
    alert_rule_test:
      - {eval_time: 2m, alertname: BookOverLimit, exp_alerts: []}
      - {eval_time: 10m, alertname: BookDegraded, exp_alerts: []}
      - {eval_time: 40m, alertname: PositionsRejected, exp_alerts: []}
      - eval_time: 6m
        alertname: BookOverLimit
        exp_alerts:
          - exp_labels: {book: a, measure: var, severity: critical, area: books}
            exp_annotations:
              summary: "The var of a is 120% of its limit."
              runbook: docs/runbook.md#bookoverlimit
      - eval_time: 6m
        alertname: BookLossBeyondVar
        exp_alerts:
          - exp_labels: {book: a, severity: warning, area: books}
            exp_annotations:
              summary: "a lost more than its VaR on the last day."
              runbook: docs/runbook.md#booklossbeyondvar
      - eval_time: 6m
        alertname: BookCorrelationsJumped
        exp_alerts:
          - exp_labels: {book: a, severity: warning, area: books}
            exp_annotations:
              summary: "The positions of a move together more than usual."
              runbook: docs/runbook.md#bookcorrelationsjumped
      - eval_time: 20m
        alertname: BookDegraded
        exp_alerts:
          - exp_labels: {book: a, severity: warning, area: books}
            exp_annotations:
              summary: "The risk of a leaves out a position or uses a suspect price."
              runbook: docs/runbook.md#bookdegraded
      - eval_time: 70m
        alertname: BookNotValued
        exp_alerts:
          - exp_labels: {book: a, severity: warning, area: books}
            exp_annotations:
              summary: "a has had no close for 8 days."
              runbook: docs/runbook.md#booknotvalued
      - eval_time: 6m
        alertname: PositionsRejected
        exp_alerts:
          - exp_labels: {reason: bad_position, severity: critical, area: books}
            exp_annotations:
              summary: "A positions message was rejected: bad_position."
              runbook: docs/runbook.md#positionsrejected
