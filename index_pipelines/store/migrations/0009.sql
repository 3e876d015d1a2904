-- Format 9: families. A segment's rows are stored under its family's `index_id`.

CREATE TABLE history.segments (
    index_id VARCHAR, date DATE, segment_id VARCHAR, name VARCHAR, pattern VARCHAR, classes VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.segment_members (
    index_id VARCHAR, date DATE, segment_id VARCHAR, security_id VARCHAR, factor DOUBLE, price DOUBLE, fx_rate DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- One row has all the variants, and other currencies are derived. In the shape of `levels`, ten years of a large family
-- would be a quarter of a billion rows.
CREATE TABLE history.segment_levels (
    index_id VARCHAR, date DATE, segment_id VARCHAR, price DOUBLE, price_divisor DOUBLE, gross DOUBLE,
    gross_divisor DOUBLE, net DOUBLE, net_divisor DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

ALTER TABLE history.restatements ADD COLUMN segment_id VARCHAR;
ALTER TABLE history.corrections ADD COLUMN segment_id VARCHAR;
