route:
  receiver: webhook
  # When the whole market moves, one notification lists every symbol.
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: [area="markets"]
      group_wait: 2s
      group_interval: 15s
      repeat_interval: 24h
    - matchers: [area="models"]
      repeat_interval: 4d
    - matchers: [alertname="FeedStale"]
      group_wait: 5s
      group_interval: 1m

# Report the cause, and not each of its effects.
inhibit_rules:
  - source_matchers: [alertname="NoWorkers"]
    target_matchers: [alertname="WorkerDown"]
  - source_matchers: [alertname=~"WorkerNotReady|ConsumerLagging"]
    target_matchers: [alertname="FeedStale"]

receivers:
  - name: webhook
    webhook_configs:
      # receiver.py, which only prints them. Put your own address here.
      - url: http://receiver:9095/alerts
        send_resolved: true
        max_alerts: 200
