"""The versioned tables, and the columns that identify a row in each.

This module imports nothing, so that `export` starts quickly.
"""

INPUT_KEYS = {
    "securities": ("security_id", "valid_from"),
    "prices": ("date", "security_id"),
    "shares": ("date", "security_id"),
    "fx": ("date", "base", "quote"),
    "corporate_actions": ("event_id",),
    "withholding_tax": ("schedule", "country", "valid_from"),
    "compositions": ("index_id", "date", "security_id"),
    "memberships": ("universe_id", "security_id", "valid_from"),
    "financials": ("entity_id", "period_end", "published"),
    "syndicate_control": ("syndicate_id", "valid_from"),
    "attributes": ("date", "security_id", "attribute"),
    "overrides": ("index_id", "security_id", "valid_from"),
    "disruptions": ("index_id", "action", "valid_from"),
    "index_levels": ("index_id", "date", "variant"),
    "interest_rates": ("rate_id", "date"),
    "fx_forwards": ("date", "base", "quote"),
    "futures_prices": ("root", "date", "contract"),
    "futures_contracts": ("root", "contract"),
}

# After `index_id`, each key starts with the date that places a row in history.
RESULT_KEYS = {
    "calendar": ("index_id", "implementation_date"),
    "universe": ("index_id", "implementation_date", "security_id"),
    "weights": ("index_id", "implementation_date", "security_id"),
    "levels": ("index_id", "date", "variant", "currency"),
    "adjustments": ("index_id", "date", "variant", "sequence"),
    "exceptions": ("index_id", "date", "security_id", "kind", "detail", "step", "review"),
    "restatements": ("index_id", "date", "variant", "restated_at", "currency", "segment_id"),
    "corrections": ("index_id", "date", "variant", "currency", "status", "segment_id"),
    "base_shares": ("index_id", "date", "security_id"),
    "holds": ("index_id", "date", "flag"),
    "fixed_reviews": ("index_id", "implementation_date"),
    "fixed_weights": ("index_id", "implementation_date", "security_id"),
    "measures": ("index_id", "implementation_date", "rule", "measure", "security_id"),
    "reserves": ("index_id", "implementation_date", "security_id"),
    "workings": ("index_id", "date", "variant", "part"),
    "holdings": ("index_id", "date", "variant", "security_id"),
    "segments": ("index_id", "date", "segment_id"),
    "segment_members": ("index_id", "date", "segment_id", "security_id"),
    "segment_levels": ("index_id", "date", "segment_id"),
}

_OTHER_KEYS = {
    "rulebooks": ("index_id",),
    "registrations": ("index_id",),
    "failures": ("index_id",),
    "progress": ("index_id", "step"),
    "rulings": ("index_id", "made_at"),
    "effects": ("index_id", "made_at", "effect", "date", "subject", "cause_kind", "cause_key", "cause"),
}

KEYS = INPUT_KEYS | RESULT_KEYS | _OTHER_KEYS

# The columns that say where a row came from and when it was current. The views of current rows leave them out.
BOOKKEEPING = ("file_id", "source_row", "recorded_at", "superseded_at")
