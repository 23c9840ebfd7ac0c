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

-- Every write, in order. A row never changes, and only old AuditEvents are removed.
CREATE TABLE resource_version (
    sequence INTEGER PRIMARY KEY,
    resource BIGINT NOT NULL,
    resource_type TEXT NOT NULL,
    id TEXT NOT NULL,
    version BIGINT NOT NULL,
    updated BIGINT NOT NULL,
    change TEXT NOT NULL,
    member TEXT NOT NULL, -- the first patient in whose record it lies, or empty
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
    state TEXT NOT NULL,
    ended BIGINT, -- when it completed or failed; it expires some time after
    types TEXT NOT NULL DEFAULT '', -- those that its owner's token must cover, separated by spaces
    owner TEXT, -- null if the server had no authentication
    parent TEXT NOT NULL DEFAULT '', -- the job that it is a chunk of, or empty
    turn BIGINT NOT NULL DEFAULT 0, -- grows when a worker takes it or leaves it, which shuts an earlier worker out
    leased_until BIGINT NOT NULL DEFAULT 0 -- no worker may take it before
);
CREATE INDEX job_by_status ON job (status, created, id);
CREATE INDEX job_by_parent ON job (parent, status);

-- The lines of the files that a job hands back.
CREATE TABLE job_line (
    number INTEGER PRIMARY KEY,
    job TEXT NOT NULL,
    file TEXT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX job_line_by_file ON job_line (job, file, number);

CREATE TABLE determination (
    assertion_id TEXT NOT NULL PRIMARY KEY, -- a UUID of version 7, so in order of time
    made BIGINT NOT NULL,
    member TEXT,
    coverage TEXT,
    order_reference TEXT,
    service TEXT,
    answer BLOB NOT NULL, -- LZ4
    quoted_family TEXT -- the benefit, if the answer gave a price at a named provider
);
CREATE INDEX determination_by_member ON determination (member, made) WHERE member IS NOT NULL;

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

-- Registered partners. Each has its public keys either by value or by URL.
CREATE TABLE client (
    id TEXT NOT NULL PRIMARY KEY,
    jwks TEXT,
    jwks_url TEXT,
    cds_issuer TEXT, -- the iss of its CDS Hooks calls
    scopes TEXT NOT NULL, -- separated by spaces, as are hosts
    hosts TEXT NOT NULL,
    crd_version TEXT,
    is_submitter BOOLEAN NOT NULL DEFAULT FALSE, -- whether it is confined to the data that it submits
    party TEXT -- for another payer or a provider: its role, a space, and its identifier as system|value
);
CREATE UNIQUE INDEX client_by_cds_issuer ON client (cds_issuer);

-- Only a token's SHA-256 is kept, so a copy of the database lets nobody in.
CREATE TABLE access_token (
    digest TEXT NOT NULL PRIMARY KEY,
    client TEXT NOT NULL,
    scopes TEXT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX access_token_by_expiry ON access_token (expires);

-- The jti of each JWT that a client has used, until the JWT expires.
CREATE TABLE spent_jwt (
    client TEXT NOT NULL,
    jti TEXT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (client, jti)
);
CREATE INDEX spent_jwt_by_expiry ON spent_jwt (expires);

-- A request for prior authorization as it now stands.
CREATE TABLE prior_auth (
    id TEXT NOT NULL PRIMARY KEY,
    revision BIGINT NOT NULL,
    received BIGINT NOT NULL,
    due BIGINT, -- null when no item waits for a decision
    content TEXT NOT NULL
);
CREATE INDEX prior_auth_by_received ON prior_auth (received, id);
CREATE INDEX prior_auth_by_due ON prior_auth (due, id) WHERE due IS NOT NULL;

-- Every number and name that a request has had. Rows are only ever added.
CREATE TABLE prior_auth_key (
    name TEXT NOT NULL,
    request TEXT NOT NULL,
    PRIMARY KEY (name, request)
) WITHOUT ROWID;

-- Bundles, attachments and reports of faulty forms, as they came.
CREATE TABLE prior_auth_message (
    number INTEGER PRIMARY KEY,
    subject TEXT NOT NULL, -- a request's id, or what a message that has no request waits under
    kind TEXT NOT NULL,
    received BIGINT NOT NULL,
    digest TEXT, -- tells a message that is sent again
    content TEXT NOT NULL,
    answer TEXT
);
CREATE INDEX prior_auth_message_by_subject ON prior_auth_message (subject, number);
CREATE INDEX prior_auth_message_by_digest ON prior_auth_message (digest) WHERE digest IS NOT NULL;

CREATE TABLE subscription (
    id TEXT NOT NULL PRIMARY KEY,
    owner TEXT NOT NULL, -- empty if the server had no authentication
    base TEXT NOT NULL,
    events BIGINT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX subscription_by_owner ON subscription (owner);

-- Calls still to be made. Those of one lane are made in order, and only the first has a due time.
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    lane TEXT NOT NULL,
    kind TEXT NOT NULL,
    created BIGINT NOT NULL,
    due BIGINT,
    attempts BIGINT NOT NULL,
    content TEXT NOT NULL
);
CREATE INDEX outbox_by_lane ON outbox (lane, number);
CREATE INDEX outbox_by_due ON outbox (due) WHERE due IS NOT NULL;

-- A submitted Patient, and the plan's member that it is or may be.
CREATE TABLE patient_link (
    patient TEXT NOT NULL PRIMARY KEY,
    member TEXT NOT NULL,
    is_sure BOOLEAN NOT NULL
);
CREATE INDEX link_by_member ON patient_link (member);

-- The resources that came in each delivery which a later one may replace.
CREATE TABLE delivered (
    delivery TEXT NOT NULL,
    resource TEXT NOT NULL, -- Type/id
    PRIMARY KEY (delivery, resource)
) WITHOUT ROWID;
CREATE INDEX delivered_by_resource ON delivered (resource);

-- What pricing and benefits keep beside the resources: price tables, graphs, purchases, signals and paid claims.
CREATE TABLE benefit_record (
    kind TEXT NOT NULL,
    owner TEXT NOT NULL, -- a member, a household, or empty
    id TEXT NOT NULL,
    content TEXT NOT NULL,
    PRIMARY KEY (kind, owner, id)
);

-- The cards that a member match was asked for in vain. Both columns are hashes.
CREATE TABLE failed_match (
    person TEXT NOT NULL,
    card TEXT NOT NULL,
    tried BIGINT NOT NULL,
    PRIMARY KEY (person, card)
);
CREATE INDEX failed_match_by_time ON failed_match (tried);

-- The revisions of requests for prior authorization that have yet to be written as an ExplanationOfBenefit.
CREATE TABLE unpublished_prior_auth (
    id TEXT NOT NULL,
    revision BIGINT NOT NULL,
    PRIMARY KEY (id, revision)
);

-- Who is signed in to the console. Only the SHA-256 of the cookie is kept.
CREATE TABLE console_session (
    digest TEXT NOT NULL PRIMARY KEY,
    content TEXT NOT NULL,
    expires BIGINT NOT NULL
);
