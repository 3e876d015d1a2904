-- Format 2: an index on record, and loads that can be taken back.

-- A withdrawal is an entry of its own, which names the load that it takes back.
ALTER TABLE files ADD COLUMN withdraws INTEGER;
ALTER TABLE files ADD COLUMN author VARCHAR;
ALTER TABLE files ADD COLUMN reason VARCHAR;

ALTER TABLE history.disruptions ADD COLUMN flags VARCHAR;

-- The rows of a load that did not become current. They decide what stands once another load is withdrawn.
-- A row that `repeats` the current one, or `cancels` it, has only its key. One that was `beaten` is whole.
CREATE SCHEMA spare;
CREATE TABLE spare.securities AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.securities LIMIT 0;
CREATE TABLE spare.prices AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.prices LIMIT 0;
CREATE TABLE spare.shares AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.shares LIMIT 0;
CREATE TABLE spare.fx AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.fx LIMIT 0;
CREATE TABLE spare.corporate_actions AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.corporate_actions LIMIT 0;
CREATE TABLE spare.withholding_tax AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.withholding_tax LIMIT 0;
CREATE TABLE spare.compositions AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.compositions LIMIT 0;
CREATE TABLE spare.memberships AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.memberships LIMIT 0;
CREATE TABLE spare.financials AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.financials LIMIT 0;
CREATE TABLE spare.syndicate_control AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.syndicate_control LIMIT 0;
CREATE TABLE spare.attributes AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.attributes LIMIT 0;
CREATE TABLE spare.overrides AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.overrides LIMIT 0;
CREATE TABLE spare.disruptions AS
    SELECT * EXCLUDE (recorded_at, superseded_at), '' AS effect FROM history.disruptions LIMIT 0;

ALTER TABLE history.levels ADD COLUMN on_record BOOLEAN DEFAULT false;

CREATE TABLE history.fixed_reviews (
    index_id VARCHAR, implementation_date DATE, kind VARCHAR, selection_date DATE, determination_date DATE,
    release_date DATE, announced_for DATE, through DATE, inputs_as_of TIMESTAMP, revised_as_of TIMESTAMP,
    overrides VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.fixed_weights (
    index_id VARCHAR, implementation_date DATE, security_id VARCHAR, uncapped_weight DOUBLE, weight DOUBLE,
    index_shares DOUBLE, volatility DOUBLE, risk_contribution DOUBLE, value DOUBLE, struck_shares DOUBLE,
    struck_on DATE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

CREATE TABLE history.holds (
    index_id VARCHAR, date DATE, flag VARCHAR, security_id VARCHAR, kind VARCHAR, detail VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- The acts that leave no row in another table: reopening a review, and retiring an index.
CREATE TABLE history.rulings (
    index_id VARCHAR, action VARCHAR, date DATE, author VARCHAR, reason VARCHAR, made_at TIMESTAMP,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
