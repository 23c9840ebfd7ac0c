-- Times are milliseconds since 1970, in UTC.

-- One row for each id ever used. Its number never changes, so searches page by it.
CREATE TABLE resource (
    number INTEGER PRIMARY KEY,
    resource_type TEXT NOT NULL,
    id TEXT NOT NULL,
    latest BIGINT NOT NULL, -- resource_version.sequence
    deleted BOOLEAN NOT NULL
);
CREATE UNIQUE INDEX resource_by_id ON resource (resource_type, id);
CREATE INDEX resource_by_type ON resource (resource_type, deleted, number);

-- Every write, in order. Rows are only ever added.
CREATE TABLE resource_version (
    sequence INTEGER PRIMARY KEY,
    resource BIGINT NOT NULL,
    resource_type TEXT NOT NULL,
    id TEXT NOT NULL,
    version BIGINT NOT NULL,
    updated BIGINT NOT NULL,
    change TEXT NOT NULL,
    content TEXT -- as it is served; null for a deletion
);
CREATE UNIQUE INDEX version_by_resource ON resource_version (resource, version);
CREATE INDEX version_by_type ON resource_version (resource_type, sequence);

-- The current resources of each patient, side by side and in order of type.
CREATE TABLE patient_record (
    patient TEXT NOT NULL,
    resource_type TEXT NOT NULL,
    resource BIGINT NOT NULL,
    sequence BIGINT NOT NULL,
    PRIMARY KEY (patient, resource_type, resource)
) WITHOUT ROWID;

-- The searchable values of current versions. `path` stands for an element of a type, and src/search/key.rs says how a
-- value is written. A resource's rows are found again from its content, so there is no index by resource.
CREATE TABLE search_value (
    path INTEGER NOT NULL,
    value BLOB NOT NULL,
    resource BIGINT NOT NULL,
    PRIMARY KEY (path, value, resource)
) WITHOUT ROWID;

CREATE TABLE job (
    id TEXT NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    status TEXT NOT NULL,
    created BIGINT NOT NULL,
    request TEXT NOT NULL,
    state TEXT NOT NULL
);
CREATE INDEX job_by_status ON job (status, created);

-- The lines of the files that a job hands back.
CREATE TABLE job_line (
    number INTEGER PRIMARY KEY,
    job TEXT NOT NULL,
    file TEXT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX job_line_by_file ON job_line (job, file, number);

CREATE TABLE determination (
    assertion_id TEXT NOT NULL PRIMARY KEY,
    made BIGINT NOT NULL,
    member TEXT,
    coverage TEXT,
    order_reference TEXT,
    service TEXT,
    answer BLOB NOT NULL -- LZ4
);

-- Every CDS Hooks call and item of feedback, kept for disputes.
CREATE TABLE hook_message (
    number INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL, -- a call's hookInstance, or the card that feedback is about
    received BIGINT NOT NULL,
    service TEXT NOT NULL,
    request BLOB NOT NULL, -- LZ4
    answer BLOB -- LZ4, with the request as its dictionary
);
CREATE INDEX hook_message_by_subject ON hook_message (kind, subject, number);
