-- The tables of ../../sqlite, where they are explained.
CREATE TABLE client (
    id TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    jwks TEXT,
    jwks_url TEXT,
    cds_issuer TEXT,
    scopes TEXT NOT NULL,
    hosts TEXT NOT NULL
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

ALTER TABLE job ADD COLUMN owner TEXT;
