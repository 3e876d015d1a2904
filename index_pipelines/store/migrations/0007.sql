-- Format 7: ids for what earlier formats could tell apart only by a sentence. This script reads those sentences once.

-- The rule that kept a candidate out.
ALTER TABLE history.universe ADD COLUMN rule VARCHAR;
ALTER TABLE history.universe ALTER rule TYPE VARCHAR USING CASE
    WHEN selected THEN NULL
    WHEN starts_with(reason, 'recent close:') THEN 'recent_close'
    WHEN regexp_matches(reason, '^(exit|parent|override|selection|weighting|(caps|bounds)\.[^:]*):')
        THEN split_part(reason, ':', 1)
    ELSE 'screens.' || split_part(reason, ':', 1)
END;

-- A stored flag keeps its former id, to which the same flag still answers: see indices/former_flag_ids.py.
ALTER TABLE history.exceptions ADD COLUMN finding_id VARCHAR;
ALTER TABLE history.exceptions ALTER finding_id TYPE VARCHAR USING CASE
    WHEN kind IN (
        'price_scale', 'split_without_move', 'split_inverted', 'move_without_event', 'price_stale_for_days',
        'duplicate_event', 'dividend_scale', 'unknown_security', 'share_count_jump', 'identifier_returns',
        'fx_inverted', 'fx_stale_for_days', 'dividend_replaced', 'prices_on_closed_day',
        'rate_missing', 'forward_missing', 'fx_missing', 'rate_jump', 'series_jump', 'series_gap'
    ) THEN left(sha256(concat(security_id, ' ', kind, ' ', detail)), 8)
    WHEN kind = 'assumed_value' AND regexp_matches(detail, '^A blank .* passes the .* screen\.$')
        THEN regexp_replace(detail, '^A blank (.*?) passes the (.*) screen\.$', 'blank_passes:\2:\1')
END;

-- A cause as clients read it. "prices from fix.csv: close of A" becomes "prices: close of A".
-- A file's name can have a colon in it, so the name is taken up to its extension where it has one.
ALTER TABLE history.restatements ADD COLUMN client_cause VARCHAR;
ALTER TABLE history.restatements ALTER client_cause TYPE VARCHAR USING regexp_replace(
    cause,
    '(^|\| |was restated: )([a-z_]+) from (?:[^|]*?\.(?i:csv|tsv|txt|gz|zip|xlsx?|parquet)|.*?)(, withdrawn by |: )',
    '\1\2\3',
    'g'
);

-- Each cause of a restatement, or of the end of a hold. The audit log is matched to these by `cause_kind` and
-- `cause_key`, which indices/causes.py describes.
CREATE TABLE history.effects (
    index_id VARCHAR, made_at TIMESTAMP, effect VARCHAR, date DATE, subject VARCHAR, on_record BOOLEAN,
    cause_kind VARCHAR, cause_key VARCHAR, cause VARCHAR, client_cause VARCHAR,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- Earlier formats credited an act if a cause had its author and its reason. The audit log stays as they showed it.
INSERT INTO history.effects
WITH restated AS (
    SELECT index_id, restated_at, min(date) AS date, string_agg(DISTINCT cause, chr(10)) AS causes,
        arg_max(cause, date) AS cause, arg_max(client_cause, date) AS client_cause,
        (
            SELECT max(recorded_at) FROM history.progress p
            WHERE p.index_id = r.index_id AND step = 'levels' AND p.recorded_at < r.restated_at
        ) AS published_before
    FROM history.restatements r GROUP BY index_id, restated_at
),
acts AS (
    SELECT recorded_at AS made_at, 'load' AS kind, table_name AS subject, author, reason
    FROM files WHERE withdraws IS NOT NULL
    UNION SELECT recorded_at, 'load', 'overrides', author, reason FROM history.overrides
    UNION SELECT recorded_at, 'load', 'disruptions', author, reason FROM history.disruptions
    UNION SELECT made_at, 'ruling', NULL, author, reason FROM history.rulings
    UNION SELECT recorded_at, 'approval', index_id, author, reason FROM history.corrections WHERE status = 'approved'
),
credited AS (
    SELECT index_id, restated_at, kind,
        CASE WHEN kind = 'approval' THEN subject
        ELSE concat_ws(' ', strftime(made_at, '%Y-%m-%dT%H:%M:%S.%f'), subject) END AS key
    FROM restated JOIN acts ON published_before < made_at AND made_at <= restated_at
        AND contains(causes, concat('by ', author, ': ', reason))
    UNION
    SELECT index_id, restated_at, 'amendment',
        coalesce(nullif(regexp_extract(words, '(\S+) was restated', 1), ''), index_id) || ' ' || right(words, 10)
    FROM (
        SELECT *, unnest(regexp_extract_all(causes, '(\S+ was restated: )?the amendment of \d{4}-\d\d-\d\d')) AS words
        FROM restated
    )
),
every_cause AS (
    FROM credited
    UNION ALL
    SELECT index_id, restated_at, 'untyped', '' FROM restated
    WHERE contains(causes, ' | ') OR (index_id, restated_at) NOT IN (SELECT (index_id, restated_at) FROM credited)
)
SELECT index_id, restated_at, 'restated', date, NULL, false, kind, key, cause, client_cause, restated_at, NULL
FROM every_cause JOIN restated USING (index_id, restated_at) ORDER BY ALL;
