-- From store format 2 to format 3. Never edit this file: a later format is a migration in schema.py.

CREATE TABLE legs (
    date DATE, rulebook VARCHAR, instrument VARCHAR, contract VARCHAR, share DOUBLE, price DOUBLE, price_date DATE,
    contribution DOUBLE
);
