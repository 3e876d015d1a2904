-- Format 1. A row is current from recorded_at until superseded_at, both in UTC.

CREATE SCHEMA history;

CREATE TABLE commits (recorded_at TIMESTAMP NOT NULL, purpose VARCHAR NOT NULL);

CREATE TABLE files (
    file_id INTEGER NOT NULL, name VARCHAR NOT NULL, sha256 VARCHAR NOT NULL, table_name VARCHAR NOT NULL,
    generated BOOLEAN NOT NULL, recorded_at TIMESTAMP NOT NULL
);

CREATE TABLE history.rulebooks (
    index_id VARCHAR, rules VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.progress (
    index_id VARCHAR, step VARCHAR, through DATE, inputs_as_of TIMESTAMP, run_id VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- Inputs

CREATE TABLE history.securities (
    security_id VARCHAR, currency VARCHAR, valid_from DATE, name VARCHAR, ticker VARCHAR, isin VARCHAR,
    issuer_id VARCHAR, security_type VARCHAR, mic VARCHAR, country VARCHAR, country_of_incorporation VARCHAR,
    industry VARCHAR, listing_date DATE, has_options BOOLEAN, pending_deal BOOLEAN, in_bankruptcy BOOLEAN,
    audit_opinion_withdrawn BOOLEAN,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.prices (
    date DATE, security_id VARCHAR, close DOUBLE, volume DOUBLE, adjusted_for VARCHAR, adjusted_through DATE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.shares (
    date DATE, security_id VARCHAR, shares_outstanding DOUBLE, free_float DOUBLE, unlisted_shares DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.fx (
    date DATE, base VARCHAR, quote VARCHAR, rate DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.corporate_actions (
    security_id VARCHAR, ex_date DATE, kind VARCHAR, event_id VARCHAR, status VARCHAR, amount DOUBLE,
    currency VARCHAR, taxable BOOLEAN, amount_basis VARCHAR, new_shares DOUBLE, old_shares DOUBLE, price DOUBLE,
    other_security_id VARCHAR, other_price DOUBLE, pay_date DATE, announced_date DATE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.withholding_tax (
    country VARCHAR, rate DOUBLE, valid_from DATE, schedule VARCHAR,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.compositions (
    index_id VARCHAR, date DATE, security_id VARCHAR, index_shares DOUBLE, weight DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.memberships (
    universe_id VARCHAR, security_id VARCHAR, valid_from DATE, valid_to DATE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.financials (
    entity_id VARCHAR, period_start DATE, period_end DATE, published DATE, currency VARCHAR,
    net_written_premium DOUBLE, net_earned_premium DOUBLE, total_revenue DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.syndicate_control (
    syndicate_id VARCHAR, issuer_id VARCHAR, valid_from DATE, valid_to DATE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.attributes (
    date DATE, security_id VARCHAR, attribute VARCHAR, value DOUBLE, text VARCHAR,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.overrides (
    index_id VARCHAR, security_id VARCHAR, action VARCHAR, valid_from DATE, valid_to DATE, reason VARCHAR,
    author VARCHAR, status VARCHAR, price DOUBLE, index_shares DOUBLE, weight DOUBLE,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.disruptions (
    index_id VARCHAR, action VARCHAR, valid_from DATE, valid_to DATE, reason VARCHAR, author VARCHAR, status VARCHAR,
    file_id INTEGER, source_row INTEGER, recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- Results

CREATE TABLE history.calendar (
    index_id VARCHAR, kind VARCHAR, selection_date DATE, determination_date DATE, release_date DATE,
    implementation_date DATE, effective_date DATE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.universe (
    index_id VARCHAR, implementation_date DATE, security_id VARCHAR, selected BOOLEAN, reason VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.weights (
    index_id VARCHAR, implementation_date DATE, security_id VARCHAR, uncapped_weight DOUBLE, weight DOUBLE,
    index_shares DOUBLE, volatility DOUBLE, risk_contribution DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.levels (
    index_id VARCHAR, date DATE, variant VARCHAR, currency VARCHAR, level DOUBLE, divisor DOUBLE,
    market_value DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.adjustments (
    index_id VARCHAR, date DATE, variant VARCHAR, security_id VARCHAR, event_id VARCHAR, kind VARCHAR,
    price_before DOUBLE, price_after DOUBLE, shares_before DOUBLE, shares_after DOUBLE, divisor_before DOUBLE,
    divisor_after DOUBLE, sequence INTEGER, fx_rate DOUBLE, cash DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.exceptions (
    index_id VARCHAR, date DATE, security_id VARCHAR, kind VARCHAR, detail VARCHAR, step VARCHAR, review DATE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.restatements (
    index_id VARCHAR, date DATE, variant VARCHAR, old_level DOUBLE, new_level DOUBLE, restated_at TIMESTAMP,
    cause VARCHAR, currency VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.corrections (
    index_id VARCHAR, date DATE, variant VARCHAR, currency VARCHAR, status VARCHAR, published_level DOUBLE,
    correct_level DOUBLE, cause VARCHAR, author VARCHAR, reason VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.base_shares (
    index_id VARCHAR, date DATE, security_id VARCHAR, index_shares DOUBLE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
