-- From store format 4 to format 5. Never edit this file: a later format is a migration in schema.py.

-- Who made each decision and correction, and who approved it. ledger/proposals.py explains the columns.
CREATE TABLE proposal_versions (
    number INTEGER, subject VARCHAR, kind VARCHAR, content VARCHAR, date DATE, text VARCHAR, reason VARCHAR,
    made_by VARCHAR, made_at TIMESTAMP, made_in VARCHAR, state VARCHAR, folder VARCHAR,
    checked_by VARCHAR, checked_at TIMESTAMP, remark VARCHAR, added_in INTEGER, removed_in INTEGER
);

-- One row for each file that has reached a target. digest is its SHA-256, and date the day of its close or notice.
CREATE TABLE receipts (target VARCHAR, file VARCHAR, digest VARCHAR, time TIMESTAMP, date DATE, "index" VARCHAR);
-- A target's first delivery, and each one that ended otherwise than the one before. problem is empty if all arrived.
CREATE TABLE delivery_attempts (target VARCHAR, time TIMESTAMP, first_day DATE, problem VARCHAR);
