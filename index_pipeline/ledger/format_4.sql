-- From store format 3 to format 4. Never edit this file: a later format is a migration in schema.py.

-- The first day from which the run wrote the rulebook's records. Empty for the runs of earlier formats.
ALTER TABLE publications ADD COLUMN records_from DATE;
ALTER TABLE holidays_versions ADD COLUMN replaces VARCHAR DEFAULT '';

-- One row for each doubt that holds a day. doubted is JSON: the values that a confirmation would release.
CREATE TABLE hold_versions (
    date DATE, rulebook VARCHAR, input VARCHAR, reason VARCHAR, doubted VARCHAR, folder VARCHAR,
    added_in INTEGER, removed_in INTEGER
);

-- Each run's source says whether its data were simulated, and the chain covers that.
DELETE FROM meta WHERE key = 'data';
-- The profits of the day after a link are replayed.
DELETE FROM facts WHERE name LIKE 'profit of %';

CREATE TABLE weights_versions (
    date DATE, "index" VARCHAR, member VARCHAR, weight DOUBLE, added_in INTEGER, removed_in INTEGER
);
