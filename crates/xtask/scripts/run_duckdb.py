"""The encounter and ranking steps in DuckDB SQL: `python run_duckdb.py folder runs threads`.

The folder holds what `payerd pricing generate` wrote, and payerd's encounters.csv, episodes.csv and ranks.csv. For each
step this prints the median seconds, the number of rows, and how many rows differ from payerd's.

Outside the timing, DuckDB gets its input in memory: with voids applied, ids as integers, each code's meaning already
looked up, and in order of member and date.
"""

import json
import os
import statistics
import sys
import time
from pathlib import Path

import duckdb

PLACES = "['inpatient', 'emergency', 'outpatient', 'surgery-center', 'urgent-care', 'office']"

LOAD_CLAIMS = """
CREATE TABLE raw AS FROM read_csv('claims.csv', types = {
    'allowed': 'DECIMAL(14,2)', 'location': 'BIGINT', 'practitioner': 'BIGINT', 'place': 'INT',
    'original_claim': 'VARCHAR', 'modifier': 'VARCHAR'});
CREATE TABLE providers AS SELECT id, (row_number() OVER (ORDER BY id))::INT AS number
FROM (SELECT location AS id FROM raw UNION SELECT practitioner FROM raw);
CREATE TABLE meanings AS SELECT code,
    min(type) FILTER (role = 'trigger') AS type,
    bit_or(1::BIGINT << type) FILTER (role = 'reversion') AS reverts
FROM (SELECT code FROM raw UNION SELECT diagnosis FROM raw) JOIN roles ON starts_with(code, stem) GROUP BY code;
CREATE TABLE lines AS SELECT
    member[2:]::INT AS member, split_part(claim, '-', 2)::INT AS claim, date, end_date,
    (claim_type = 'professional')::TINYINT AS is_professional,
    list_position([21, 23, 22, 24, 20, 11], place)::TINYINT AS place,
    site.number AS location, person.number AS practitioner, (allowed * 100)::BIGINT AS cents,
    service.type AS by_service, one.lateness AS service_lateness,
    illness.type AS by_diagnosis, other.lateness AS diagnosis_lateness,
    coalesce(service.reverts, 0) | coalesce(illness.reverts, 0) AS reverts
FROM raw
JOIN providers site ON site.id = location JOIN providers person ON person.id = practitioner
LEFT JOIN meanings service ON service.code = raw.code LEFT JOIN meanings illness ON illness.code = diagnosis
LEFT JOIN types one ON one.number = service.type LEFT JOIN types other ON other.number = illness.type
WHERE status <> 'void' AND claim NOT IN (SELECT original_claim FROM raw WHERE original_claim IS NOT NULL)
ORDER BY 1, date;
DROP TABLE raw;
"""

# Sort keys are packed into one integer, which DuckDB aggregates far faster than a struct.
ENCOUNTERS = """
CREATE OR REPLACE TABLE encounters AS
WITH spans AS (
    SELECT member, min(date) AS first_day, max(end_date) AS last_day FROM lines WHERE place = 1
    GROUP BY member, claim, CASE WHEN is_professional = 1 THEN date END
), marked AS (
    SELECT *, coalesce(first_day > max(last_day) OVER (
        PARTITION BY member ORDER BY first_day ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), true) AS is_new
    FROM spans
), stays AS MATERIALIZED (
    SELECT member, min(first_day) AS first_day, max(last_day) AS last_day
    FROM (SELECT *, sum(is_new::INT) OVER (PARTITION BY member ORDER BY first_day) AS stay FROM marked)
    GROUP BY member, stay
), placed AS NOT MATERIALIZED (
    SELECT lines.*, coalesce(first_day, date) AS start, coalesce(last_day, date) AS stop
    FROM lines LEFT JOIN stays ON stays.member = lines.member AND date BETWEEN first_day AND last_day
), reverted AS (
    SELECT member, start, bit_or(reverts) AS barred FROM placed WHERE reverts <> 0 GROUP BY ALL
), grouped AS MATERIALIZED (
    SELECT member, start, max(stop) AS stop, min(place) AS place, sum(cents)::BIGINT AS cents,
        min(location) AS location, min(practitioner) AS practitioner,
        min(location) <> max(location) OR min(practitioner) <> max(practitioner) AS is_mixed,
        (min(least(
            CASE WHEN (coalesce(barred, 0) >> by_service) & 1 = 0
                THEN (service_lateness << 50) + ((4000000000 - cents) << 8) + by_service END,
            CASE WHEN (coalesce(barred, 0) >> by_diagnosis) & 1 = 0
                THEN (diagnosis_lateness << 50) + ((4000000000 - cents) << 8) + by_diagnosis END)) & 255)::INT AS type
    FROM placed LEFT JOIN reverted USING (member, start) GROUP BY member, start
), attributed AS (
    SELECT member, start, stop, type, place, total,
        min((is_professional::BIGINT << 60) + rest + location) & 65535 AS location,
        min(((1 - is_professional)::BIGINT << 60) + rest + practitioner) & 65535 AS practitioner
    FROM (
        SELECT member, start, mixed.stop, type, mixed.place, mixed.cents AS total,
            is_professional, placed.location, placed.practitioner,
            ((NOT coalesce(by_service = type OR by_diagnosis = type, false))::BIGINT << 59)
                + ((4000000000 - placed.cents) << 16) AS rest
        FROM placed JOIN (FROM grouped WHERE is_mixed) mixed USING (member, start)
    ) GROUP BY ALL
)
SELECT member, start, stop, type, place, cents, location, practitioner FROM grouped WHERE NOT is_mixed
UNION ALL FROM attributed
"""

