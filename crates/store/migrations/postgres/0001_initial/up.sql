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
    member TEXT COLLATE "C" NOT NULL,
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
    state TEXT NOT NULL,
    ended BIGINT,
    types TEXT NOT NULL DEFAULT '',
    owner TEXT,
    parent TEXT COLLATE "C" NOT NULL DEFAULT '',
    turn BIGINT NOT NULL DEFAULT 0,
    leased_until BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX job_by_status ON job (status, created, id);
CREATE INDEX job_by_parent ON job (parent, status);

CREATE TABLE job_line (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    job TEXT COLLATE "C" NOT NULL,
    file TEXT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX job_line_by_file ON job_line (job, file, number);

CREATE TABLE determination (
    assertion_id TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    made BIGINT NOT NULL,
    member TEXT,
    coverage TEXT,
    order_reference TEXT,
    service TEXT,
    answer BYTEA NOT NULL,
    quoted_family TEXT
);
CREATE INDEX determination_by_member ON determination (member, made) WHERE member IS NOT NULL;

CREATE TABLE hook_message (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    received BIGINT NOT NULL,
    service TEXT NOT NULL,
    request BYTEA NOT NULL,
    answer BYTEA
);
CREATE INDEX hook_message_by_subject ON hook_message (kind, subject, number);

CREATE TABLE client (
    id TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    jwks TEXT,
    jwks_url TEXT,
    cds_issuer TEXT,
    scopes TEXT NOT NULL,
    hosts TEXT NOT NULL,
    crd_version TEXT,
    is_submitter BOOLEAN NOT NULL DEFAULT FALSE,
    party TEXT
);
CREATE UNIQUE INDEX client_by_cds_issuer ON client (cds_issuer);

CREATE TABLE access_token (
    digest TEXT NOT NULL PRIMARY KEY,
    client TEXT NOT NULL,
    scopes TEXT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX access_token_by_expiry ON access_token (expires);

CREATE TABLE spent_jwt (
    client TEXT NOT NULL,
    jti TEXT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (client, jti)
);
CREATE INDEX spent_jwt_by_expiry ON spent_jwt (expires);

CREATE TABLE prior_auth (
    id TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    revision BIGINT NOT NULL,
    received BIGINT NOT NULL,
    due BIGINT,
    content TEXT NOT NULL
);
CREATE INDEX prior_auth_by_received ON prior_auth (received, id);
CREATE INDEX prior_auth_by_due ON prior_auth (due, id) WHERE due IS NOT NULL;

CREATE TABLE prior_auth_key (
    name TEXT NOT NULL,
    request TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (name, request)
);

CREATE TABLE prior_auth_message (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    subject TEXT NOT NULL,
    kind TEXT NOT NULL,
    received BIGINT NOT NULL,
    digest TEXT,
    content TEXT NOT NULL,
    answer TEXT
);
CREATE INDEX prior_auth_message_by_subject ON prior_auth_message (subject, number);
CREATE INDEX prior_auth_message_by_digest ON prior_auth_message (digest) WHERE digest IS NOT NULL;

CREATE TABLE subscription (
    id TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL,
    base TEXT NOT NULL,
    events BIGINT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX subscription_by_owner ON subscription (owner);

CREATE TABLE outbox (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    lane TEXT NOT NULL,
    kind TEXT NOT NULL,
    created BIGINT NOT NULL,
    due BIGINT,
    attempts BIGINT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX outbox_by_lane ON outbox (lane, number);
CREATE INDEX outbox_by_due ON outbox (due) WHERE due IS NOT NULL;

CREATE TABLE patient_link (
    patient TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    member TEXT COLLATE "C" NOT NULL,
    is_sure BOOLEAN NOT NULL
);
CREATE INDEX link_by_member ON patient_link (member);

CREATE TABLE delivered (
    delivery TEXT COLLATE "C" NOT NULL,
    resource TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (delivery, resource)
);
CREATE INDEX delivered_by_resource ON delivered (resource);

CREATE TABLE benefit_record (
    kind TEXT COLLATE "C" NOT NULL,
    owner TEXT COLLATE "C" NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    content TEXT NOT NULL,
    PRIMARY KEY (kind, owner, id)
);

CREATE TABLE failed_match (
    person TEXT COLLATE "C" NOT NULL,
    card TEXT COLLATE "C" NOT NULL,
    tried BIGINT NOT NULL,
    PRIMARY KEY (person, card)
);
CREATE INDEX failed_match_by_time ON failed_match (tried);

CREATE TABLE unpublished_prior_auth (
    id TEXT COLLATE "C" NOT NULL,
    revision BIGINT NOT NULL,
    PRIMARY KEY (id, revision)
);

CREATE TABLE console_session (
    digest TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    content TEXT NOT NULL,
    expires BIGINT NOT NULL
);
