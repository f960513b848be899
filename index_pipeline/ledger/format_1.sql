-- Store format 1. Never edit this file: a later format is a migration in schema.py.
-- A versioned row is valid from run added_in until run removed_in. Times are UTC.

CREATE TABLE meta (key VARCHAR, value VARCHAR);
INSERT INTO meta VALUES ('format_version', '1');

CREATE TABLE runs (run INTEGER, run_id VARCHAR, published_at TIMESTAMP, code_version VARCHAR, source VARCHAR);
-- outline and rules are digests of JSON documents.
CREATE TABLE documents (digest VARCHAR, text VARCHAR);
CREATE TABLE publications (
    run INTEGER, rulebook VARCHAR, rulebook_hash VARCHAR, last_day DATE, outline VARCHAR, rules VARCHAR
);
CREATE TABLE level_versions (
    date DATE, rulebook VARCHAR, "index" VARCHAR, level DOUBLE, unrounded DOUBLE, status VARCHAR,
    back_tested BOOLEAN, note VARCHAR, added_in INTEGER, removed_in INTEGER
);
CREATE TABLE restatements (
    run INTEGER, "index" VARCHAR, date DATE, old_level DOUBLE, new_level DOUBLE, kind VARCHAR, reason VARCHAR,
    outside_window BOOLEAN
);

CREATE TABLE futures_prices_versions (
    date DATE, market VARCHAR, contract VARCHAR, settle DOUBLE, added_in INTEGER, removed_in INTEGER
);
CREATE TABLE futures_contracts_versions (
    market VARCHAR, contract VARCHAR, last_trade DATE, first_notice DATE, roll_date DATE,
    added_in INTEGER, removed_in INTEGER
);
CREATE TABLE observations_versions (
    date DATE, id VARCHAR, field VARCHAR, value DOUBLE, added_in INTEGER, removed_in INTEGER
);
CREATE TABLE holidays_versions (calendar VARCHAR, date DATE, added_in INTEGER, removed_in INTEGER);
CREATE TABLE decisions_versions (
    date DATE, action VARCHAR, id VARCHAR, contract VARCHAR, field VARCHAR, value DOUBLE, until DATE,
    replacement VARCHAR, reason VARCHAR, added_in INTEGER, removed_in INTEGER
);
CREATE TABLE official_levels_versions (
    date DATE, "index" VARCHAR, level DOUBLE, added_in INTEGER, removed_in INTEGER
);

-- The records behind the current levels.
CREATE TABLE node_days (
    date DATE, rulebook VARCHAR, "index" VARCHAR, unrounded DOUBLE, level DOUBLE, status VARCHAR,
    back_tested BOOLEAN, note VARCHAR, profit DOUBLE, interest DOUBLE, cost DOUBLE, fee DOUBLE,
    exposure DOUBLE, leverage DOUBLE, volatility DOUBLE, bound VARCHAR, rebalanced BOOLEAN
);
CREATE TABLE rebalancings (
    date DATE, rulebook VARCHAR, "index" VARCHAR, member VARCHAR, signal DOUBLE, rank DOUBLE,
    volatility DOUBLE, weight DOUBLE, units DOUBLE, bound VARCHAR
);
CREATE TABLE facts (date DATE, rulebook VARCHAR, "index" VARCHAR, name VARCHAR, value DOUBLE);
CREATE TABLE positions (date DATE, rulebook VARCHAR, "index" VARCHAR, instrument VARCHAR, units DOUBLE);
CREATE TABLE marks (
    date DATE, rulebook VARCHAR, instrument VARCHAR, value DOUBLE, contract VARCHAR, price DOUBLE,
    price_date DATE, cost_rate DOUBLE, roll_date DATE, exit_price DOUBLE, entry_price DOUBLE
);
CREATE TABLE fixings (date DATE, rulebook VARCHAR, currency VARCHAR, per_euro DOUBLE, fixing_date DATE);
CREATE TABLE carried (date DATE, rulebook VARCHAR, used_by VARCHAR, input VARCHAR, dated DATE);

CREATE VIEW levels AS
SELECT v.date, v."index", v.level, v.unrounded, v.status, v.back_tested, v.note,
    (SELECT value = 'simulated' FROM meta WHERE key = 'data') AS simulated,
    r.run_id, r.published_at, p.rulebook_hash, r.code_version
FROM level_versions v
JOIN runs r ON r.run = v.added_in
JOIN publications p ON p.run = v.added_in AND p.rulebook = v.rulebook
WHERE v.removed_in IS NULL;
