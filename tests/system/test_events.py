"""Events on real Kafka: a pattern reaches the symbols of every partition, through a restart."""

from tests.support.engine import closes, walk, weekdays
from volstream.kafka.topics import partition_of
from volstream.messages.price import Price

SYMBOLS = ["A", "B", "C", "D", "E", "F"]
DAYS = weekdays(100)


def test_events_give_the_bytes_of_run_on_every_partition(pipeline, volstream, tmp_path):
    assert len({partition_of(symbol, 3, "murmur2") for symbol in SYMBOLS}) == 3
    columns = [closes(walk(90, seed), symbol) for seed, symbol in enumerate(SYMBOLS)]
    prices = [price for row in zip(*columns[:-1], strict=True) for price in row]
    calendar = tmp_path / "events.csv"
    calendar.write_text(f"date,symbol,event\n{DAYS[50]},*,fed\n{DAYS[70]},F,earnings\n")
    volstream("publish", "--events", calendar, env=pipeline.env)
    early = [*prices[:200], Price("[A-C]", DAYS[60], event="earnings"), *prices[200:220]]
    late = [
        Price("*", DAYS[55], event="fed", moved_from=DAYS[50]),
        *prices[220:],
        *columns[-1],  # a symbol that is new after the restart
    ]
    first = pipeline.worker()
    pipeline.publish(early)
    pipeline.drain()
    first.stop()
    pipeline.publish(late)
    pipeline.worker()

    pipeline.assert_publishes(pipeline.run([*early, *late], "--events", calendar))
    named = {
        message["symbol"]: [event["time"] for event in message["events"]]
        for message in pipeline.messages("forecasts.volatility")
        if message["time"] == DAYS[49]
    }
    expected = {symbol: [DAYS[55], DAYS[60]] for symbol in "ABC"}
    assert named == expected | {"D": [DAYS[55]], "E": [DAYS[55]], "F": [DAYS[55], DAYS[70]]}