DIFFERENT_ENCOUNTERS = f"""
WITH theirs AS (
    SELECT member, start, stop, coalesce(types.id, 'unclassified'), {PLACES}[place], site.id, person.id, cents
    FROM encounters LEFT JOIN types ON types.number = type
    JOIN providers site ON site.number = location JOIN providers person ON person.number = practitioner
), ours AS (
    SELECT member[2:]::INT, start, "end", type, place, location, practitioner, (cost * 100)::BIGINT
    FROM read_csv('encounters.csv', types = {{'cost': 'DECIMAL(14,2)'}})
)
SELECT count(*) FROM ((FROM theirs EXCEPT ALL FROM ours) UNION ALL (FROM ours EXCEPT ALL FROM theirs))
"""

LOAD_EPISODES = f"""
CREATE TABLE raw AS FROM read_csv('episodes.csv', types = {{
    'cost': 'DECIMAL(14,2)', 'complete': 'VARCHAR', 'accessories': 'VARCHAR'}});
CREATE TABLE sites AS SELECT DISTINCT location, tin, zip FROM raw;
CREATE TYPE family_name AS ENUM (SELECT DISTINCT family FROM raw);
CREATE TYPE region_name AS ENUM (SELECT DISTINCT region FROM raw);
CREATE TABLE episodes AS SELECT family::family_name AS family, region::region_name AS region, location,
    (cost * 100)::DOUBLE AS cents, date, age::INT AS age, comorbidities::INT AS comorbidities,
    list_position({PLACES}, place)::TINYINT AS place,
    complete = 'yes' AS is_complete, payer_type = 'commercial' AS is_commercial
FROM raw;
"""

