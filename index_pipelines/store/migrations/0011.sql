-- Format 11: futures.

CREATE TABLE history.futures_prices (
    date DATE, root VARCHAR, contract VARCHAR, settlement DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
CREATE TABLE history.futures_contracts (
    root VARCHAR, contract VARCHAR, expiry DATE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
CREATE TABLE spare.futures_prices AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.futures_prices LIMIT 0;
CREATE TABLE spare.futures_contracts AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.futures_contracts LIMIT 0;
