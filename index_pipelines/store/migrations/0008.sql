-- Format 8: what a holdings file says of its fund and its prices, and dividends that a vendor has restated for splits.

ALTER TABLE history.compositions ADD COLUMN stated_price DOUBLE;
ALTER TABLE history.compositions ADD COLUMN fund_name VARCHAR;
ALTER TABLE history.compositions ADD COLUMN fund_isin VARCHAR;
ALTER TABLE spare.compositions ADD COLUMN stated_price DOUBLE;
ALTER TABLE spare.compositions ADD COLUMN fund_name VARCHAR;
ALTER TABLE spare.compositions ADD COLUMN fund_isin VARCHAR;

ALTER TABLE history.corporate_actions ADD COLUMN adjusted_through DATE;
ALTER TABLE spare.corporate_actions ADD COLUMN adjusted_through DATE;
