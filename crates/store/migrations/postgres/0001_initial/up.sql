-- The tables of ../../sqlite, where they are explained. The collation "C" orders text by its bytes, as SQLite does.

CREATE TABLE resource (
    number BIGINT PRIMARY KEY,
    resource_type TEXT COLLATE "C" NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    latest BIGINT NOT NULL,
    deleted BOOLEAN NOT NULL
);
CREATE UNIQUE INDEX resource_by_id ON resource (resource_type, id);
CREATE INDEX resource_by_type ON resource (resource_type, deleted, number);

CREATE TABLE resource_version (
    sequence BIGINT PRIMARY KEY,
    resource BIGINT NOT NULL,
    resource_type TEXT COLLATE "C" NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    version BIGINT NOT NULL,
    updated BIGINT NOT NULL,
    change TEXT NOT NULL,
    content TEXT
);
CREATE UNIQUE INDEX version_by_resource ON resource_version (resource, version);
CREATE INDEX version_by_type ON resource_version (resource_type, sequence);

CREATE TABLE patient_record (
    patient TEXT COLLATE "C" NOT NULL,
    resource_type TEXT COLLATE "C" NOT NULL,
    resource BIGINT NOT NULL,
    sequence BIGINT NOT NULL,
    PRIMARY KEY (patient, resource_type, resource)
);

CREATE TABLE search_value (
    path INTEGER NOT NULL,
    value BYTEA NOT NULL,
    resource BIGINT NOT NULL,
    PRIMARY KEY (path, value, resource)
);

CREATE TABLE job (
    id TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    status TEXT NOT NULL,
    created BIGINT NOT NULL,
    request TEXT NOT NULL,
    state TEXT NOT NULL
);
CREATE INDEX job_by_status ON job (status, created);

CREATE TABLE job_line (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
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
    answer BYTEA NOT NULL -- LZ4
);

CREATE TABLE hook_message (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    received BIGINT NOT NULL,
    service TEXT NOT NULL,
    request BYTEA NOT NULL, -- LZ4
    answer BYTEA -- LZ4, with the request as its dictionary
);
CREATE INDEX hook_message_by_subject ON hook_message (kind, subject, number);
