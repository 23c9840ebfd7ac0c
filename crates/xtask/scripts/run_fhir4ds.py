"""Counts a measure's populations with fhir4ds: `python run_fhir4ds.py content-folder patients.ndjson start end`."""

import json
import sys
from pathlib import Path

import fhir4ds
from fhir4ds.cql.loader import FHIRDataLoader
from fhir4ds.dqm import MeasureEvaluator

POPULATIONS = ("initial_population", "denominator", "denominator_exclusion", "numerator")


def count(content: Path, patients: Path, start: str, end: str) -> list[int]:
    """The folder holds measure.json, each library as Name.cql, and value-sets/."""
    connection = fhir4ds.create_connection()
    # More threads would add to its CPU time.
    connection.execute("SET threads = 1")
    with patients.open() as lines:
        resources = [entry["resource"] for line in lines for entry in json.loads(line)["entry"]]
    FHIRDataLoader(connection).load_resources(resources)

    measure = json.loads((content / "measure.json").read_text())
    name = measure["library"][0].split("|")[0].rsplit("/", 1)[-1]
    evaluator = MeasureEvaluator(connection)
    result = evaluator.evaluate(
        measure_bundle=measure,
        cql_library_path=content / f"{name}.cql",
        parameters={"Measurement Period": (f"{start}T00:00:00.000", f"{end}T23:59:59.999")},
        include_paths=[str(content)],
        valueset_paths=[content / "value-sets"],
    )
    summary = evaluator.summary_report(result)
    return [int(summary[population]) for population in POPULATIONS]


if __name__ == "__main__":
    print(json.dumps(count(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], sys.argv[4])))
