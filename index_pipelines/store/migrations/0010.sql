-- Format 10: who made each commit, acts that wait for a second person, and changes of users.

-- One row for each commit that wrote to the audit log. Each row's hash covers the row before it: see store/seals.py.
CREATE TABLE seals (
    recorded_at TIMESTAMP NOT NULL, via VARCHAR, user_name VARCHAR, confirmed_by VARCHAR, system_user VARCHAR,
    digest VARCHAR NOT NULL, hash VARCHAR NOT NULL
);

-- The life of each act that was asked for. Its first row has the request, and its last row has its state.
CREATE TABLE act_events (
    act_id INTEGER NOT NULL, state VARCHAR NOT NULL, person VARCHAR NOT NULL, reason VARCHAR, index_id VARCHAR,
    summary VARCHAR, request VARCHAR, effect VARCHAR, data_version VARCHAR, recorded_at TIMESTAMP NOT NULL
);

CREATE TABLE user_changes (name VARCHAR NOT NULL, change VARCHAR NOT NULL, recorded_at TIMESTAMP NOT NULL);
