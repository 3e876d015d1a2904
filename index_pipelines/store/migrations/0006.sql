-- Format 6: every version of each registered rulebook, with who signed for it; and failed steps.

CREATE TABLE history.registrations (
    index_id VARCHAR, rules VARCHAR, author VARCHAR, reason VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- Earlier formats know only the versions that a step was calculated under.
INSERT INTO history.registrations SELECT index_id, rules, NULL, NULL, recorded_at, superseded_at FROM history.rulebooks;

-- The step at which each index's last run failed, until that step succeeds.
CREATE TABLE history.failures (
    index_id VARCHAR, step VARCHAR, detail VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);
