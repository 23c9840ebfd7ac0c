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
CREATE INDEX patient_record_by_resource ON patient_record (resource);

-- Search indexes: a table for each type of parameter, holding the values of current versions.
CREATE TABLE search_token (
    resource_type TEXT NOT NULL,
    parameter TEXT NOT NULL,
    code TEXT NOT NULL, -- empty if there is only a system
    system TEXT NOT NULL, -- empty if there is none
    resource BIGINT NOT NULL,
    PRIMARY KEY (resource_type, parameter, code, system, resource)
) WITHOUT ROWID;
CREATE INDEX search_token_by_resource ON search_token (resource);

CREATE TABLE search_uri (
    resource_type TEXT NOT NULL,
    parameter TEXT NOT NULL,
    uri TEXT NOT NULL,
    resource BIGINT NOT NULL,
    PRIMARY KEY (resource_type, parameter, uri, resource)
) WITHOUT ROWID;
CREATE INDEX search_uri_by_resource ON search_uri (resource);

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
    answer TEXT NOT NULL
);
CREATE INDEX determination_by_member ON determination (member, made);

-- Every CDS Hooks call and item of feedback, kept for disputes.
CREATE TABLE hook_message (
    number INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL, -- a call's hookInstance, or the card that feedback is about
    received BIGINT NOT NULL,
    service TEXT NOT NULL,
    request TEXT NOT NULL,
    answer TEXT
);
CREATE INDEX hook_message_by_subject ON hook_message (kind, subject, number);
