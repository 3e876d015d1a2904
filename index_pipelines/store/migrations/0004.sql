-- Format 4: strategy indices, and the currency of a close.

CREATE TABLE history.index_levels (
    index_id VARCHAR, date DATE, level DOUBLE, variant VARCHAR, currency VARCHAR,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
CREATE TABLE history.interest_rates (
    rate_id VARCHAR, date DATE, rate DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
CREATE TABLE history.fx_forwards (
    date DATE, base VARCHAR, quote VARCHAR, rate DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
CREATE TABLE spare.index_levels AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.index_levels LIMIT 0;
CREATE TABLE spare.interest_rates AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.interest_rates LIMIT 0;
CREATE TABLE spare.fx_forwards AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.fx_forwards LIMIT 0;

CREATE TABLE history.workings (
    index_id VARCHAR, date DATE, variant VARCHAR, part VARCHAR, start_date DATE, start_level DOUBLE,
    underlying_start DOUBLE, underlying DOUBLE, exposure DOUBLE, volatility DOUBLE, rate DOUBLE, accrual DOUBLE,
    weight DOUBLE, spot_start DOUBLE, forward_start DOUBLE, spot DOUBLE, forward DOUBLE, interpolated_forward DOUBLE,
    hedge_result DOUBLE, limited DOUBLE, split DOUBLE, dividends DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

ALTER TABLE history.prices ADD COLUMN currency VARCHAR;
ALTER TABLE spare.prices ADD COLUMN currency VARCHAR;
