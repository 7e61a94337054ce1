import io.debezium.data.Envelope;
import io.debezium.data.VariableScaleDecimal;
import io.debezium.time.MicroTimestamp;
import java.math.BigDecimal;
import java.time.Instant;
import java.util.Map;
import org.apache.kafka.connect.data.*;
import org.apache.kafka.connect.json.JsonConverter;

/** Prints a label and a record on each line, as Kafka Connect's JSON converter writes them. */
public class Converted {
    static final Instant MORNING = Instant.parse("2024-03-01T14:30:00.123Z");

    public static void main(String[] arguments) {
        var day = java.util.Date.from(Instant.parse("2024-03-01T00:00:00Z"));
        var close = row(Date.SCHEMA, day, Decimal.schema(2), new BigDecimal("17.05"));
        print("close", close, true, "BASE64");
        print("numeric", close, true, "NUMERIC");
        print("schemaless", close, false, "NUMERIC");
        print("scaleless", close, false, "BASE64");
        var early = java.util.Date.from(Instant.parse("1971-08-16T00:00:00Z"));
        print("early", row(Timestamp.SCHEMA, early, Decimal.schema(3), new BigDecimal("-36.980")), true, "BASE64");

        var anyScale = VariableScaleDecimal.schema();
        var price = VariableScaleDecimal.fromLogical(anyScale, new BigDecimal("17.5"));
        print("micros", row(MicroTimestamp.schema(), MORNING.toEpochMilli() * 1000, anyScale, price), true, "BASE64");

        var before = row(io.debezium.time.Date.schema(), 19783, Decimal.schema(2), new BigDecimal("17.05"));
        var after = new Struct(before.schema()).put("ric", "ACME").put("day", 19783).put("px", new BigDecimal("17.50"));
        var source = new Struct(SchemaBuilder.struct().build());
        var events = Envelope.defineSchema().withName("db.eod.Envelope").withRecord(before.schema()).withSource(source.schema()).build();
        print("snapshot", events.read(before, source, MORNING), true, "BASE64");
        print("insert", events.create(before, source, MORNING), true, "BASE64");
        print("update", events.update(before, after, source, MORNING), true, "BASE64");
        print("delete", events.delete(after, source, MORNING), true, "BASE64");
    }

    static Struct row(Schema timeType, Object time, Schema priceType, Object price) {
        var schema = SchemaBuilder.struct().optional().field("ric", Schema.STRING_SCHEMA).field("day", timeType).field("px", priceType);
        return new Struct(schema.build()).put("ric", "ACME").put("day", time).put("px", price);
    }

    static void print(String label, Struct value, boolean withSchema, String decimals) {
        var converter = new JsonConverter();
        converter.configure(Map.of("schemas.enable", withSchema, "decimal.format", decimals), false);
        System.out.println(label + " " + new String(converter.fromConnectData("eod", value.schema(), value)));
    }
}
