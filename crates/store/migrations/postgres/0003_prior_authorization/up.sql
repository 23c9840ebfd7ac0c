-- The tables of ../../sqlite, where they are explained.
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

ALTER TABLE client ADD COLUMN crd_version TEXT;
