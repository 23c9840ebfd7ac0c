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

ALTER TABLE client ADD COLUMN crd_version TEXT;
