-- From store format 1 to format 2. Never edit this file: a later format is a migration in schema.py.

-- Who ran it (user@host), from where, with which libraries (JSON), and the reason of a correction.
ALTER TABLE runs ADD COLUMN operator VARCHAR;
ALTER TABLE runs ADD COLUMN started_by VARCHAR;
ALTER TABLE runs ADD COLUMN libraries VARCHAR;
ALTER TABLE runs ADD COLUMN reason VARCHAR;
-- JSON: parts of earlier runs that had been edited, and that this run's restatement accepted.
ALTER TABLE runs ADD COLUMN accepted_edits VARCHAR;
-- What changed besides the level.
ALTER TABLE restatements ADD COLUMN detail VARCHAR;
ALTER TABLE observations_versions ADD COLUMN type VARCHAR DEFAULT '';
ALTER TABLE observations_versions ADD COLUMN currency VARCHAR DEFAULT '';
ALTER TABLE observations_versions ADD COLUMN adjusted VARCHAR DEFAULT '';

-- parts is JSON, with a digest of each kind of row that the run added or removed.
-- hash is the SHA-256 of the previous run's hash followed by parts.
CREATE TABLE chain (run INTEGER, parts VARCHAR, hash VARCHAR);

DELETE FROM meta WHERE key LIKE 'digests of %';

CREATE TABLE local_roll_indices (
    date DATE, series VARCHAR, market VARCHAR, level DOUBLE, contract VARCHAR, price DOUBLE, price_date DATE,
    exit_price DOUBLE, age DOUBLE, cost_rate DOUBLE, source VARCHAR
);
CREATE TABLE traded_roll_indices AS FROM local_roll_indices;
CREATE TABLE cmfi (
    date DATE, series VARCHAR, market VARCHAR, cmfi_1m DOUBLE, flat_1m BOOLEAN, cmfi_13m DOUBLE, flat_13m BOOLEAN,
    source VARCHAR
);
CREATE TABLE carry (date DATE, series VARCHAR, market VARCHAR, carry DOUBLE, oldest DATE, source VARCHAR);

-- Sub-indices that were materialised without their index.
CREATE TABLE unpublished_days AS FROM node_days LIMIT 0;
