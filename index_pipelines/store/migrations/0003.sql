-- Format 3: what formulas gave at each review, and who waits to replace a leaver.

CREATE TABLE history.measures (
    index_id VARCHAR, implementation_date DATE, rule VARCHAR, measure VARCHAR, security_id VARCHAR, value DOUBLE,
    text VARCHAR, step VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
CREATE TABLE history.reserves (
    index_id VARCHAR, implementation_date DATE, security_id VARCHAR, rank INTEGER,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
