-- Format 5: stored holdings, and the revision of the calculation behind each result.

ALTER TABLE history.progress ADD COLUMN revision INTEGER DEFAULT 1;

CREATE TABLE history.holdings (
    index_id VARCHAR, date DATE, variant VARCHAR, security_id VARCHAR, index_shares DOUBLE, capping_factor DOUBLE,
    merged_on DATE,
    recorded_at TIMESTAMP NOT NULL, superseded_at TIMESTAMP
);

-- Earlier formats kept only the base shares and the adjustments. Every version of those becomes a version of the
-- holdings, so that a question about an earlier time gets the answer that it got then.
INSERT INTO history.holdings
WITH changes AS (
    SELECT index_id, date, variant, security_id, sequence, shares_after AS index_shares, recorded_at, superseded_at
    FROM history.adjustments WHERE shares_after <> shares_before
    UNION ALL
    -- The base shares are those of each variant, for as long as it has a first level.
    SELECT DISTINCT index_id, date, variant, security_id, 0, index_shares,
        greatest(base.recorded_at, level.recorded_at), least(base.superseded_at, level.superseded_at)
    FROM history.base_shares base JOIN history.levels level USING (index_id, date)
),
moments AS (
    SELECT index_id, date, variant, security_id, recorded_at AS since FROM changes
    UNION SELECT index_id, date, variant, security_id, superseded_at FROM changes WHERE superseded_at IS NOT NULL
),
periods AS (
    SELECT *, lead(since) OVER (PARTITION BY index_id, date, variant, security_id ORDER BY since) AS until FROM moments
),
-- A line is the last of its day's changes that were current in a period.
lines AS (
    SELECT index_id, date, variant, security_id, since, until,
        arg_max(index_shares, sequence) AS index_shares, max(sequence) = 0 AS is_base
    FROM periods JOIN changes USING (index_id, date, variant, security_id)
    WHERE recorded_at <= since AND coalesce(superseded_at > since, true)
    GROUP BY ALL
),
factors AS (
    SELECT index_id, security_id, implementation_date, arg_max(weight / uncapped_weight, recorded_at) AS factor
    FROM history.weights GROUP BY ALL
),
mergers AS (
    SELECT DISTINCT index_id, security_id, date FROM history.adjustments
    WHERE superseded_at IS NULL AND kind IN ('merger', 'takeover', 'acquisition') AND shares_after > shares_before
)
SELECT line.index_id, line.date, variant, line.security_id, index_shares,
    CASE WHEN index_shares > 0 THEN coalesce(factor, 1) ELSE 0 END,
    CASE WHEN index_shares > 0 THEN mergers.date END, since, until
-- A review is behind the closes after its implementation date, and the first one behind its own close too.
FROM (SELECT *, date + is_base::INTEGER AS reviewed_before FROM lines) line
ASOF LEFT JOIN factors ON factors.index_id = line.index_id AND factors.security_id = line.security_id
    AND line.reviewed_before > factors.implementation_date
ASOF LEFT JOIN mergers ON mergers.index_id = line.index_id AND mergers.security_id = line.security_id
    AND line.date >= mergers.date
ORDER BY line.index_id, line.date;
