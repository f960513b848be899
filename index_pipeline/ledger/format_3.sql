-- From store format 2 to format 3. Never edit this file: a later format is a migration in schema.py.

CREATE TABLE legs (
    date DATE, rulebook VARCHAR, instrument VARCHAR, contract VARCHAR, share DOUBLE, price DOUBLE, price_date DATE,
    contribution DOUBLE
);

-- From first to last, "index" has the levels that same_as had after the run. The publications' outlines say the same.
CREATE TABLE shared_nodes (
    rulebook VARCHAR, "index" VARCHAR, same_as VARCHAR, first DATE, last DATE, run INTEGER, live DATE
);

CREATE OR REPLACE VIEW levels AS
SELECT v.date, v."index", v.level, v.unrounded, v.status, v.back_tested, v.note,
    (SELECT value = 'simulated' FROM meta WHERE key = 'data') AS simulated,
    r.run_id, r.published_at, p.rulebook_hash, r.code_version
FROM (
    SELECT date, rulebook, "index", level, unrounded, status, back_tested, note, added_in
    FROM level_versions WHERE removed_in IS NULL
    UNION ALL
    SELECT date, o.rulebook, s."index", level, unrounded, status, coalesce(date < live, false), note, added_in
    FROM shared_nodes s JOIN level_versions o ON o."index" = same_as
    WHERE date BETWEEN first AND last AND added_in <= run AND coalesce(removed_in > run, true)
) v
JOIN runs r ON r.run = v.added_in
JOIN publications p ON p.run = v.added_in AND p.rulebook = v.rulebook;