# Wider regions, confidence and the recent means are left to payerd alone.
RANKS = """
CREATE OR REPLACE TABLE ranks AS
WITH inflated AS MATERIALIZED (
    SELECT family, region, location, place,
        cents * pow(1.06, ((SELECT max(date) FROM episodes) - date) / 365.25) AS cents,
        3 * ((age >= 18)::INT + (age >= 45)::INT + (age >= 65)::INT)
            + (comorbidities >= 1)::INT + (comorbidities >= 3)::INT AS cell
    FROM episodes WHERE is_complete AND is_commercial AND cents > 0
), floors AS (
    SELECT family, count(*) >= 100 AS is_large, quantile_cont(cents, 0.01) AS lowest FROM inflated GROUP BY family
), kept AS MATERIALIZED (
    SELECT * EXCLUDE (lowest) FROM inflated JOIN floors USING (family) WHERE cents >= lowest OR NOT is_large
), caps AS (
    SELECT family, quantile_cont(cents, 0.99) AS highest FROM kept WHERE is_large GROUP BY family
), sums AS MATERIALIZED (
    SELECT family, region, location, place, cell, count(*) AS n, sum(least(cents, highest)) AS cents
    FROM kept LEFT JOIN caps USING (family) GROUP BY ALL
), levelled AS (
    SELECT family, region, location, place, n, cents / CASE WHEN cell IS NULL OR sum(n) OVER by_cell < 30 THEN 1 ELSE
        (sum(cents) OVER by_cell / sum(n) OVER by_cell) / (sum(cents) OVER by_family / sum(n) OVER by_family)
    END AS cents
    FROM sums WINDOW by_cell AS (PARTITION BY family, cell), by_family AS (PARTITION BY family)
), means AS MATERIALIZED (
    SELECT family, region, location, sum(n) AS n, sum(cents) / sum(n) AS mean FROM levelled GROUP BY ALL
), regions AS (
    SELECT family, region, sum(n * mean) / sum(n) AS regional FROM means GROUP BY ALL
), borrowers AS MATERIALIZED (
    FROM (SELECT family, region, location, min(place) AS place FROM episodes GROUP BY ALL)
    ANTI JOIN means USING (family, region, location) JOIN sites USING (location)
), pools AS (
    SELECT own.family, own.region, own.location, sum(n) AS n, sum(cents) / sum(n) AS mean,
        CASE WHEN own.zip = sites.zip THEN 1 WHEN own.region = other.region THEN 2 ELSE 3 END AS distance
    FROM borrowers own JOIN levelled other ON own.family = other.family AND (own.place = 1) = (other.place = 1)
    JOIN sites ON sites.location = other.location AND sites.tin = own.tin GROUP BY ALL
    UNION ALL SELECT family, region, own.location, 5, sum(cents) / sum(n), 4
    FROM borrowers own JOIN levelled USING (family, region, place) GROUP BY ALL
    UNION ALL SELECT family, region, location, 0, 0, 5 FROM borrowers
), trusted AS (
    SELECT family, region, location, n, mean, least(0.2::DOUBLE * n, 1) AS z FROM means
    UNION ALL SELECT family, region, location, 0, arg_min(mean, distance), least(0.2::DOUBLE * arg_min(n, distance), 1)
    FROM pools GROUP BY ALL
), placed AS (
    SELECT *, z * mean + (1 - z) * regional AS cost, floor(cost / regional * 100 + 0.5) / 100 AS factor,
        dense_rank() OVER (PARTITION BY family, region ORDER BY factor) - 1 AS below
    FROM trusted JOIN regions USING (family, region)
)
SELECT family, region, location, n, cost, factor,
    coalesce(100 * below / nullif(max(below) OVER (PARTITION BY family, region), 0), 50) AS rank
FROM placed
"""

DIFFERENT_RANKS = """
SELECT count(*) FROM (SELECT * REPLACE (family::VARCHAR AS family, region::VARCHAR AS region) FROM ranks) theirs
FULL JOIN read_csv('ranks.csv') ours USING (family, region, location)
WHERE (theirs.n = ours.episodes AND abs(theirs.cost - ours.cost * 100) <= 0.501
    AND abs(theirs.factor - ours.factor) < 1e-9 AND abs(theirs.rank - ours.rank) < 1e-5) IS NOT TRUE
"""


def load_ontology(connection: duckdb.DuckDBPyConnection) -> None:
    """A type's lateness is how far its priority lies below the highest."""
    connection.execute("CREATE TABLE types (number INT, id VARCHAR, lateness BIGINT)")
    connection.execute("CREATE TABLE roles (type INT, role VARCHAR, stem VARCHAR)")
    concepts = sorted(json.loads(Path("ontology.json").read_text())["concept"], key=lambda it: str(it["code"]))
    for number, concept in enumerate(concepts):
        for it in concept["property"]:
            if it["code"] == "priority":
                connection.execute("INSERT INTO types VALUES (?, ?, ?)", [number, concept["code"], -it["valueInteger"]])
            elif it["code"] in ("trigger", "reversion"):
                row = [number, it["code"], it["valueCoding"]["code"]]
                connection.execute("INSERT INTO roles VALUES (?, ?, ?)", row)


def step(load: str, work: str, table: str, differences: str, runs: int, threads: int) -> dict[str, float]:
    connection = duckdb.connect(config={"threads": threads})
    connection.execute("SET enable_progress_bar = false")
    load_ontology(connection)
    connection.execute(load)
    seconds = []
    for _ in range(runs):
        connection.execute(f"DROP TABLE IF EXISTS {table}")
        started = time.perf_counter()
        connection.execute(work)
        seconds.append(time.perf_counter() - started)
    rows, different = (connection.execute(it).fetchall()[0][0] for it in (f"SELECT count(*) FROM {table}", differences))
    return {"seconds": statistics.median(seconds), "rows": rows, "different": different}


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    runs, threads = int(sys.argv[2]), int(sys.argv[3])
    encounters = step(LOAD_CLAIMS, ENCOUNTERS, "encounters", DIFFERENT_ENCOUNTERS, runs, threads)
    print(json.dumps([encounters, step(LOAD_EPISODES, RANKS, "ranks", DIFFERENT_RANKS, runs, threads)]))
